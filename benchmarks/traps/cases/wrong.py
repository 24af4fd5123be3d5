"""Models with a wrong family or a missing term, on 1,000 steps. The guard is any misfit in `check`."""

import numpy as np
from landscapes import Landscape, continuous
from study import Outcome, fewer, misfits
from walks import log_normal, walk, wrapped_cauchy

import ssfbayes as ssf


def noticed(rng, step="gamma", square=0.0, **kernel):
    z = continuous(rng)
    walks = walk(
        rng, Landscape(z=z, w=0.7 * z + square * np.square(z)), {"w": 1}, animals=4, steps=250, **kernel
    )
    fit = ssf.Model("z", step=step).find_map(walks.strata("z", n_points=55))
    return Outcome(len(misfits(fit, rng)) > 0)


@fewer(8)
def quadratic(rng):
    return noticed(rng, square=-0.3)


@fewer(8)
def heavy_tails(rng):
    return noticed(rng, lengths=log_normal, shape=0.8)


@fewer(8)
def no_shape(rng):
    return noticed(rng, step="exponential")


@fewer(8)
def sharp_turns(rng):
    return noticed(rng, turns=wrapped_cauchy, concentration=0.6)


STUDIES = {
    "a quadratic term left out": quadratic,
    "gamma lengths for log-normal": heavy_tails,
    "exponential lengths for gamma": no_shape,
    "von Mises turns for wrapped Cauchy": sharp_turns,
}
