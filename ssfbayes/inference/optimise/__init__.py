"""Maximum likelihood and maximum a posteriori estimates, by Laplace's approximation."""
