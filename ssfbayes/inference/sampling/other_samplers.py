"""PyMC's, NumPyro's and BlackJAX's NUTS, each on the same coordinates as nutpie's."""

import importlib
import itertools
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ssfbayes.errors import InputError, unknown
from ssfbayes.inference.hierarchy.coordinates import Coordinates
from ssfbayes.inference.problem import Problem
from ssfbayes.inference.sampling.chains import MAX_TREE_DEPTH, Chain, Draw, run_chains
from ssfbayes.inference.sampling.nuts import Run, Settings
from ssfbayes.inference.sampling.sample import Runner
from ssfbayes.likelihood.fused.likelihood import FusedLikelihood


def runner_for(sampler: Any) -> Runner:
    """For any sampler but nutpie."""
    makers = {"pymc": _pymc, "numpyro": _numpyro, "blackjax": _blackjax}
    if not isinstance(sampler, str) or sampler not in makers:
        raise unknown("sampler", sampler, ["nutpie", *makers])
    try:
        importlib.import_module(sampler)
    except ImportError as error:
        package = "pymc" if sampler == "pymc" else '"ssfbayes[jax]"'
        raise InputError(
            f"sampler={sampler!r} cannot be imported ({error}). Install it with: pip install {package}"
        ) from error

    def run(problem: Problem, coordinates: Coordinates, settings: Settings, keep: Any) -> Run:
        return run_chains(makers[sampler](problem, coordinates, settings), coordinates, settings, keep)

    return run


def _pymc(problem: Problem, coordinates: Coordinates, settings: Settings) -> Chain:
    import pymc as pm
    from pytensor.compile.mode import Mode

    from ssfbayes.likelihood.adapters.op import log_likelihood

    likelihood = problem.likelihood.threaded(settings.cores // min(settings.chains, settings.cores))
    building = threading.Lock()  # PyTensor's settings are global

    def density(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = coordinates.log_posterior(z[0], likelihood)
        return np.array(value), gradient[None]

    def chain(start: np.ndarray, seed: int) -> Iterator[Draw]:
        point = {"z": start[None]}
        with building, pm.Model(model=None):
            pm.Potential("posterior", log_likelihood(density, pm.Flat("z", shape=(1, len(start)))))  # type: ignore[arg-type]
            # The graph is one call of compiled code, so compiling it would gain nothing.
            step = pm.NUTS(
                target_accept=settings.target_accept,
                max_treedepth=MAX_TREE_DEPTH,
                initial_point=point,
                rng=seed,
                compile_kwargs={"mode": Mode("py", "fast_compile")},
            )
        for count in itertools.count():
            if count == settings.tune:
                step.stop_tuning()
            size = step.step_adapt.current(step.tune)
            with np.errstate(all="ignore"):  # a divergence may overflow
                point, (stats,) = step.step(point)
            state = None if step.tune else coordinates.state(point["z"][0])
            rest = stats["diverging"], stats["energy"], stats["model_logp"], size, stats["mean_tree_accept"]
            yield Draw(state, int(stats["tree_size"]), *rest)

    return chain


def _in_jax(problem: Problem, coordinates: Coordinates) -> tuple[Callable, Callable]:
    """The log posterior and the state, as functions of z."""
    import jax

    from ssfbayes.inference.pymc import jax_posterior

    if not isinstance(problem.likelihood, FusedLikelihood):
        raise InputError(
            "NumPyro and BlackJAX need a habitat formula, the built-in step and turn families, and strata on "
            "this machine. Sample this model with sampler='nutpie' or 'pymc'."
        )
    density = jax.jit(partial(jax_posterior.log_posterior, coordinates, problem.likelihood))  # traced once
    return density, lambda z: jax_posterior.forward(coordinates, z)[2]


def _jax_chain(begin: Callable, advance: Callable, size: int, tune: int) -> Chain:
    """`begin(z, key)` gives a carry, and the gradients of the warm-up draws that it has made.
    `advance(carry)` gives the next carry and the fields of a `Draw`."""
    import jax

    with jax.enable_x64(True):  # compiled here, or each chain's thread would do it again
        lowered = jax.jit(begin).lower(np.zeros(size), jax.random.key(0))
        begin, advance = lowered.compile(), jax.jit(advance).lower(lowered.out_info[0]).compile()

    def chain(start: np.ndarray, seed: int) -> Iterator[Draw]:
        with jax.enable_x64(True):  # for this thread alone
            carry, warmed = begin(start, jax.random.key(seed))
            yield from (Draw(None, count) for count in warmed.tolist())
            for count in itertools.count(len(warmed)):
                carry, fields = advance(carry)
                state, *stats = jax.device_get(fields)
                yield Draw(state if count >= tune else None, *(value.item() for value in stats))

    return chain


def _numpyro(problem: Problem, coordinates: Coordinates, settings: Settings) -> Chain:
    from numpyro.infer.hmc import hmc

    density, state_of = _in_jax(problem, coordinates)
    initialise, sample = hmc(lambda z: -density(z), algo="NUTS")
    options = {
        "target_accept_prob": settings.target_accept,
        "max_tree_depth": MAX_TREE_DEPTH,
        "step_size": 0.5,
    }

    def begin(z: Any, key: Any) -> tuple:
        return initialise(z, settings.tune, rng_key=key, **options), np.empty(0)

    def advance(before: Any) -> tuple:
        now = sample(before)
        stats = (
            now.diverging,
            now.energy,
            -now.potential_energy,
            before.adapt_state.step_size,
            now.accept_prob,
        )
        return now, (state_of(now.z), now.num_steps, *stats)

    return _jax_chain(begin, advance, coordinates.size, settings.tune)


def _blackjax(problem: Problem, coordinates: Coordinates, settings: Settings) -> Chain:
    import blackjax
    import jax

    density, state_of = _in_jax(problem, coordinates)
    warm_up = blackjax.window_adaptation(
        blackjax.nuts,
        density,
        target_acceptance_rate=settings.target_accept,
        adaptation_info_fn=lambda state, info, adaptation: info.num_integration_steps,
    )

    def begin(z: Any, key: Any) -> tuple:
        key, own = jax.random.split(key)
        (state, tuned), gradients = warm_up.run(own, z, settings.tune)
        return (key, state, tuned["step_size"], tuned["inverse_mass_matrix"]), gradients

    def advance(carry: Any) -> tuple:
        key, state, size, inverse_mass = carry
        key, own = jax.random.split(key)
        state, info = blackjax.nuts(density, size, inverse_mass).step(own, state)
        stats = info.is_divergent, info.energy, state.logdensity, size, info.acceptance_rate
        return (key, state, size, inverse_mass), (
            state_of(state.position),
            info.num_integration_steps,
            *stats,
        )

    return _jax_chain(begin, advance, coordinates.size, settings.tune)
