"""Prior distributions, and which parameter has which."""
