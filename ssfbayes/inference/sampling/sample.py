"""From a problem to a checked posterior, whichever sampler runs."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ssfbayes.errors import InputError, Notice
from ssfbayes.inference.hierarchy.coordinates import Coordinates
from ssfbayes.inference.integration_error.accuracy import too_few_points
from ssfbayes.inference.problem import Problem
from ssfbayes.inference.results.diagnostics import prior_conflicts, sampling_problems
from ssfbayes.inference.results.posterior import SampledFit
from ssfbayes.inference.sampling.nuts import Run, Settings, run_nutpie
from ssfbayes.terms.priors.assignment import ModelPriors

Runner = Callable[[Problem, Coordinates, Settings, Callable[[Run], None] | None], Run]
CAUTIOUS = 0.95, 0.99  # acceptance targets to fall back on when draws diverge


def _nutpie(
    problem: Problem, coordinates: Coordinates, settings: Settings, keep: Callable[[Run], None] | None
) -> Run:
    return run_nutpie(coordinates, problem.likelihood, settings, keep)


def sample(
    problem: Problem,
    settings: Settings,
    *,
    retry: bool,
    partial: bool = True,
    sampler: str = "nutpie",
    runner: Runner = _nutpie,
) -> SampledFit:
    """With `retry`, a run with divergences is repeated with smaller steps. Without `partial`, Ctrl-C
    is passed on, for a caller that has more to stop."""
    began = time.perf_counter()
    priors = ModelPriors.of(problem.model, problem.design)
    _require_proper(problem, priors)
    coordinates = Coordinates.of(problem, priors)
    cautions = problem.cautions()

    def result(run: Run, used: Settings) -> SampledFit:
        chains, draws = run.stats["diverging"].shape
        stopped = Notice(
            f"Sampling stopped early. This posterior has {chains} × {draws:,} of the {used.chains} × "
            f"{used.draws:,} draws asked for. Check its diagnostics, or sample again.",
            "stopped-early",
        )
        messages = cautions + [stopped] * int(run.interrupted)
        record = {
            "sampler": sampler,
            "seed": used.seed,
            "tune": used.tune,
            "target_accept": used.target_accept,
        }
        record |= {"warmup_gradients": run.warmup_gradients, "sampling_time": time.perf_counter() - began}
        return SampledFit(
            problem.model, problem.strata, run.values, messages, stats=run.stats, settings=record
        )

    def attempt(used: Settings) -> Run:
        path = used.checkpoint
        run = runner(problem, coordinates, used, (lambda run: result(run, used).save(path)) if path else None)
        if run.interrupted and not partial:
            raise KeyboardInterrupt
        return run

    run = attempt(settings)
    for target in CAUTIOUS if retry else ():
        if run.interrupted or not run.stats["diverging"].any():
            break
        cautious = replace(settings, target_accept=target, checkpoint=None)
        if settings.checkpoint:
            result(run, settings).save(settings.checkpoint)
        try:
            again = attempt(cautious)
        except KeyboardInterrupt:
            if not partial:
                raise
            break
        if again.interrupted:  # the whole run before it is worth more
            break
        run, settings = again, replace(cautious, checkpoint=settings.checkpoint)

    posterior = result(run, settings)
    posterior.problem = problem
    posterior.warnings += sampling_problems(posterior.dataset, run.stats) + too_few_points(posterior)
    if not problem.separated and len(run.values) > 10 and priors.fixed:
        fixed = run.values.fixed
        posterior.warnings += prior_conflicts(priors, fixed.mean(axis=0), np.atleast_2d(np.cov(fixed.T)))
    if settings.checkpoint:
        posterior.save(settings.checkpoint)
    return posterior


def _require_proper(problem: Problem, priors: ModelPriors) -> None:
    for index in problem.separated:
        one = priors.fixed[problem.design.fixed.index(index)]
        if one.prior.name in ("Flat", "HalfFlat") and not np.isfinite(one.prior._bounds).all():
            raise InputError(
                f"The term {problem.design.names[index]!r} perfectly separates used from available points, "
                "so with a flat prior there is no posterior. Give it a proper prior, such as the default."
            )
