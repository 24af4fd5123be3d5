"""Fit several models to the same strata."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ssfbayes.errors import FitWarning, InputError, checks_keywords, unknown, warn, whole_number
from ssfbayes.inference.problem import Problem
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.public import result_of
from ssfbayes.inference.sampling.nuts import Settings
from ssfbayes.inference.sampling.sample import sample
from ssfbayes.likelihood.remote import require_local
from ssfbayes.machine import cluster
from ssfbayes.model import Model
from ssfbayes.seeds import as_seed
from ssfbayes.strata.data import StrataData
from ssfbayes.strata.strata import Strata, data_of

_METHODS = "map", "mle", "nuts"


@checks_keywords
def fit_models(
    models: Mapping[str, Model],
    strata: Strata,
    *,
    method: str = "map",
    draws: int = 1000,
    seed: int | np.random.Generator | None = None,
    client: Any = None,
) -> dict[str, Any]:
    """Fit each of several models, ready for `compare`. Warnings and errors name their model.

    Parameters
    ----------
    models : dict
        Names and their models.
    strata : Strata
    method : {"map", "mle", "nuts"}
        As `Model.find_map`, `Model.find_mle` or `Model.sample`.
    draws, seed
        For "nuts", as in `Model.sample`.
    client : dask.distributed.Client, optional
        Fit the models side by side on its workers. The results are those of one machine.

    Returns
    -------
    dict
        The same names, with their fits.

    Examples
    --------
    >>> models = {name: ssf.Model("forage", step=name) for name in ["gamma", "exponential"]}
    >>> table = ssf.compare(ssf.fit_models(models, strata))
    """
    if not isinstance(models, Mapping) or not all(isinstance(model, Model) for model in models.values()):
        raise InputError("fit_models needs a dict of models, such as {'gamma': ssf.Model('forest')}.")
    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    data = data_of(strata)
    require_local(data, client)
    shared = data, method, whole_number("draws", draws), as_seed(seed)
    fits = dict(zip(models, cluster.each(client, _fit, shared, models.items()), strict=True))
    for name, fit in fits.items():
        fit.model, fit.strata = models[name], data
        for message in fit.warnings:
            warn(f"{name!r}: {message}", FitWarning)
    return {name: result_of(fit, strata) for name, fit in fits.items()}


def _fit(shared: tuple[StrataData, str, int, int], named: tuple[str, Model], cores: int) -> Fit:
    (strata, method, draws, seed), (name, model) = shared, named
    try:
        fit: Any
        if method == "nuts":
            settings = Settings(draws=draws, cores=cores, seed=seed)
            fit = sample(Problem.of(model, strata), settings, retry=True, partial=False)
        else:
            fit = model._optimise(strata, method == "map", cores)
    except InputError as error:
        raise InputError(f"The model {name!r}: {error}") from None
    fit.strata = None  # the caller has them, and they are too large to send back
    return fit
