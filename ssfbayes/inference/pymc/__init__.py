"""The model in PyMC."""

from ssfbayes.machine.caches import prepare_caches

prepare_caches()  # before any module here imports PyTensor
