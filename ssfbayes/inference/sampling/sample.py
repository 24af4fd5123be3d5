"""From a problem to a checked posterior, whichever sampler runs."""

import functools
import importlib
import time
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ssfbayes.errors import InputError, Notice, unknown
from ssfbayes.inference.guards.run import run_guards
from ssfbayes.inference.problem import Problem
from ssfbayes.inference.results.diagnostics import posterior_problems
from ssfbayes.inference.results.posterior import SampledFit
from ssfbayes.inference.sampling.checkpoints import Checkpoint
from ssfbayes.inference.sampling.runs import Chain, Runner, Settings, common_length, joined
from ssfbayes.machine import cluster
from ssfbayes.machine.blas import one_blas_thread
from ssfbayes.machine.caches import prepare_caches
from ssfbayes.machine.memory import require_memory
from ssfbayes.terms.parameters.draws import Draws
from ssfbayes.terms.parameters.labels import from_free_variables

if TYPE_CHECKING:
    from distributed import Client

CAUTIOUS = 0.95, 0.99  # acceptance targets to fall back on when draws diverge
_MODULES = {"nutpie": "with_nutpie", "pymc": "with_pymc", "numpyro": "with_jax", "blackjax": "with_jax"}


def runner_for(sampler: object, client: "Client | None" = None) -> Runner:
    if not isinstance(sampler, str) or sampler not in _MODULES:
        raise unknown("sampler", sampler, _MODULES)
    prepare_caches()
    if client is not None:
        if sampler != "nutpie":
            raise InputError("Only nutpie's chains can run on a cluster. Leave out sampler=, or client=.")
        cluster.require_client(client)
        from ssfbayes.inference.sampling.on_workers import run_on_workers

        return functools.partial(run_on_workers, client)
    try:
        importlib.import_module(sampler)
    except ImportError as error:
        package = '"ssfbayes[jax]"' if _MODULES[sampler] == "with_jax" else sampler
        raise InputError(
            f"sampler={sampler!r} cannot be imported ({error}). Install it with: pip install {package}"
        ) from error
    return getattr(importlib.import_module(f"{__package__}.{_MODULES[sampler]}"), f"run_{sampler}")


@one_blas_thread()
def sample(
    problem: Problem,
    settings: Settings,
    *,
    retry: bool,
    partial: bool = True,
    resume: bool = False,
    guarded: bool = True,
    runner: Runner | None = None,
) -> SampledFit:
    """With `retry`, a run with divergences is repeated with smaller steps. Without `partial`, Ctrl-C
    is passed on, for a caller that has more to stop. An internal refit is not `guarded`."""
    _require_room(problem, settings)
    checkpoint = Checkpoint(settings.checkpoint)
    saved, target = checkpoint.load(problem) if resume else ([], None)
    if saved:  # asking for fewer than are saved must not lose any
        settings = replace(
            settings, draws=max(settings.draws, saved[0].length), chains=max(settings.chains, len(saved))
        )
    if retry and target:
        settings = replace(settings, target_accept=target)
    sampling = _Sampling(problem, runner or runner_for(settings.sampler))

    chains, complete = sampling.run(settings, saved, checkpoint)
    if not chains or not (complete or partial):
        raise KeyboardInterrupt
    for target in CAUTIOUS if retry and complete else ():
        if target <= settings.target_accept or not any(chain.stats["diverging"].any() for chain in chains):
            continue
        checkpoint.save(sampling.fit(chains, settings))
        again, complete = sampling.run(replace(settings, target_accept=target), [], Checkpoint(None))
        if not complete:  # the whole run before it is worth more
            if not partial:
                raise KeyboardInterrupt
            break
        chains, settings = again, replace(settings, target_accept=target)

    fit = sampling.fit(chains, settings)
    fit.warnings += posterior_problems(fit)
    if guarded:
        run_guards(fit)
    checkpoint.save(fit)
    fit.warnings += checkpoint.notices
    return fit


class _Sampling:
    def __init__(self, problem: Problem, runner: Runner) -> None:
        from ssfbayes.inference.pymc.model import recipe

        self.began = time.perf_counter()
        self.problem, self.runner, self.recipe = problem, runner, recipe(problem)
        self.cautions = problem.cautions()

    def run(self, settings: Settings, saved: list[Chain], checkpoint: Checkpoint) -> tuple[list[Chain], bool]:
        """The saved chains brought to their full length, then any that are missing; and whether Ctrl-C
        let them all finish. A chain that is taken up again is warmed up afresh, with a new seed."""
        done, short = ([], saved) if saved and saved[0].length < settings.draws else (saved, [])
        count = sum(chain.length for chain in saved)
        for earlier, wanted in (short, len(short)), ([], settings.chains - len(saved)):
            if wanted < 1:
                continue
            seed = (
                np.random.default_rng([settings.seed, count, len(earlier)]).integers(2**62)
                if saved
                else settings.seed
            )
            draws = settings.draws - (earlier[0].length if earlier else 0)

            def whole(
                new: list[Chain], done: list[Chain] = done, earlier: list[Chain] = earlier
            ) -> list[Chain]:
                new = [
                    chain._replace(values=from_free_variables(self.problem.layout, chain.values))
                    for chain in new
                ]
                longer = [old.followed_by(chain) for old, chain in zip(earlier, new, strict=False)]
                return done + (longer + earlier[len(new) :] if earlier else new)

            def keep(new: list[Chain]) -> None:
                checkpoint.save(self.fit(whole(new), settings))

            try:
                own = replace(settings, chains=wanted, draws=draws, seed=int(seed))
                new = self.runner(self.recipe, own, keep if checkpoint.path else None)
            except KeyboardInterrupt:  # before the sampler had begun
                new = []
            done = whole(new)
            if sum(chain.length for chain in new) < wanted * draws:
                return done, False
        return done, True

    def fit(self, chains: list[Chain], settings: Settings) -> SampledFit:
        problem, length = self.problem, common_length(chains)
        chains = [chain for chain in chains if chain.length >= length]
        notices = list(self.cautions)
        if length < settings.draws or len(chains) < settings.chains:
            text = (
                f"Sampling stopped early. This posterior has {len(chains)} × {length:,} of the "
                f"{settings.chains} × {settings.draws:,} draws asked for. Check its diagnostics, or sample "
                f"again; from a checkpoint, resume=True keeps these draws."
            )
            notices.append(Notice(text, "stopped-early"))
        record = {name: getattr(settings, name) for name in ("sampler", "seed", "tune", "target_accept")}
        record |= {
            "warmup_gradients": sum(chain.warmup_gradients for chain in chains),
            "sampling_time": time.perf_counter() - self.began,
            "steps_signature": problem.signature,
        }
        draws = Draws.from_arrays(
            problem.layout, joined([chain.values for chain in chains], np.concatenate, length)
        )
        stats = joined([chain.stats for chain in chains], np.stack, length)
        return SampledFit(
            problem.model, problem.strata, draws, notices, problem=problem, stats=stats, settings=record
        )


def _require_room(problem: Problem, settings: Settings) -> None:
    size = problem.layout.size + sum(
        len(group.levels) * len(group.coefficients) for group in problem.design.groups
    )
    count = settings.chains * (settings.tune + settings.draws)
    # The sampler's trace, its statistics, and the draws as parameters and under their labels.
    require_memory(
        8.0 * count * (3 * size + 30),
        f"{settings.chains:,} chains of {settings.tune + settings.draws:,} draws of {size:,} parameters",
        "Ask for fewer draws, tune or chains.",
    )
