"""The likelihood: a plain NumPy reference, the fused kernel, and the kernel's adapters."""
