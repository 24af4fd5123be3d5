"""Run chains that give one draw at a time, in threads, with progress, checkpoints and Ctrl-C."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np

from ssfbayes.inference.hierarchy.coordinates import Coordinates
from ssfbayes.inference.sampling import nuts
from ssfbayes.inference.sampling.nuts import Run, Settings

MAX_TREE_DEPTH = 10


class Draw(NamedTuple):
    """`state` is that of `Coordinates.state`, and None in warm-up. The rest have ArviZ's names."""

    state: np.ndarray | None
    n_steps: int
    diverging: bool = False
    energy: float = np.nan
    lp: float = np.nan
    step_size: float = np.nan
    acceptance_rate: float = np.nan


# From a starting point and a seed, the warm-up draws and then draws without end.
Chain = Callable[[np.ndarray, int], Iterator[Draw]]


def run_chains(
    chain: Chain, coordinates: Coordinates, settings: Settings, keep: Callable[[Run], None] | None
) -> Run:
    from rich.console import Console
    from rich.progress import Progress

    made: list[list[Draw]] = [[] for _ in range(settings.chains)]
    stop = threading.Event()

    def work(draws: list[Draw], rng: np.random.Generator) -> None:
        for draw in chain(rng.uniform(-2, 2, coordinates.size), int(rng.integers(2**31))):
            draws.append(draw)
            if stop.is_set() or len(draws) == settings.tune + settings.draws:
                return

    pool = ThreadPoolExecutor(min(settings.chains, settings.cores), thread_name_prefix="ssfbayes-chain")
    due = time.monotonic() + nuts.SAVE_EVERY
    try:
        rngs = np.random.default_rng(settings.seed).spawn(settings.chains)
        running = {pool.submit(work, draws, rng) for draws, rng in zip(made, rngs, strict=True)}
        with Progress(console=Console(stderr=True), disable=not settings.progress) as progress:
            bar = progress.add_task("Sampling", total=settings.chains * (settings.tune + settings.draws))
            while running:
                ended, running = wait(running, 0.2, FIRST_EXCEPTION)
                for one in ended:
                    one.result()
                progress.update(bar, completed=sum(map(len, made)))
                if (
                    keep
                    and (began := time.monotonic()) > due
                    and (run := _collect(made, coordinates, settings))
                ):
                    keep(run)
                    due = time.monotonic() + max(nuts.SAVE_EVERY, 10 * (time.monotonic() - began))
    except KeyboardInterrupt:
        if max(map(len, made)) <= settings.tune:
            raise
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
    run = _collect(made, coordinates, settings)
    assert run is not None
    return run


def _collect(made: list[list[Draw]], coordinates: Coordinates, settings: Settings) -> Run | None:
    lengths = [max(len(draws) - settings.tune, 0) for draws in made]
    length = nuts.common_length(lengths)
    if not length:
        return None
    whole = [draws for draws, one in zip(made, lengths, strict=True) if one >= length]
    states, *columns = zip(
        *(draw for draws in whole for draw in draws[settings.tune :][:length]), strict=True
    )
    stats = {
        name: np.reshape(column, (-1, length)) for name, column in zip(Draw._fields[1:], columns, strict=True)
    }
    stats["tree_depth"] = np.ceil(np.log2(stats["n_steps"] + 1)).astype(np.int64)
    stats["reached_max_treedepth"] = stats["n_steps"] >= 2**MAX_TREE_DEPTH - 1
    warmup = sum(draw.n_steps for draws in whole for draw in draws[: settings.tune])
    return Run(
        coordinates.draws(np.array(states)), stats, warmup, len(states) < settings.chains * settings.draws
    )
