"""PyMC's own NUTS."""

import itertools
from collections.abc import Iterator

import numpy as np
import pymc as pm
from pytensor.compile.mode import Mode

from ssfbayes.inference.pymc.density import Density
from ssfbayes.inference.sampling.runs import Chain, Keep, Recipe, Settings
from ssfbayes.inference.sampling.threads import MAX_TREE_DEPTH, Draw, run_in_threads
from ssfbayes.likelihood.adapters.op import log_likelihood
from ssfbayes.machine.compiling import GRAPH_LOCK


def run_pymc(recipe: Recipe, settings: Settings, keep: Keep) -> list[Chain]:
    """Given the model itself, each chain would compile it again. So they share its compiled density."""
    density = Density(recipe(), settings.threads)

    def as_one_unit(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = density(z[0])
        return np.array([value]), gradient[None]

    def stepper(start: np.ndarray, seed: int) -> Iterator[Draw]:
        point = {"z": start[None]}
        with GRAPH_LOCK, pm.Model(model=None):
            pm.Potential("posterior", log_likelihood(as_one_unit, pm.Flat("z", shape=(1, len(start)))))  # type: ignore[arg-type]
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
            rest = stats["diverging"], stats["energy"], stats["model_logp"], size, stats["mean_tree_accept"]
            yield Draw(point["z"][0].copy(), int(stats["tree_size"]), *rest)

    return run_in_threads(stepper, density, settings, keep)
