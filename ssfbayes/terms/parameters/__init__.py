"""The parameter layout, which declares each block of parameters once, and values that follow it."""
