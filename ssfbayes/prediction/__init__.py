"""From a fit to findings: selection strength and the movement kernel."""
