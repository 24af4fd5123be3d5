"""The likelihood as PyTensor and JAX take it."""

from ssfbayes.machine.caches import prepare_caches

prepare_caches()  # before any module here imports PyTensor
