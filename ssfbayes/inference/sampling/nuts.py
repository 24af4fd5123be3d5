"""Run nutpie's NUTS on the compiled posterior. No PyTensor graph is built, so nothing waits to compile."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ssfbayes.inference.hierarchy.coordinates import Coordinates
from ssfbayes.inference.sampling.callbacks import Callbacks
from ssfbayes.likelihood.base import Likelihood
from ssfbayes.terms.draws import Draws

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
SAVE_EVERY = 30.0  # seconds, or ten times what a save takes


@dataclass(frozen=True)
class Settings:
    draws: int = 1000
    tune: int = 300
    chains: int = 4
    cores: int = 1
    seed: int = 0
    target_accept: float = 0.8
    progress: bool = False
    checkpoint: Path | None = None


def common_length(lengths: Sequence[int]) -> int:
    """Of unequal chains, the length that keeps the most draws when shorter ones are left out."""
    return max(lengths, key=lambda one: one * sum(other >= one for other in lengths))


class Run(NamedTuple):
    """`stats` are [chain, draw], under ArviZ's names; `values` run through one chain after another."""

    values: Draws
    stats: dict[str, np.ndarray]
    warmup_gradients: int = 0
    interrupted: bool = False


@dataclass(frozen=True)
class _Target:
    """What nutpie needs of a compiled model. Its public ways to make one go through PyTensor or Python."""

    callbacks: Callbacks
    n_dim: int

    def _make_sampler(self, settings: Any, _: Any, cores: int, *rest: Any) -> Any:
        from nutpie import _lib

        own, table = self.callbacks, self.callbacks.table.ctypes.data
        sizes: dict[str, int] = {}  # nutpie fills it in
        model = _lib.PyMcModel(
            _lib.LogpFunc(own.density, table, own),
            _lib.ExpandFunc(self.n_dim, self.n_dim, own.record, table, own),
            _lib.PyVariable.new_variables(["z"], ["float64"], [(self.n_dim,)], sizes, {}),
            self.n_dim,
            sizes,
            {},
            lambda seed: np.random.default_rng(seed).uniform(-2, 2, self.n_dim),
            None,
        )
        return _lib.PySampler.from_pymc(settings, cores, model, *rest)


def run_nutpie(
    coordinates: Coordinates,
    likelihood: Likelihood,
    settings: Settings,
    keep: Callable[[Run], None] | None = None,
    stopped: Callable[[], bool] = bool,
) -> Run:
    """`keep` is given the draws so far from time to time. `stopped` stands for Ctrl-C on another machine."""
    import nutpie

    at_once = min(settings.chains, settings.cores)
    callbacks = Callbacks(coordinates, likelihood.threaded(settings.cores // at_once))
    sampler = nutpie.sample(
        _Target(callbacks, coordinates.size),
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=at_once,
        seed=settings.seed,
        target_accept=settings.target_accept,
        progress_bar=settings.progress,
        blocking=False,
        return_raw_trace=True,
    )
    try:
        run = _collect(_wait(sampler, coordinates, keep, stopped), coordinates)
    except KeyboardInterrupt:
        if (run := _collect(sampler.abort(), coordinates)) is None:
            raise
        return run._replace(interrupted=True)
    except Exception:
        if callbacks.failures:
            raise callbacks.failures[0] from None
        sampler.cancel()
        raise
    assert run is not None
    return run


def _wait(
    sampler: Any, coordinates: Coordinates, keep: Callable[[Run], None] | None, stopped: Callable[[], bool]
) -> Any:
    due = time.monotonic() + SAVE_EVERY
    while True:
        try:
            return sampler.wait(timeout=0.2)
        except TimeoutError:
            if stopped():
                raise KeyboardInterrupt from None
            if (
                keep
                and (began := time.monotonic()) > due
                and (run := _collect(sampler.inspect(), coordinates))
            ):
                keep(run._replace(interrupted=True))
                due = time.monotonic() + max(SAVE_EVERY, 10 * (time.monotonic() - began))


def _collect(trace: Any, coordinates: Coordinates) -> Run | None:
    """The draws after warm-up."""
    import pyarrow

    chains = []
    for batches in zip(*trace.get_arrow_trace(), strict=True):
        points, stats = map(pyarrow.record_batch, batches)
        if len(points) and (kept := ~stats["tuning"].to_numpy(zero_copy_only=False)).any():
            columns = {new: stats[old].to_numpy(zero_copy_only=False) for old, new in _STATS.items()}
            z = points["z"].flatten().to_numpy().reshape(len(points), -1)
            chains.append(
                (z[kept], {n: v[kept] for n, v in columns.items()}, columns["n_steps"][~kept].sum())
            )
    if not chains:
        return None
    length = common_length([len(chain[0]) for chain in chains])
    points, stats, warmup = zip(*(chain for chain in chains if len(chain[0]) >= length), strict=True)
    values = coordinates.draws(np.array([coordinates.state(z) for chain in points for z in chain[:length]]))
    return Run(
        values, {name: np.array([one[name][:length] for one in stats]) for name in stats[0]}, int(sum(warmup))
    )
