"""Run each chain on a worker of a Dask cluster. Every worker builds the same PyMC model."""

import time
import uuid
from dataclasses import replace

import numpy as np
from distributed import Client, Event, Future, as_completed
from rich.console import Console
from rich.progress import track

from ssfbayes.inference.sampling.runs import Chain, Keep, Recipe, Settings
from ssfbayes.inference.sampling.with_nutpie import run_nutpie
from ssfbayes.machine import cluster

_GRACE = 10.0  # seconds to wait after Ctrl-C for the workers' draws


def run_on_workers(client: Client, recipe: Recipe, settings: Settings, keep: Keep) -> list[Chain]:
    stop = Event(f"ssfbayes-{uuid.uuid4()}", client)
    seeds = np.random.SeedSequence(settings.seed).generate_state(settings.chains).tolist()
    each = [replace(settings, chains=1, cores=1, seed=seed, progress=False) for seed in seeds]
    with cluster.running(client, _chain, (recipe, stop.name), each) as futures:
        try:
            console = Console(stderr=True)
            for future in track(
                as_completed(futures), "Chains", len(futures), console=console, disable=not settings.progress
            ):
                future.result()
                if keep and (so_far := _finished(futures)):
                    keep(so_far)
        except KeyboardInterrupt:
            stop.set()
            limit = time.monotonic() + _GRACE
            while time.monotonic() < limit and not all(future.done() for future in futures):
                time.sleep(0.05)
        except Exception:
            stop.set()
            raise
        return _finished(futures)


def _chain(shared: tuple[Recipe, str], settings: Settings) -> list[Chain]:
    stop = Event(shared[1])
    return [] if stop.is_set() else run_nutpie(shared[0], settings, None, stop.is_set)


def _finished(futures: list[Future]) -> list[Chain]:
    return [chain for future in futures if future.done() for chain in future.result()]
