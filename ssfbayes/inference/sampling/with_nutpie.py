"""nutpie's NUTS, which runs its chains in threads of its own."""

from collections.abc import Callable
from typing import Any

import nutpie
import pyarrow

from ssfbayes.inference.pymc.density import Density
from ssfbayes.inference.sampling.nutpie_private import CompiledModel
from ssfbayes.inference.sampling.runs import Chain, Keep, Recipe, Settings, when_due

_STATS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
    "maxdepth_reached": "reached_max_treedepth",
}


def run_nutpie(
    recipe: Recipe, settings: Settings, keep: Keep, stopped: Callable[[], bool] = bool
) -> list[Chain]:
    """`stopped` stands for Ctrl-C on another machine."""
    density = Density(recipe(), settings.threads)
    sampler = nutpie.sample(
        CompiledModel(density),
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=settings.at_once,
        seed=settings.seed,
        target_accept=settings.target_accept,
        progress_bar=settings.progress,
        blocking=False,
        return_raw_trace=True,
    )
    perhaps_keep = when_due(keep, lambda: _chains(sampler.inspect(), density))
    try:
        while (trace := _ended(sampler)) is None:
            if stopped():
                raise KeyboardInterrupt
            perhaps_keep()
    except KeyboardInterrupt:
        trace = sampler.abort()
    except Exception:
        if density.failures:
            raise density.failures[0] from None
        sampler.cancel()
        raise
    return _chains(trace, density)


def _ended(sampler: Any) -> Any:
    try:
        return sampler.wait(timeout=0.2)
    except TimeoutError:
        return None


def _chains(trace: Any, density: Density) -> list[Chain]:
    chains = []
    for batches in zip(*trace.get_arrow_trace(), strict=True):
        points, stats = map(pyarrow.record_batch, batches)
        if len(points) and (kept := ~stats["tuning"].to_numpy(zero_copy_only=False)).any():
            columns = {new: stats[old].to_numpy(zero_copy_only=False) for old, new in _STATS.items()}
            z = points["z"].flatten().to_numpy().reshape(len(points), -1)
            warmup = int(columns["n_steps"][~kept].sum())
            chains.append(
                Chain(density.values(z[kept]), {name: x[kept] for name, x in columns.items()}, warmup)
            )
    return chains
