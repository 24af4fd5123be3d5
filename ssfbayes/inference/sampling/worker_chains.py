"""Run each chain on a worker of a Dask cluster."""

import time
import uuid
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ssfbayes.inference.hierarchy.coordinates import Coordinates
from ssfbayes.inference.problem import Problem
from ssfbayes.inference.sampling.nuts import Run, Settings, common_length, run_nutpie
from ssfbayes.inference.sampling.sample import Runner
from ssfbayes.machine import cluster
from ssfbayes.terms.draws import Draws

_GRACE = 10.0  # seconds to wait after Ctrl-C for the workers' draws


def on_cluster(client: Any) -> Runner:
    cluster.require_client(client)

    def run(
        problem: Problem, coordinates: Coordinates, settings: Settings, keep: Callable[[Run], None] | None
    ) -> Run:
        from distributed import Event, as_completed
        from rich.console import Console
        from rich.progress import track

        stop = Event(f"ssfbayes-{uuid.uuid4()}", client)
        seeds = np.random.SeedSequence(settings.seed).generate_state(settings.chains).tolist()
        chains = [replace(settings, chains=1, cores=1, seed=seed, progress=False) for seed in seeds]
        with cluster.running(client, _chain, (coordinates, problem.likelihood, stop.name), chains) as futures:
            try:
                ended, shown = (
                    as_completed(futures),
                    {"console": Console(stderr=True), "disable": not settings.progress},
                )
                for future in track(ended, "Chains", len(futures), **shown):  # type: ignore[arg-type]
                    future.result()
                    if keep and (so_far := _merge(futures, settings)):
                        keep(so_far)
            except KeyboardInterrupt:
                stop.set()
                limit = time.monotonic() + _GRACE
                while time.monotonic() < limit and not all(future.done() for future in futures):
                    time.sleep(0.05)
            except Exception:
                stop.set()
                raise
            if (whole := _merge(futures, settings)) is None:
                raise KeyboardInterrupt
            return whole

    return run


def _chain(shared: tuple, settings: Settings) -> Run | None:
    from distributed import Event

    coordinates, likelihood, name = shared
    stop = Event(name)
    try:
        return None if stop.is_set() else run_nutpie(coordinates, likelihood, settings, stopped=stop.is_set)
    except KeyboardInterrupt:
        return None


def _merge(futures: list, settings: Settings) -> Run | None:
    runs = [run for future in futures if future.done() and (run := future.result()) is not None]
    if not runs:
        return None
    length = common_length([len(run.values) for run in runs])
    runs = [run for run in runs if len(run.values) >= length]
    parts = [run.values[:length] for run in runs]
    fixed, sd, correlation, *effects = map(
        np.concatenate, zip(*((p.fixed, p.sd, p.correlation, *p.effects) for p in parts), strict=True)
    )
    return Run(
        Draws(parts[0].design, fixed, sd, correlation, tuple(effects)),
        {name: np.concatenate([run.stats[name][:, :length] for run in runs]) for name in runs[0].stats},
        sum(run.warmup_gradients for run in runs),
        len(fixed) < settings.chains * settings.draws,
    )
