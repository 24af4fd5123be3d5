"""Run chains that give one draw at a time, in threads, with progress, checkpoints and Ctrl-C."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import NamedTuple, Protocol

import numpy as np
from rich.console import Console
from rich.progress import Progress

from ssfbayes.inference.sampling.runs import Arrays, Chain, Keep, Settings, when_due

MAX_TREE_DEPTH = 10


class Draw(NamedTuple):
    """`z` may be None in warm-up. The rest have ArviZ's names."""

    z: np.ndarray | None
    n_steps: int
    diverging: bool = False
    energy: float = np.nan
    lp: float = np.nan
    step_size: float = np.nan
    acceptance_rate: float = np.nan


class Target(Protocol):
    size: int

    def values(self, z: np.ndarray) -> Arrays: ...


# From a starting point and a seed, the warm-up draws and then draws without end.
Stepper = Callable[[np.ndarray, int], Iterator[Draw]]


def run_in_threads(stepper: Stepper, target: Target, settings: Settings, keep: Keep) -> list[Chain]:
    made: list[list[Draw]] = [[] for _ in range(settings.chains)]
    stop = threading.Event()

    def work(draws: list[Draw], rng: np.random.Generator) -> None:
        for draw in stepper(rng.uniform(-2, 2, target.size), int(rng.integers(2**31))):
            draws.append(draw)
            if stop.is_set() or len(draws) == settings.tune + settings.draws:
                return

    def so_far() -> list[Chain]:
        return [_chain(draws[:], settings.tune, target) for draws in made if len(draws) > settings.tune]

    pool = ThreadPoolExecutor(settings.at_once, thread_name_prefix="ssfbayes-chain")
    perhaps_keep, shown = (
        when_due(keep, so_far),
        Progress(console=Console(stderr=True), disable=not settings.progress),
    )
    try:
        with contextlib.suppress(KeyboardInterrupt), shown:
            rngs = np.random.default_rng(settings.seed).spawn(settings.chains)
            running = {pool.submit(work, draws, rng) for draws, rng in zip(made, rngs, strict=True)}
            bar = shown.add_task("Sampling", total=settings.chains * (settings.tune + settings.draws))
            while running:
                ended, running = wait(running, 0.2, FIRST_EXCEPTION)
                for one in ended:
                    one.result()
                shown.update(bar, completed=sum(map(len, made)))
                perhaps_keep()
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
    return so_far()


def _chain(draws: list[Draw], tune: int, target: Target) -> Chain:
    z, *columns = map(np.array, zip(*draws[tune:], strict=True))
    stats = dict(zip(Draw._fields[1:], columns, strict=True))
    stats["tree_depth"] = np.ceil(np.log2(stats["n_steps"] + 1)).astype(np.int64)
    stats["reached_max_treedepth"] = stats["n_steps"] >= 2**MAX_TREE_DEPTH - 1
    return Chain(target.values(z), stats, sum(draw.n_steps for draw in draws[:tune]))
