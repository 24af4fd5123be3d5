"""Replicate steps as the groups that ArviZ's predictive plots read."""

import numpy as np

from ssfbayes.checking.choices import Choices
from ssfbayes.checking.quantile_residuals import is_factor
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.posterior import SampledFit

_MOST_VALUES = 2_000_000  # of one variable, since they are saved with the fit
_DIMENSIONS = ("chain", "draw", "step")


def add_predictive(fit: Fit, choices: Choices, chosen: np.ndarray, names: list[str]) -> None:
    if not isinstance(fit, SampledFit):
        return
    import xarray as xr

    chosen = chosen[: max(10, _MOST_VALUES // len(choices))]
    observed, predicted = {}, {}
    for name in names:
        if not is_factor(fit, name):
            key = name.replace("/", "_") + "_" * (name in _DIMENSIONS)  # netCDF reads a slash as a folder
            observed[key] = "step", choices.taken(name, np.zeros(len(choices), int))
            predicted[key] = _DIMENSIONS, choices.taken(name, chosen)[None].astype(np.float32)
    if not observed:
        return
    coords = {"chain": [0], "draw": np.arange(len(chosen)), "step": choices.steps}
    groups = {
        "posterior_predictive": xr.Dataset(predicted, coords),
        "observed_data": xr.Dataset(observed, {"step": choices.steps}),
    }
    for name, dataset in groups.items():
        fit.add_group(name, dataset)
