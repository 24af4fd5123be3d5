"""NumPyro's and BlackJAX's NUTS, one draw at a time so that they can be watched and stopped."""

import itertools
from collections.abc import Callable, Iterator

import jax
import numpy as np

from ssfbayes.inference.pymc.jax_density import JaxDensity
from ssfbayes.inference.sampling.runs import Chain, Keep, Recipe, Settings
from ssfbayes.inference.sampling.threads import MAX_TREE_DEPTH, Draw, run_in_threads


def _run(
    begin: Callable, advance: Callable, density: JaxDensity, settings: Settings, keep: Keep
) -> list[Chain]:
    """`begin(z, key)` gives a state, and the gradients of any warm-up draws that it has made.
    `advance(state)` gives the next state and the fields of a `Draw`."""
    with jax.enable_x64(True):  # compiled here, or each chain's thread would do it again
        lowered = jax.jit(begin).lower(np.zeros(density.size), jax.random.key(0))
        begin, advance = lowered.compile(), jax.jit(advance).lower(lowered.out_info[0]).compile()

    def stepper(start: np.ndarray, seed: int) -> Iterator[Draw]:
        with jax.enable_x64(True):  # for this thread alone
            state, warmed = begin(start, jax.random.key(seed))
            yield from (Draw(None, count) for count in warmed.tolist())
            for _ in itertools.count():
                state, fields = advance(state)
                z, *stats = jax.device_get(fields)
                yield Draw(z, *(value.item() for value in stats))

    return run_in_threads(stepper, density, settings, keep)


def run_numpyro(recipe: Recipe, settings: Settings, keep: Keep) -> list[Chain]:
    from numpyro.infer.hmc import HMCState, hmc

    density = JaxDensity(recipe())
    initialise, sample = hmc(lambda z: -density.logp(z), algo="NUTS")
    options = {
        "target_accept_prob": settings.target_accept,
        "max_tree_depth": MAX_TREE_DEPTH,
        "step_size": 0.5,
    }

    def begin(z: jax.Array, key: jax.Array) -> tuple:
        return initialise(z, settings.tune, rng_key=key, **options), np.empty(0)

    def advance(before: HMCState) -> tuple:
        now = sample(before)
        stats = (
            now.diverging,
            now.energy,
            -now.potential_energy,
            before.adapt_state.step_size,
            now.accept_prob,
        )
        return now, (now.z, now.num_steps, *stats)

    return _run(begin, advance, density, settings, keep)


def run_blackjax(recipe: Recipe, settings: Settings, keep: Keep) -> list[Chain]:
    import blackjax

    density = JaxDensity(recipe())
    warm_up = blackjax.window_adaptation(
        blackjax.nuts,
        density.logp,
        target_acceptance_rate=settings.target_accept,
        adaptation_info_fn=lambda state, info, adaptation: info.num_integration_steps,
    )

    def begin(z: jax.Array, key: jax.Array) -> tuple:
        key, own = jax.random.split(key)
        (state, tuned), gradients = warm_up.run(own, z, settings.tune)
        return (key, state, tuned["step_size"], tuned["inverse_mass_matrix"]), gradients

    def advance(before: tuple) -> tuple:
        key, state, size, inverse_mass = before
        key, own = jax.random.split(key)
        state, info = blackjax.nuts(density.logp, size, inverse_mass).step(own, state)
        stats = info.is_divergent, info.energy, state.logdensity, size, info.acceptance_rate
        return (key, state, size, inverse_mass), (state.position, info.num_integration_steps, *stats)

    return _run(begin, advance, density, settings, keep)
