"""The compiled kernel, which gives the likelihood and its gradient in one pass."""
