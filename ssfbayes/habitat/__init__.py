"""From rasters, functions and vector features to values at points."""

from ssfbayes.habitat.habitat import Habitat
from ssfbayes.habitat.landscape import simulate_landscape
from ssfbayes.habitat.layer import Layer

__all__ = ["Habitat", "Layer", "simulate_landscape"]
