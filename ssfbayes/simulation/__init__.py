"""Paths drawn from a model, and the maps that follow from it."""
