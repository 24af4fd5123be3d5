"""Fit several models to the same strata."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ssfbayes.errors import InputError, announce, checks_keywords, unknown, whole_number
from ssfbayes.inference.problem import Problem
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.public import Estimate, Posterior, result_of
from ssfbayes.inference.sampling.runs import Settings
from ssfbayes.inference.sampling.sample import sample
from ssfbayes.likelihood.remote import require_local
from ssfbayes.machine import cluster
from ssfbayes.model import Model, checked_estimate
from ssfbayes.seeds import as_seed
from ssfbayes.strata.data import StrataData
from ssfbayes.strata.strata import Strata, data_of

if TYPE_CHECKING:
    from distributed import Client

_METHODS = "map", "mle", "nuts"


@checks_keywords
def fit_models(
    models: Mapping[str, Model],
    strata: Strata,
    *,
    method: str = "map",
    draws: int = 1000,
    seed: int | np.random.Generator | None = None,
    client: "Client | None" = None,
) -> dict[str, Estimate | Posterior]:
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
    results = {}
    for (name, model), fit in zip(
        models.items(), cluster.each(client, _fit, shared, models.items()), strict=True
    ):
        announce(fit.warnings, f"{name!r}: ")
        results[name] = result_of(fit.with_inputs(model, data), strata)
    return results


def _fit(shared: tuple[StrataData, str, int, int], named: tuple[str, Model], cores: int) -> Fit:
    (strata, method, draws, seed), (name, model) = shared, named
    try:
        problem = Problem.of(model, strata)
        fit: Fit
        if method == "nuts":
            fit = sample(problem, Settings(draws=draws, cores=cores, seed=seed), retry=True, partial=False)
        else:
            fit = checked_estimate(problem, method == "map", cores)
    except InputError as error:
        raise InputError(f"The model {name!r}: {error}") from None
    return fit.with_inputs(None, None)  # the caller has them, and strata are too large to send back
