"""From formulas and priors to columns and parameters."""
