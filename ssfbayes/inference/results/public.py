"""The results that users hold. The package itself works with the `Fit` behind each."""

import os
from typing import TYPE_CHECKING

import pandas as pd

from ssfbayes.errors import InputError, checks_keywords
from ssfbayes.inference.results import saving
from ssfbayes.inference.results.estimate import OptimisedFit
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.posterior import SampledFit
from ssfbayes.strata.strata import Strata

if TYPE_CHECKING:
    from ssfbayes.compat import InferenceData


class Result:
    """What an `Estimate` and a `Posterior` have in common."""

    def __init__(self, fit: Fit, strata: Strata) -> None:
        self._fit = fit
        self.model, self.strata, self.method, self.warnings = fit.model, strata, fit.method, fit.warnings

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, with its model and strata, to one netCDF file, which `ssfbayes.load` reads.

        Examples
        --------
        >>> fit.save("fit.nc")
        >>> ssf.load("fit.nc").aic == fit.aic
        True
        """
        saving.save(self._fit, path)

    def __repr__(self) -> str:
        return repr(self._fit)


class Estimate(Result):
    """Estimates with standard errors, from `Model.find_map` or `Model.find_mle`.

    Attributes
    ----------
    loglik : float
        The log-likelihood at the estimates, with any random effects integrated out.
    aic : float
        −2 loglik + 2 k, where k counts population coefficients, standard deviations and correlations.
    converged : bool
    method : str
        "map" or "mle".
    model : Model
    strata : Strata
    warnings : list of str
        What the fit warned of. Each has a `code`, which names its kind.

    Examples
    --------
    >>> fit.converged
    True
    """

    _fit: OptimisedFit

    def __init__(self, fit: OptimisedFit, strata: Strata) -> None:
        super().__init__(fit, strata)
        self.loglik, self.converged = fit.loglik, fit.converged

    @property
    def aic(self) -> float:
        return self._fit.aic

    @checks_keywords
    def summary(self, *, animals: bool = False) -> pd.DataFrame:
        """A table of `estimate`, `se`, and the `lower` and `upper` ends of a 95% interval.

        Intervals are symmetric on the link scale, on the log of a standard deviation, and on Fisher's z
        of a correlation.

        Parameters
        ----------
        animals : bool
            Add each animal's own coefficients, and those expected of a new animal. Their errors take
            the standard deviations among animals as known.

        Examples
        --------
        >>> list(fit.summary().columns)
        ['estimate', 'se', 'lower', 'upper']
        """
        return self._fit.summary(animals=animals)


class Posterior(Result):
    """Posterior draws, from `Model.sample` or `Model.from_idata`.

    Attributes
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        Whichever the installed ArviZ takes. Its `log_likelihood` has one value per step, and is computed
        when it is first read. Its `log_prior` serves ArviZ's prior sensitivity.
    method : str
        "nuts".
    model : Model
    strata : Strata
    warnings : list of str
        What the fit warned of. Each has a `code`, which names its kind.

    Examples
    --------
    >>> posterior.idata.posterior["beta_h"].dims
    ('chain', 'draw', 'term_h')
    """

    _fit: SampledFit

    @property
    def idata(self) -> "InferenceData":
        return self._fit.idata

    @checks_keywords
    def summary(self, *, animals: bool = False) -> pd.DataFrame:
        """ArviZ's table, unrounded, with 95% highest density intervals.

        Parameters
        ----------
        animals : bool
            Add each animal's own coefficients, and those expected of a new animal.

        Examples
        --------
        >>> "r_hat" in posterior.summary()
        True
        """
        return self._fit.summary(animals=animals)


def result_of(fit: Fit, strata: Strata) -> Estimate | Posterior:
    return Estimate(fit, strata) if isinstance(fit, OptimisedFit) else Posterior(fit, strata)


def fit_of(result: object, function: str = "This function") -> Fit:
    """The fit behind what a user gave to `function`. The package's own calls may give the fit itself."""
    if isinstance(result, Result):
        return result._fit
    if not isinstance(result, Fit):
        raise InputError(
            f"{function}() takes a fit first, not {type(result).__name__}. Get one from "
            "model.sample(strata), model.find_map(strata) or ssf.load(path)."
        )
    return result
