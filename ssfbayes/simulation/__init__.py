"""Paths drawn from a model, and the maps that follow from it."""

from ssfbayes.simulation.tracks import simulate

__all__ = ["simulate"]
