"""How well a model predicts animals that it has not seen."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ssfbayes.errors import (
    FitWarning,
    InputError,
    Notice,
    checks_keywords,
    listing,
    unknown,
    warn,
    whole_number,
)
from ssfbayes.inference.comparison.compare import require_comparable
from ssfbayes.inference.comparison.holdout import Holdout
from ssfbayes.inference.optimise.estimates import optimise
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.posterior import SampledFit
from ssfbayes.inference.results.public import Result, fit_of
from ssfbayes.inference.sampling.runs import Settings
from ssfbayes.inference.sampling.sample import sample
from ssfbayes.likelihood.remote import require_local
from ssfbayes.machine import cluster
from ssfbayes.seeds import as_seed
from ssfbayes.terms.grouping import levels_of

if TYPE_CHECKING:
    from distributed import Client

_IMPRECISE = 0.3  # a Monte Carlo error this large comes from few draws, and may itself be too small


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """What `cross_validate` gives."""

    table: pd.DataFrame
    folds: pd.DataFrame

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.2f}".format)


@checks_keywords
def cross_validate(
    fits: Result | Mapping[str, Result],
    *,
    by: str = "id",
    folds: int | None = None,
    seed: int | np.random.Generator | None = None,
    client: "Client | None" = None,
) -> CrossValidation:
    """Fit again without each animal, and score all of its steps together, as those of a new animal.

    Each fold is fitted as the whole was, with the same terms, scales and priors. A posterior's score
    averages over its draws; an estimate's takes the estimates as true.

    Parameters
    ----------
    fits : Estimate, Posterior or dict
        One fit, or names and their fits of the same steps.
    by : str
        The column whose levels are left out, such as a herd or a year.
    folds : int, optional
        Deal the levels at random into this many folds. The default leaves out one at a time.
    seed : int or numpy.random.Generator, optional
    client : dask.distributed.Client, optional
        Fit the folds side by side on its workers.

    Returns
    -------
    object
        `table` has one row a fit, best first: `elpd`, the sum of the folds' log predictive densities;
        `elpd_diff`, its gap to the best; `dse`, the gap's standard error among folds; and `mcse`, the Monte
        Carlo error of `elpd`. `folds` has each fit's `steps`, `elpd` and `mcse` in each fold.

    Examples
    --------
    >>> scores = ssf.cross_validate({"habitat": fit, "none": ssf.Model("").find_mle(strata)}, seed=1)
    >>> scores.table.index[0]
    'habitat'
    """
    given = {"fit": fits} if isinstance(fits, Result) else fits
    if not isinstance(given, Mapping) or not given or not all(isinstance(f, Result) for f in given.values()):
        raise InputError("cross_validate needs a fit, or a dict of fits, such as {'gamma': fit}.")
    named = {name: fit_of(result) for name, result in given.items()}
    require_comparable(named)
    if len({isinstance(fit, SampledFit) for fit in named.values()}) > 1:
        raise InputError("Estimates and posteriors are scored in different ways. Give only one kind.")
    for fit in named.values():
        require_local(fit.strata, client)
        if isinstance(fit, SampledFit) and not fit.has_priors:
            raise InputError(
                "cross_validate fits again for each fold, which it cannot do for your own PyMC model. "
                "Compare by LOO with ssf.compare, or use a posterior from sample()."
            )
    rng = np.random.default_rng(as_seed(seed))
    held = _folds(next(iter(named.values())), by, folds, rng)
    animal = next(iter(named.values())).strata.table["id"]
    divided = any(animal.isin(animal.iloc[rows]).sum() > len(rows) for rows in held.values())
    if divided and any(fit.model.states for fit in named.values()):
        raise InputError(
            f"{by!r} divides an animal's steps, and with states the steps that stay say much about those "
            f"that are left out. Leave out whole animals with by='id', or compare by LOO with ssf.compare."
        )
    tasks = {(name, fold): (name, rows, as_seed(rng)) for name in named for fold, rows in held.items()}
    results = cluster.each(client, _score, named, tasks.values())

    index = pd.MultiIndex.from_tuples(tasks, names=["fit", "fold"])
    scores = pd.DataFrame([result[:3] for result in results], index, ["steps", "elpd", "mcse"])
    for name in named:
        doubts = {fold: r[3] for (own, fold), r in zip(tasks, results, strict=True) if own == name and r[3]}
        if doubts:
            first = next(iter(doubts.values()))[0]
            warn(
                f"The fits of {name!r} without {listing(doubts, 5)} gave warnings, such as: {first}",
                FitWarning,
                code="fold-warnings",
            )
        if rough := [fold for fold in held if not scores.loc[(name, fold), "mcse"] < _IMPRECISE]:
            warn(
                f"The scores of {name!r} for {listing(rough, 5)} are imprecise, perhaps by several units: "
                "those steps differ much from the rest. Trust only large gaps, or add random effects.",
                FitWarning,
                code="imprecise-scores",
            )
    return CrossValidation(_rank(scores), scores)


def _folds(fit: Fit, by: str, folds: int | None, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Each fold's name, and its steps."""
    if by not in fit.strata.names:
        raise unknown("column", by, fit.strata.names, "by=")
    codes, levels = levels_of(fit.strata, [by])
    if len(levels) < 2:
        raise InputError(
            f"{by!r} has one level, so none can be left out. Use another column, or LOO by compare."
        )
    count = len(levels) if folds is None else whole_number("folds", folds, 2)
    if count > len(levels):
        raise InputError(f"{by!r} has {len(levels)} levels, too few for {count} folds. Lower folds.")
    order = np.arange(count) if folds is None else rng.permutation(len(levels))
    dealt = [np.sort(order[first::count]) for first in range(count)]
    return {", ".join(levels[i][0] for i in own): np.flatnonzero(np.isin(codes, own)) for own in dealt}


def _score(
    fits: Mapping[str, Fit], task: tuple[str, np.ndarray, int], cores: int
) -> tuple[int, float, float, list[Notice]]:
    name, rows, seed = task
    fit, held = fits[name], np.zeros(len(fits[name].strata), bool)
    held[rows] = True
    # Steps of no weight leave their levels in the model, with no data: the design stays as it was.
    problem = replace(fit.problem, likelihood=fit.problem.likelihood.weighted(1.0 * ~held))
    trained: Fit
    if isinstance(fit, SampledFit):
        (chains, draws), given = (
            fit.shape,
            {k: v for k, v in fit.settings.items() if k in ("tune", "target_accept")},
        )
        settings = Settings(draws=draws, chains=chains, cores=cores, seed=seed, **given)
        trained = sample(problem, settings, retry=settings.target_accept < 0.95, partial=False, guarded=False)
    else:
        trained = optimise(problem, use_priors=fit.method == "map", cores=cores)
    elpd, error = Holdout(fit, held).score(trained, np.random.default_rng(seed))
    # A variance of zero is no fault in a fold.
    expected = "zero-variance", "estimate-at-limit"
    doubts = [
        notice for notice in trained.warnings if notice not in fit.warnings and notice.code not in expected
    ]
    return len(rows), elpd, error, doubts


def _rank(scores: pd.DataFrame) -> pd.DataFrame:
    elpd = scores["elpd"].unstack("fit")
    gaps = elpd.sub(elpd[elpd.sum().idxmax()], axis=0)
    columns = {"elpd": elpd.sum(), "elpd_diff": gaps.sum(), "dse": gaps.std() * np.sqrt(len(gaps))}
    table = pd.DataFrame(columns | {"mcse": np.sqrt((scores["mcse"] ** 2).groupby("fit").sum())})
    return table.sort_values("elpd", ascending=False, kind="stable").rename_axis(None)
