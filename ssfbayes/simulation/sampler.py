"""Steps under one w and φ, which are a plain model's or one state's, by the fastest method they allow."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ssfbayes.factor import Values
from ssfbayes.machine.cores import usable_cores
from ssfbayes.simulation.exact.astar import advance_by_astar
from ssfbayes.simulation.exact.densities import MODE, standard_form
from ssfbayes.simulation.exact.rejection import advance_by_rejection
from ssfbayes.simulation.exact.tables import HabitatTables
from ssfbayes.simulation.factorisation import Factorisation, NoExactSampler
from ssfbayes.simulation.process import SHORTEST, Paths, Process, Walkers
from ssfbayes.simulation.resampling import EFFECTIVE, resample

_TRIALS = 400  # by then, A* sampling is quicker than more trials
_STEPS_A_THREAD = 20_000


class Leg(NamedTuple):
    """The steps that some walkers are to take next, and where these are written."""

    paths: Paths
    heading: np.ndarray  # [path]
    rows: np.ndarray  # [walker]: its path
    step: int  # the first
    counts: np.ndarray  # [walker]

    @property
    def out(self) -> tuple:
        """As the compiled samplers take it."""
        return self.paths.x, self.paths.y, self.paths.step_length, self.paths.turn_angle, self.heading


class Sampler:
    """It holds the tables that it has made of the habitat, and counts its approximate steps."""

    def __init__(self, process: Process) -> None:
        self.process, self.shortest = process, max(process.min_length, SHORTEST)
        self.steps = self.coarse_steps = 0
        self.worst_error = 0.0
        self.why_approximate: str | None = None  # None while steps are exact
        _ = process.families
        try:
            self.factorisation = Factorisation(process)
            self.tables = HabitatTables(process, self.factorisation)
        except NoExactSampler as reason:
            self.why_approximate = str(reason)

    @property
    def is_steady(self) -> bool:
        """Whether it can take many steps at once, so long as the walkers' variables stay the same."""
        return self.why_approximate is None and not self.tables.changes

    def advance(
        self, walkers: Walkers, data: Mapping[str, Values], leg: Leg, rng: np.random.Generator
    ) -> None:
        if self.why_approximate is None:
            try:
                return self._exact(walkers, data, leg, rng)
            except NoExactSampler as reason:  # met in a later map of a series
                self.why_approximate = str(reason)
        self._resampled(walkers, data, leg, rng)

    def rule(self, walkers: Walkers, data: Mapping[str, Values]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each walker's weights and kernel, and whether its w has any value. Without one, it is stuck."""
        kernels = standard_form(self.process.families, self.process.kernel(walkers, data), len(walkers))
        weights = self.factorisation.weights(data, walkers.coefficients)
        defined = np.isfinite(weights).all(axis=(1, 2))
        weights[~defined] = 0
        return weights, kernels, defined

    def _exact(
        self, walkers: Walkers, data: Mapping[str, Values], leg: Leg, rng: np.random.Generator
    ) -> None:
        weights, kernels, defined = self.rule(walkers, data)
        tables, time, counts = self.tables, walkers.time[:, 0], leg.counts * defined
        seeds, steps, ends = streams(len(walkers), rng), np.full(len(walkers), leg.step), leg.step + counts
        for at in tables.batches(time):
            stored = tables.prepare(time[at], weights[at], typical_length(kernels))
            in_threads(
                lambda share: walk(tables.arrays, share, leg.out, self.shortest),
                (leg.rows[at], steps[at], ends[at], seeds[at], *stored, kernels[at]),
                int(counts[at].sum()),
            )

    def _resampled(
        self, walkers: Walkers, data: Mapping[str, Values], leg: Leg, rng: np.random.Generator
    ) -> None:
        length, angle, effective = resample(self.process, walkers, data, rng)
        paths, heading, rows, step, _ = leg
        heading[rows] = walkers.heading + angle
        paths.step_length[rows, step], paths.turn_angle[rows, step] = length, angle
        paths.x[rows, step + 1] = walkers.x + length * np.cos(heading[rows])
        paths.y[rows, step + 1] = walkers.y + length * np.sin(heading[rows])
        effective = effective[~np.isnan(effective)]
        self.steps += len(effective)
        self.coarse_steps += int(np.count_nonzero(effective < EFFECTIVE))
        self.worst_error = max(self.worst_error, 1 / effective.min(initial=np.inf))


def streams(count: int, rng: np.random.Generator) -> np.ndarray:
    """The start of each walker's own random numbers."""
    return rng.integers(2**64, size=count, dtype=np.uint64)


def typical_length(kernels: np.ndarray) -> float:
    return np.exp(kernels[:, MODE].mean())


def walk(tables: tuple, walkers: tuple, paths: tuple, shortest: float) -> None:
    """By rejection, and by A* sampling where that fails. The latter is compiled once a step needs it."""
    _, steps, ends, _, _, weights, _ = walkers
    if weights.shape[1] > 1:  # w depends on the move too
        return advance_by_astar(tables, walkers, paths, shortest, int(ends.max()))
    while (steps < ends).any():
        advance_by_rejection(tables, walkers, paths, shortest, _TRIALS)
        if (steps < ends).any():
            advance_by_astar(tables, walkers, paths, shortest, 1)


def in_threads(work: Callable[[tuple], None], arrays: tuple, n_steps: int) -> None:
    """Share out arrays with one row per walker, if `n_steps` are enough to repay the threads."""
    threads = min(len(arrays[0]), n_steps // _STEPS_A_THREAD)
    if threads < 2 or (threads := min(threads, usable_cores())) < 2:
        return work(arrays)
    shares = zip(*(np.array_split(array, threads) for array in arrays), strict=True)
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, shares))
