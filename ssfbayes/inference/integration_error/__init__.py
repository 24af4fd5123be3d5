"""The error that a finite number of points causes, and how to lessen it."""
