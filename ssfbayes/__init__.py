"""Bayesian step selection analysis: from GPS tracks and habitat rasters to a posterior."""

from importlib import import_module
from typing import Any

from ssfbayes._version import __version__ as __version__

# Loaded on first use, so that importing the package and `ssfbayes --help` stay quick.
_PUBLIC = {
    "errors": ["InputError", "DataWarning", "FitWarning"],
    "distributions": [
        "Exponential", "Gamma", "Weibull", "LogNormal", "HalfNormal", "Rayleigh",
        "Uniform", "VonMises", "WrappedCauchy", "StepFamily", "TurnFamily",
    ],
    "tracks": ["read_tracks", "Tracks", "Steps"],
    "habitat": ["Habitat", "Layer", "simulate_landscape"],
    "integration": ["make_strata", "read_strata", "Strata", "Proposal"],
    "terms.priors": ["Prior"],
    "terms.selection": ["Selection"],
    "inference.estimate": ["Estimate"],
    "inference.posterior": ["Posterior"],
    "inference.comparison": ["compare"],
    "inference.accuracy": ["integration_error"],
    "inference.cross_validation": ["cross_validate"],
    "candidates": ["fit_models"],
    "loading": ["load"],
    "model": ["Model"],
    "simulation": ["simulate", "redistribution_kernel", "utilization", "selection_map"],
    "prediction": ["log_rss", "movement_kernel", "check", "residuals"],
    "reporting": [
        "report", "plot_log_rss", "plot_movement_kernel", "plot_animals", "plot_check", "plot_tracks",
        "plot_map", "plot_redistribution_kernel",
    ],
}  # fmt: skip
_HOME = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = [*_HOME, "datasets"]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("ssfbayes.datasets")
    if name not in _HOME:
        raise AttributeError(f"module 'ssfbayes' has no attribute {name!r}")
    return getattr(import_module(f"ssfbayes.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
