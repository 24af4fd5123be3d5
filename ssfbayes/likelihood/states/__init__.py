"""The likelihood of a hidden Markov model, whose emissions are the one-state step densities."""
