"""From a fit to findings: selection strength, the movement kernel, states and time budgets."""
