"""NUTS on the PyMC model, with each sampler."""
