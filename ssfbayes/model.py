"""The model that users hold."""

import numbers
import os
import sys
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ssfbayes import netcdf
from ssfbayes.cores import usable_cores
from ssfbayes.errors import FitWarning, InputError, checks_keywords, warn, whole_number
from ssfbayes.inference import sampling
from ssfbayes.inference.accuracy import too_few_points
from ssfbayes.inference.estimate import Estimate
from ssfbayes.inference.fit import Fit
from ssfbayes.inference.nuts import Settings
from ssfbayes.inference.optimise import optimise
from ssfbayes.inference.posterior import Posterior
from ssfbayes.inference.problem import Problem
from ssfbayes.integration import Strata
from ssfbayes.terms.binding import bind
from ssfbayes.terms.description import describe, parameters_without_data
from ssfbayes.terms.prior_names import check_names
from ssfbayes.terms.selection import Selection
from ssfbayes.terms.specification import Specification

F = TypeVar("F", bound=Fit)


class Model(Specification):
    """A step selection model. It holds no data, and never changes.

    Parameters
    ----------
    formula : str or Selection
        The habitat terms, as in R: ``"scale(elev) + cover + (scale(elev) | id)"``.
    step, turn : family or str
        The movement kernel. With None for both, the points are taken as drawn from a known kernel, and
        the model is plain conditional logistic regression.
    random_effects : str, optional
        A column, such as "id", by which every coefficient varies independently.
    priors : dict, optional
        A `Prior` for a block ("beta_h", "sd_m", "corr") or for one row of the summary ("beta_h[elev]",
        "step_mean"), in that row's units. The rest get weak priors that are scaled to the data.

    Examples
    --------
    >>> model = ssf.Model(
    ...     "forage + (forage | id)",
    ...     step=ssf.Gamma(mean="(1 | id)"),
    ...     priors={"beta_h": ssf.Prior("Normal", mu=0, sigma=2)},
    ... )
    """

    @checks_keywords
    def __init__(
        self,
        formula: str | Selection,
        *,
        step: Any = "gamma",
        turn: Any = "von_mises",
        random_effects: str | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(formula, step=step, turn=turn, random_effects=random_effects, priors=priors)
        check_names(self.priors, [names for _, names, _ in parameters_without_data(self)], levels_known=False)

    @checks_keywords
    def sample(
        self,
        strata: Strata,
        *,
        draws: int = 1000,
        chains: int = 4,
        seed: int | np.random.Generator | None = None,
        tune: int = 300,
        target_accept: float | None = None,
        cores: int | None = None,
        progressbar: bool | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> Posterior:
        """Draw from the posterior with NUTS. Ctrl-C stops it, and keeps the draws so far.

        Parameters
        ----------
        strata : Strata
        draws, tune : int
            Draws to keep from each chain, and warm-up draws before them.
        chains : int
        seed : int or numpy.random.Generator, optional
            The same seed gives the same draws, with any number of cores.
        target_accept : float, optional
            Higher means smaller steps. By default a run with divergences is repeated at 0.95, then 0.99.
        cores : int, optional
            The default is all. Cores beyond one a chain share each gradient.
        progressbar : bool, optional
            The default shows one in a terminal or a notebook.
        checkpoint : path, optional
            A file that the draws so far are saved to as the fit runs, and the whole fit at the end.

        Examples
        --------
        >>> posterior = model.sample(strata, seed=1)
        """
        if target_accept is not None and not (
            isinstance(target_accept, numbers.Real) and 0 < target_accept < 1
        ):
            raise InputError(f"target_accept must be between 0 and 1, such as 0.95, not {target_accept!r}.")
        if seed is None or isinstance(seed, np.random.Generator):
            seed = int(np.random.default_rng(seed).integers(2**32))
        if checkpoint is not None:
            netcdf.require_writable(checkpoint)
        settings = Settings(
            draws=whole_number("draws", draws),
            tune=whole_number("tune", tune, 20),
            chains=whole_number("chains", chains),
            cores=usable_cores() if cores is None else min(whole_number("cores", cores), usable_cores()),
            seed=whole_number("seed", seed, 0) % 2**63,
            target_accept=float(target_accept or 0.8),
            progress=(sys.stderr.isatty() or "ipykernel" in sys.modules)
            if progressbar is None
            else progressbar,
            checkpoint=None if checkpoint is None else Path(checkpoint),
        )
        return _announce(sampling.sample(Problem.of(self, strata), settings, retry=target_accept is None))

    @checks_keywords
    def find_map(self, strata: Strata) -> Estimate:
        """The posterior's mode, with random effects integrated out. Its AIC uses the likelihood alone.

        Examples
        --------
        >>> model.find_map(strata).converged
        True
        """
        return self._optimise(strata, use_priors=True)

    @checks_keywords
    def find_mle(self, strata: Strata) -> Estimate:
        """The maximum likelihood estimate, with random effects integrated out. Priors play no part.

        Examples
        --------
        >>> model.find_mle(strata).converged
        True
        """
        return self._optimise(strata, use_priors=False)

    def _optimise(self, strata: Strata, use_priors: bool) -> Estimate:
        problem = Problem.of(self, strata)
        problem = replace(problem, likelihood=problem.likelihood.threaded(usable_cores()))
        estimate = optimise(problem, use_priors=use_priors)
        estimate._problem = problem
        estimate.warnings += too_few_points(estimate)
        return _announce(estimate)

    @checks_keywords
    def refine(self, strata: Strata, *, error: float = 0.05, memory: int | str | None = None) -> Strata:
        """New strata for the same steps, with enough points for this model.

        The proposal is refitted to the estimated kernel, and points are added until the integration error
        of every parameter is below `error`.

        Parameters
        ----------
        strata : Strata
        error : float
            The target, in standard errors.
        memory : int or str, optional
            The most that the points may take, in bytes or as "2GB". If the target needs more, you get the
            best that fits, and a warning. The default is a share of the free memory.

        Examples
        --------
        >>> len(model.refine(strata, error=0.1)) == len(strata)
        True
        """
        from ssfbayes.inference.refinement import refine

        return refine(self, strata, error=error, memory=memory)

    def describe(self, strata: Strata | None = None) -> str:
        """The terms and every prior. With strata, the default priors show their numbers.

        Examples
        --------
        >>> "Normal" in model.describe(strata)
        True
        """
        return describe(self, None if strata is None else bind(self, strata))

    def __repr__(self) -> str:
        return self.describe()


def _announce(fit: F) -> F:
    for message in fit.warnings:
        warn(message, FitWarning)
    return fit
