"""Plots of fits, tracks and maps."""
