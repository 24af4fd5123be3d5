"""Whether a fitted model predicts the steps that it was fitted to."""
