"""The distributions that integration points are drawn from."""
