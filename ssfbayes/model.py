"""The model that users hold."""

import numbers
import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, announce, checks_keywords, listing, whole_number
from ssfbayes.inference.guards.run import run_guards
from ssfbayes.inference.optimise.estimates import optimise
from ssfbayes.inference.prior_draws import sample_prior
from ssfbayes.inference.problem import Problem
from ssfbayes.inference.results.diagnostics import posterior_problems
from ssfbayes.inference.results.estimate import OptimisedFit
from ssfbayes.inference.results.public import Estimate, Posterior
from ssfbayes.inference.sampling.runs import Settings
from ssfbayes.inference.sampling.sample import runner_for, sample
from ssfbayes.inference.starts import bind
from ssfbayes.likelihood.remote import on_workers, require_local
from ssfbayes.machine.cores import usable_cores
from ssfbayes.seeds import as_seed
from ssfbayes.storage.writing import require_writable
from ssfbayes.strata.strata import Strata, data_of
from ssfbayes.terms.description import describe, parameters_without_data
from ssfbayes.terms.priors.names import check_names
from ssfbayes.terms.priors.prior import Prior
from ssfbayes.terms.selection import Selection
from ssfbayes.terms.specification import Specification, StepLike, TurnLike

if TYPE_CHECKING:
    import pymc as pm
    from distributed import Client
    from numpy.typing import ArrayLike
    from pytensor.tensor import TensorVariable

    from ssfbayes.compat import InferenceData

    Weights: TypeAlias = TensorVariable | ArrayLike | Mapping[str, TensorVariable | ArrayLike] | None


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
    states : int or list of str
        Behavioural states, which follow a hidden Markov chain: a count, or names with the slowest first.
        Two are called "slow" and "fast", and three have "medium" between them. Each has its own
        coefficients, and `formula`, `step` and `turn` may each be a dict by state.
    transitions : str
        A formula for the log odds of each change of state, against staying: ``"night + (1 | id)"``.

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
        formula: str | Selection | Mapping[str, str | Selection],
        *,
        step: StepLike | Mapping[str, StepLike] = "gamma",
        turn: TurnLike | Mapping[str, TurnLike] = "von_mises",
        random_effects: str | None = None,
        priors: Mapping[str, Prior | Mapping[str, Prior]] | None = None,
        states: int | Sequence[str] = 1,
        transitions: str = "1",
    ) -> None:
        super().__init__(
            formula,
            step=step,
            turn=turn,
            random_effects=random_effects,
            priors=priors,
            states=states,
            transitions=transitions,
        )
        check_names(self.priors, [names for _, names, _ in parameters_without_data(self)], levels_known=False)

    @checks_keywords
    def sample(
        self,
        strata: Strata,
        *,
        draws: int = 1000,
        chains: int = 4,
        seed: int | np.random.Generator | None = None,
        sampler: str = "nutpie",
        tune: int = 300,
        target_accept: float | None = None,
        cores: int | None = None,
        progressbar: bool | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        client: "Client | None" = None,
        resume: bool = False,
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
        sampler : {"nutpie", "pymc", "numpyro", "blackjax"}
            Whose NUTS to use. The last two need the `jax` extra, and run on JAX's default device.
        target_accept : float, optional
            Higher means smaller steps. By default a run with divergences is repeated at 0.95, then 0.99.
        cores : int, optional
            The default is all. Cores beyond one per chain work together on each gradient.
        progressbar : bool, optional
            The default shows one in a terminal or a notebook.
        checkpoint : path, optional
            A file that the draws so far are saved to as the fit runs, and the whole fit at the end.
        client : dask.distributed.Client, optional
            Run each chain on one of its workers. The draws then depend on the seed alone, but are not
            those of a run on one machine.
        resume : bool
            Keep the draws that are in `checkpoint`, and make only the rest. With no such file, start afresh.

        Examples
        --------
        >>> posterior = model.sample(strata, seed=1)
        """
        if target_accept is not None and not (
            isinstance(target_accept, numbers.Real) and 0 < target_accept < 1
        ):
            raise InputError(f"target_accept must be between 0 and 1, such as 0.95, not {target_accept!r}.")
        data = data_of(strata)
        require_local(data, client)
        if checkpoint is not None:
            require_writable(checkpoint)
        elif resume:
            raise InputError("resume=True needs the file to resume from. Give checkpoint= as well.")
        settings = Settings(
            draws=whole_number("draws", draws),
            tune=whole_number("tune", tune, 20),
            chains=whole_number("chains", chains),
            cores=usable_cores() if cores is None else min(whole_number("cores", cores), usable_cores()),
            seed=as_seed(seed),
            target_accept=float(target_accept or 0.8),
            sampler=sampler,
            progress=(sys.stderr.isatty() or "ipykernel" in sys.modules)
            if progressbar is None
            else progressbar,
            checkpoint=None if checkpoint is None else Path(checkpoint),
        )
        if on_workers(data):  # chains only wait here, and more at once keep the workers busy
            settings = replace(settings, cores=settings.chains)
        runner = runner_for(sampler, client)
        fit = sample(
            Problem.of(self, data), settings, retry=target_accept is None, resume=resume, runner=runner
        )
        announce(fit.warnings)
        return Posterior(fit, strata)

    @checks_keywords
    def sample_prior(
        self,
        strata: Strata,
        *,
        draws: int = 1000,
        new_animal: bool = False,
        seed: int | np.random.Generator | None = None,
    ) -> pd.DataFrame:
        """What the priors imply: parameters, step lengths, turns and selection strengths, one row a draw.

        Parameters
        ----------
        strata : Strata
            They give the default priors their scales, and the conditions that steps are drawn under.
        draws : int
        new_animal : bool
            Describe an animal drawn from the population, in place of the population's typical one.
        seed : int or numpy.random.Generator, optional

        Returns
        -------
        pandas.DataFrame
            A column for each row of `summary()`. `step_length` (m) and `turn_angle` are one step from the
            selection-free kernel. `log_rss` compares two random points of one step, and `log_rss[term]` two
            points that differ by one standard deviation of the term, or by 1 for a 0/1 term.

        Examples
        --------
        >>> ranges = model.sample_prior(strata, seed=1).quantile([0.025, 0.5, 0.975]).T
        """
        rng = np.random.default_rng(as_seed(seed))
        return sample_prior(self, data_of(strata), whole_number("draws", draws), new_animal, rng)

    @checks_keywords
    def to_pymc(self, strata: Strata) -> "pm.Model":
        """The `pymc.Model` that `sample` draws from, with the variables of its `idata`.

        Examples
        --------
        >>> [variable.name for variable in ssf.Model("forage").to_pymc(strata).free_RVs]
        ['beta_h', 'beta_m']
        """
        from ssfbayes.inference.pymc.model import build

        problem = Problem.of(self, data_of(strata))
        model = build(problem)
        announce(problem.cautions())
        return model

    @checks_keywords
    def from_idata(self, idata: "InferenceData", strata: Strata, *, name: str | None = None) -> Posterior:
        """A `Posterior` from draws that you made with PyMC, for LOO, predictions, checks and the report.

        Parameters
        ----------
        idata : arviz.InferenceData or xarray.DataTree
            Draws of `to_pymc`, or of your own model that holds this model's `potential`. Where your model
            gives each animal its own coefficients, the population's are taken to be their mean.
        strata : Strata
            Those that were sampled.
        name : str, optional
            Of the potential, if your model has several.

        Examples
        --------
        >>> model.from_idata(posterior.idata, strata).summary().equals(posterior.summary())
        True
        """
        from ssfbayes.inference.results.from_idata import from_idata

        fit = from_idata(self, idata, data_of(strata), name)
        fit.warnings += posterior_problems(fit)
        run_guards(fit)
        announce(fit.warnings)
        return Posterior(fit, strata)

    @checks_keywords
    def potential(
        self,
        strata: Strata,
        *,
        beta_h: "Weights" = None,
        beta_m: "Weights" = None,
        beta_t: "Weights" = None,
        name: str = "steps",
    ) -> "TensorVariable":
        """Add the likelihood to your own `pymc.Model`. This model's priors and random effects play no part.

        Parameters
        ----------
        strata : Strata
        beta_h, beta_m : tensor, array or dict
            Habitat coefficients in the formula's units, and movement coefficients on the link scale. Each is
            [term] or [animal, term], in the order of `coords`; or a dict from term to one value or [animal].
        beta_t : tensor, array or dict
            The same for the log odds of changes of state, in a model with states.
        name : str
            Of the `pymc.Potential`, which is returned.

        Examples
        --------
        >>> import pymc as pm
        >>> model = ssf.Model("forage", step="exponential", turn="uniform")
        >>> with pm.Model(coords=model.coords(strata)):
        ...     beta_h = pm.Normal("beta_h", 0, 2, dims="term_h")
        ...     steps = model.potential(strata, beta_h=beta_h, beta_m={"mean": pm.Normal("log_mean", 5, 2)})
        """
        from ssfbayes.inference.pymc.potential import add_potential

        return add_potential(
            self, data_of(strata), {"beta_h": beta_h, "beta_m": beta_m, "beta_t": beta_t}, name
        )

    @checks_keywords
    def coords(self, strata: Strata) -> dict[str, list[str]]:
        """The terms and animals, in the order that `potential` takes them, as `pymc.Model` takes `coords`.

        Examples
        --------
        >>> ssf.Model("forage").coords(strata)["term_m"]
        ['mean', 'shape', 'concentration']
        """
        design = bind(self, data_of(strata))
        terms = {
            one.variable("term"): [design.names[i] for i in one.coefficients] for one in design.predictors
        }
        return terms | {"id": list(strata.animals)}

    @checks_keywords
    def find_map(self, strata: Strata) -> Estimate:
        """The posterior's mode, with random effects integrated out. Its AIC uses the likelihood alone.

        Examples
        --------
        >>> model.find_map(strata).converged
        True
        """
        return self._estimate(strata, use_priors=True)

    @checks_keywords
    def find_mle(self, strata: Strata) -> Estimate:
        """The maximum likelihood estimate, with random effects integrated out. Priors play no part.

        Examples
        --------
        >>> model.find_mle(strata).converged
        True
        """
        return self._estimate(strata, use_priors=False)

    def _estimate(self, strata: Strata, *, use_priors: bool) -> Estimate:
        fit = checked_estimate(Problem.of(self, data_of(strata)), use_priors, usable_cores())
        announce(fit.warnings)
        return Estimate(fit, strata)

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
        from ssfbayes.inference.integration_error.refinement import refine

        data = data_of(strata)
        refined = refine(self, data, error=error, memory=memory)
        return strata if refined is data else Strata(refined)

    def describe(self, strata: Strata | None = None) -> str:
        """The terms and every prior. With strata, the default priors show their numbers.

        Examples
        --------
        >>> "Normal" in model.describe(strata)
        True
        """
        return describe(self, None if strata is None else bind(self, data_of(strata)))

    def __repr__(self) -> str:
        return self.describe()


def checked_estimate(problem: Problem, use_priors: bool, cores: int) -> OptimisedFit:
    """An estimate as users get it, with the guards' warnings."""
    if use_priors and (sampled := problem.layout.hyperparameters):
        raise InputError(
            f"find_map cannot estimate {listing(block.name for block in sampled)}: with a prior on a prior's "
            "parameter, the joint mode can lie at a scale of zero, far from most of the posterior. Use "
            "sample(), or give that parameter a number."
        )
    fit = optimise(problem, use_priors=use_priors, cores=cores)
    run_guards(fit)
    return fit
