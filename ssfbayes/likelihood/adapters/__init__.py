"""The likelihood as PyTensor and JAX take it."""
