"""Moves walkers on, step by step, by the fastest method that their model allows."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from ssfbayes.errors import FitWarning, InputError, warn
from ssfbayes.inference.results.fit import Fit
from ssfbayes.machine.cores import usable_cores
from ssfbayes.machine.memory import require_memory
from ssfbayes.simulation import options
from ssfbayes.simulation.exact.astar import advance_by_astar
from ssfbayes.simulation.exact.densities import MODE, standard_form
from ssfbayes.simulation.exact.rejection import advance_by_rejection
from ssfbayes.simulation.exact.tables import HabitatTables
from ssfbayes.simulation.factorisation import Factorisation, NoExactSampler
from ssfbayes.simulation.process import SHORTEST, Paths, Process, Walkers
from ssfbayes.simulation.resampling import EFFECTIVE, resample
from ssfbayes.simulation.scenario import fitted_process

_CALL = 2**20  # steps in one call of a compiled sampler
_TRIALS = 400  # by then, A* sampling is quicker than more trials
_STEPS_A_THREAD = 20_000


class Simulator:
    """Keep one for many runs: it holds the tables that it has made of the habitat."""

    def __init__(self, process: Process) -> None:
        self.process = process
        self.steps = self.coarse_steps = 0
        self.worst_error = 0.0
        self.why_approximate: str | None = None  # None while steps are exact
        _ = process.families
        try:
            self.factorisation = Factorisation(process)
            self.tables = HabitatTables(process, self.factorisation)
        except NoExactSampler as reason:
            self.why_approximate = str(reason)

    @classmethod
    def of(cls, fit: Fit) -> "Simulator":
        return cls(fitted_process(fit))

    def walkers_from_steps(self, rows: np.ndarray, coefficients: np.ndarray) -> Walkers:
        """Walkers that set out as observed steps did.

        `rows` is [path] for one step each, or [path, step], padded with -1, for bursts: the start and
        heading are the first row's, and each step has its own row's time and track columns.
        """
        strata = self.process.strata
        if strata is None or not strata.made:
            raise InputError(
                "Strata that were read from a table do not say where their steps start, so they cannot be "
                "simulated again. Start from the tracks and rasters, with make_strata."
            )
        rows = np.reshape(rows, (len(rows), -1))
        table, first = strata.table, rows[:, 0]
        x, y, heading = (table[c].to_numpy(float)[first] for c in ("x_start", "y_start", "previous_heading"))
        time = options.times(table["start_time"], len(table))[rows]
        covariates = {name: v[rows, 0] for name, v in strata.values(self.process.supplied).items()}
        coefficients = np.broadcast_to(coefficients, (len(rows), self.process.design.size))
        return Walkers(x, y, heading, time, coefficients, covariates, first, (rows >= 0).sum(axis=1))

    def run(self, walkers: Walkers, n_steps: int, rng: np.random.Generator) -> Paths:
        require_memory(
            32 * len(walkers) * n_steps,
            f"{len(walkers):,} paths of {n_steps:,} steps",
            "Give a smaller n_paths= or n_steps=.",
        )
        paths = Paths.empty(walkers, n_steps)
        heading = np.array(walkers.heading, float)
        limit = np.minimum(
            np.full(len(walkers), n_steps), n_steps if walkers.limit is None else walkers.limit
        )
        step = 0
        while (at := np.flatnonzero((step < limit) & ~np.isnan(paths.x[:, step]))).size:
            now = self._at_step(walkers, step, paths.x[:, step], paths.y[:, step], heading)
            now = now if len(at) == len(now) else now[at]
            if self.why_approximate is None:
                # Calls are kept short enough to be interrupted.
                count = min(n_steps - step, max(64, _CALL // len(at))) if self._is_constant(walkers) else 1
                try:
                    self._exact(now, at, np.minimum(limit[at] - step, count), step, heading, paths, rng)
                    step += count
                except NoExactSampler as reason:  # met in a later map of a series
                    self.why_approximate = str(reason)
                    heading[at] = now.heading
                continue
            length, angle = self._resampled(now, rng)
            heading[at] += angle
            paths.step_length[at, step], paths.turn_angle[at, step] = length, angle
            paths.x[at, step + 1] = now.x + length * np.cos(heading[at])
            paths.y[at, step + 1] = now.y + length * np.sin(heading[at])
            step += 1
        return paths

    def _is_constant(self, walkers: Walkers) -> bool:
        """Whether each path keeps the same w and φ from step to step."""
        given = walkers.covariates
        fixed = all(name in given and given[name].shape[1] == 1 for name in self.process.step_variables)
        return fixed and not self.tables.changes

    def _exact(
        self,
        walkers: Walkers,
        rows: np.ndarray,
        counts: np.ndarray,
        step: int,
        heading: np.ndarray,
        paths: Paths,
        rng: np.random.Generator,
    ) -> None:
        process, tables = self.process, self.tables
        data = process.step_data(walkers)
        kernels = standard_form(process.families, process.kernel(walkers, data), len(walkers))
        weights = self.factorisation.weights(data, walkers.coefficients)
        # Where w has no value at all, the path is stuck.
        if not (defined := np.isfinite(weights).all(axis=(1, 2))).all():
            weights[~defined], counts = 0, counts * defined
        seeds, time = rng.integers(2**64, size=len(walkers), dtype=np.uint64), walkers.time[:, 0]
        out = paths.x, paths.y, paths.step_length, paths.turn_angle, heading
        steps, ends = np.full(len(walkers), step), step + counts
        for at in tables.batches(time):
            offsets, stored_weights = tables.prepare(time[at], weights[at], np.exp(kernels[:, MODE].mean()))
            arrays = rows[at], steps[at], ends[at], seeds[at], offsets, stored_weights, kernels[at]
            _in_threads(tables.arrays, arrays, out, max(process.min_length, SHORTEST), int(counts[at].sum()))

    def _at_step(
        self, walkers: Walkers, step: int, x: np.ndarray, y: np.ndarray, heading: np.ndarray
    ) -> Walkers:
        if walkers.time.shape[1] > 1 or not step:
            time = walkers.time[:, [step]]
        else:
            assert self.process.interval is not None
            time = walkers.time + step * self.process.interval.to_timedelta64()
        covariates = {name: v[:, [step if v.shape[1] > 1 else 0]] for name, v in walkers.covariates.items()}
        return replace(walkers, x=x, y=y, heading=heading.copy(), time=time, covariates=covariates)

    def _resampled(self, walkers: Walkers, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        length, angle, effective = resample(self.process, walkers, rng)
        effective = effective[~np.isnan(effective)]
        self.steps += len(effective)
        self.coarse_steps += int(np.count_nonzero(effective < EFFECTIVE))
        self.worst_error = max(self.worst_error, 1 / effective.min(initial=np.inf))
        return length, angle

    def describe_accuracy(self) -> str:
        """How the steps so far were drawn, in a sentence; with a warning where that was too coarse."""
        if self.why_approximate is None:
            return "Steps are exact draws from the model."
        note = (
            f"Steps are approximate draws, because {self.why_approximate}. Each was chosen among enough "
            f"candidates for an estimated error of at most {min(self.worst_error, 1):.2%} in any probability."
        )
        if self.coarse_steps:
            warn(
                f"{self.coarse_steps:,} of {self.steps:,} simulated steps had fewer than {EFFECTIVE} "
                f"effective candidates, so selection may come out too weak. {note} For exact draws, use "
                "rasters and plain terms.",
                FitWarning,
                code="few-effective-candidates",
            )
        return note


def _walk(tables: tuple, walkers: tuple, paths: tuple, shortest: float) -> None:
    """By rejection, and by A* sampling where that fails. The latter is compiled once a step needs it."""
    _, steps, ends, _, _, weights, _ = walkers
    if weights.shape[1] > 1:  # w depends on the move too
        return advance_by_astar(tables, walkers, paths, shortest, int(ends.max()))
    while (steps < ends).any():
        advance_by_rejection(tables, walkers, paths, shortest, _TRIALS)
        if (steps < ends).any():
            advance_by_astar(tables, walkers, paths, shortest, 1)


def _in_threads(tables: tuple, walkers: tuple, paths: tuple, shortest: float, n_steps: int) -> None:
    threads = min(len(walkers[0]), n_steps // _STEPS_A_THREAD)
    if threads < 2 or (threads := min(threads, usable_cores())) < 2:
        return _walk(tables, walkers, paths, shortest)
    shares = zip(*(np.array_split(array, threads) for array in walkers), strict=True)
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda share: _walk(tables, share, paths, shortest), shares))
