"""From a model and strata to estimates and posteriors."""
