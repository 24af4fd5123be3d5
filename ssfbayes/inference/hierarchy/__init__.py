"""The linear algebra of random effects, which the sampler and Laplace's approximation share."""
