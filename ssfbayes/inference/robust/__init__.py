"""Standard errors that hold when steps are not independent."""
