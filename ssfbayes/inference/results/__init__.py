"""What a fit gives: estimates and posteriors."""
