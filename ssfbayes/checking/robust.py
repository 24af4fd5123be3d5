"""Intervals that allow for dependence among steps."""

import numpy as np
import pandas as pd
from scipy import special

from ssfbayes.durations import DurationLike
from ssfbayes.errors import FitWarning, checks_keywords, listing, warn
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.public import Result, fit_of
from ssfbayes.inference.robust.clusters import clusters_of
from ssfbayes.inference.robust.linearised import Linearised
from ssfbayes.inference.robust.sandwich import sandwich
from ssfbayes.machine.blas import one_blas_thread
from ssfbayes.terms.parameters.blocks import Coefficients

_STEP = 1e-6  # of the delta method, in standard errors


@checks_keywords
def robust_errors(fit: Result | Fit, *, by: DurationLike | None = None) -> pd.DataFrame:
    """Standard errors and 95% intervals that hold when the steps of a cluster depend on each other.

    They are sandwich errors with the CR2 correction, and t intervals with Satterthwaite's degrees of
    freedom, so they allow for having few clusters. The estimates stay as they are.

    Parameters
    ----------
    fit : Estimate or Posterior
    by : str or timedelta, optional
        A column, such as "id" or "id:year"; or a duration, such as "14D", for blocks of time within
        animals. Animals give intervals for the population, and blocks give them for the tracked animals.
        The default is "id" with five animals or more. With fewer, it is the longest blocks of which there
        are at least eight, and four per animal.

    Returns
    -------
    pandas.DataFrame
        The rows of `summary()`, with the fit's own `se` (a posterior's `sd`), `robust_se`, their `ratio`,
        and the `lower` and `upper` ends of the robust interval. Only coefficients, and rows that follow from
        them, have robust values: standard deviations, correlations and terms that separate have NaN.
        The printed table names the clusters. So do `attrs["by"]` and `attrs["clusters"]`, and `attrs["df"]`
        has each row's degrees of freedom.

    Examples
    --------
    >>> table = ssf.robust_errors(fit)
    >>> table.attrs["by"], table.attrs["clusters"]
    ('id', '5 animals')
    >>> list(ssf.robust_errors(fit, by="2D"))
    ['se', 'robust_se', 'ratio', 'lower', 'upper']
    """
    fit = fit_of(fit, "robust_errors")
    clusters = clusters_of(fit.strata, by)
    with one_blas_thread():
        linear = Linearised.of(fit, [clusters.of_step])
        robust = sandwich(linear, clusters.of_step)
    if alone := [
        fit.layout.design.label(i) for i, se in zip(linear.indices, robust.se, strict=True) if np.isnan(se)
    ]:
        warn(
            f"There is no robust error for {listing(alone, 5)}: it rests largely on one of the "
            f"{clusters.description}, which has no others to be compared with. Use smaller clusters, such as "
            "blocks of time, and report it for the tracked animals only.",
            FitWarning,
            code="single-cluster",
        )

    se, df = np.full((2, fit.layout.design.size), np.nan)
    se[linear.indices], df[linear.indices] = robust.se, robust.df
    se[fit.problem.separated] = np.nan  # every score is near zero there, however little is known
    summary = fit.summary()
    rows = _rows(fit, se, df).reindex(summary.index)
    own = summary["se" if "se" in summary else "sd"]
    table = pd.DataFrame({"se": own, "robust_se": rows["se"], "ratio": rows["se"] / own})
    table = table.join(rows[["lower", "upper"]])
    table.columns.name = f"by={clusters.by!r}, {clusters.size:,} clusters"
    table.attrs = {"by": clusters.by, "clusters": clusters.description, "df": rows["df"].dropna().to_dict()}
    return table


def _rows(fit: Fit, se: np.ndarray, df: np.ndarray) -> pd.DataFrame:
    """From the design's coefficients to the summary's rows. A derived row rises with one coefficient."""
    point = fit.draws.mean()
    found: dict[str, np.ndarray] = {}
    for block in fit.layout.blocks_of(Coefficients):
        error, freedom = se[block.indices], df[block.indices]
        half = special.stdtrit(freedom, 0.975) * error
        # The last row is the first times df, which so passes through to the derived rows.
        values = point.of(block) + np.array([0 * error, _STEP * error, -half, half, _STEP * error * freedom])
        values[2:4] = block.valid(values[2:4])
        with np.errstate(over="ignore"):
            variables = block.variable(values), *block.derived(values)
        for variable in variables:
            found |= dict(zip(variable.rows, variable.values.reshape(len(values), -1).T, strict=True))
    centre, stepped, lower, upper, by_df = np.array([*found.values()]).T
    columns = {"se": (stepped - centre) / _STEP, "df": ((by_df - centre) / (stepped - centre)).round(2)}
    return pd.DataFrame(columns | {"lower": lower, "upper": upper}, index=list(found))
