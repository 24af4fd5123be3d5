"""Rank fits of the same steps."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ssfbayes import compat
from ssfbayes.errors import FitWarning, InputError, checks_keywords, listing, warn
from ssfbayes.inference.comparison.regions import require_same_region
from ssfbayes.inference.integration_error.accuracy import unclear_gaps
from ssfbayes.inference.results.estimate import OptimisedFit
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.posterior import SampledFit
from ssfbayes.inference.results.public import Result, fit_of
from ssfbayes.machine.caches import prepare_caches

_MOST_VALUES = 1e8  # draws × steps for LOO, which copies them several times
_FEWEST_DRAWS = 400


@checks_keywords
def compare(fits: Mapping[str, Result]) -> pd.DataFrame:
    """Rank fits of the same steps, best first: estimates by AIC, and posteriors by LOO.

    The fits must share their study region, which is where every layer of their strata has data.
    A warning names the fits whose gap is less than twice its integration error.

    Fits with different numbers of states can be compared. AIC and LOO tend to favour too many, since a
    further state absorbs any misfit of the others. Keep only states that describe a behaviour.

    Parameters
    ----------
    fits : dict
        Names and their fits: all estimates, or all posteriors.

    Returns
    -------
    pandas.DataFrame
        For estimates: `aic`, `delta_aic`, the Akaike `weight`, `loglik`, and the number of parameters `k`.
        For posteriors: ArviZ's table, with one step left out at a time. With states, that step is predicted
        from the steps before and after it, as if it were a gap.

    Examples
    --------
    >>> table = ssf.compare({"habitat": fit, "none": ssf.Model("").find_mle(strata)})
    >>> table.index[0]
    'habitat'
    """
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Result) for fit in fits.values()):
        raise InputError("compare needs a dict of fits, such as {'gamma': fit, 'weibull': other_fit}.")
    inner = {name: fit_of(result) for name, result in fits.items()}
    require_comparable(inner)
    posteriors = {name: fit for name, fit in inner.items() if isinstance(fit, SampledFit)}
    estimates = {name: fit for name, fit in inner.items() if isinstance(fit, OptimisedFit)}
    if posteriors and estimates:
        raise InputError(
            "AIC and LOO cannot be set side by side. Give only estimates (find_map, find_mle), or only "
            "posteriors (sample)."
        )
    if estimates:
        return _by_aic(estimates)
    ranked = _by_loo(posteriors)
    _warn_of_ties(posteriors, -ranked["elpd" if "elpd" in ranked else "elpd_loo"], "elpd", 1)
    return ranked


def _by_aic(fits: Mapping[str, OptimisedFit]) -> pd.DataFrame:
    """Akaike weights are proportional to exp(−ΔAIC / 2) (Burnham and Anderson 2002)."""
    if failed := [name for name, fit in fits.items() if not fit.converged]:
        warn(
            f"{listing(failed)} did not converge, so its AIC may be wrong. Read its warnings.",
            FitWarning,
            code="compared-unconverged",
        )
    rows = {name: {"aic": fit.aic, "loglik": fit.loglik, "k": fit.n_parameters} for name, fit in fits.items()}
    table = pd.DataFrame.from_dict(rows, orient="index").sort_values("aic", kind="stable")
    table.insert(1, "delta_aic", table["aic"] - table["aic"].min())
    support = np.exp(-table["delta_aic"] / 2)
    table.insert(2, "weight", support / support.sum())
    _warn_of_ties(fits, table["aic"], "AIC", 2)
    return table


def _warn_of_ties(fits: Mapping[str, Fit], losses: pd.Series, label: str, factor: int) -> None:
    """`losses` are sorted, and change by `factor` for each unit of log-likelihood."""
    gaps = [
        f"{better!r} and {worse!r} ({factor * gap:.2g}, with an error of about {factor * error:.2g})"
        for better, worse, gap, error in unclear_gaps(fits, losses / factor)
    ]
    if gaps:
        more = f"; and {len(gaps) - 3} more pairs" if len(gaps) > 3 else ""
        warn(
            f"The gap in {label} is within the integration error for {'; '.join(gaps[:3])}{more}. More "
            "points could change their order. Fit them on the same strata, with a larger n_points.",
            FitWarning,
            code="gap-within-error",
        )


def require_comparable(fits: Mapping[str, Fit]) -> None:
    """Refuse fits whose likelihoods are of different data."""
    (name, first), *rest = fits.items()
    for other_name, other in rest:
        pair, a, b = f"{name!r} and {other_name!r}", first.strata, other.strata
        if first.has_kernel != other.has_kernel:
            raise InputError(
                f"One of {pair} takes the movement kernel as known and the other estimates it, so their "
                "likelihoods are of different things. Give both a kernel, or neither."
            )
        if a.fingerprint != b.fingerprint or a.min_length != b.min_length:
            raise InputError(
                f"{pair} were fitted on different steps ({len(a):,} and {len(b):,}), so they cannot be "
                "compared. Make one set of strata with every layer, and fit all the models on it."
            )
        if not first.has_kernel and a.points_fingerprint != b.points_fingerprint:
            raise InputError(
                f"{pair} were fitted on different available points, and with a known kernel the likelihood "
                "depends on them. Fit both on the same strata."
            )
    require_same_region(fits)


def _by_loo(fits: Mapping[str, SampledFit]) -> pd.DataFrame:
    prepare_caches()
    import arviz as az

    results = {}
    for name, fit in fits.items():
        total = math.prod(fit.shape)
        every = max(1, min(math.ceil(total * len(fit.strata) / _MOST_VALUES), total // _FEWEST_DRAWS))
        if every > 1:
            warn(
                f"To save memory, LOO for {name!r} uses one draw in {every}.", FitWarning, code="loo-thinned"
            )
        groups = compat.groups_of(fit.idata)
        thinned = {
            key: groups[key].isel(draw=slice(None, None, every)) for key in ("posterior", "log_likelihood")
        }
        results[name] = az.loo(compat.to_idata(thinned), pointwise=True)
    return compat.compare_by_loo(results)
