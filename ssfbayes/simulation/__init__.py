"""Paths drawn from a model, and the maps that follow from it."""

from ssfbayes.simulation.redistribution import redistribution_kernel
from ssfbayes.simulation.selection import selection_map
from ssfbayes.simulation.space_use import utilization
from ssfbayes.simulation.tracks import simulate

__all__ = ["redistribution_kernel", "selection_map", "simulate", "utilization"]
