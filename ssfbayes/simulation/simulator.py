"""Moves walkers on, step by step, by the fastest method that their model allows."""

from dataclasses import replace
from typing import Any

import numpy as np

from ssfbayes.errors import FitWarning, InputError, warn
from ssfbayes.integration.memory import require_memory
from ssfbayes.simulation import options
from ssfbayes.simulation.process import Paths, Process, Walkers
from ssfbayes.simulation.resampling import EFFECTIVE, resample
from ssfbayes.simulation.scenario import fitted_process


class Simulator:
    """Keep one for many runs: it holds the tables that it has made of the habitat."""

    def __init__(self, process: Process) -> None:
        self.process = process
        self.steps = self.coarse_steps = 0
        self.worst_error = 0.0
        self.obstacle: str | None = "it is not compiled"
        _ = process.families

    @classmethod
    def of(cls, fit: Any, habitat: Any = None) -> "Simulator":
        return cls(fitted_process(fit, habitat))

    def observed(self, rows: np.ndarray, coefficients: np.ndarray) -> Walkers:
        """Walkers that set out as observed steps did.

        `rows` is [path] for one step each, or [path, step], padded with -1, for bursts: the start and
        heading are the first row's, and each step has its own row's time and track columns.
        """
        strata = self.process.strata
        if strata is None or not strata._made:
            raise InputError(
                "Strata that were read from a table do not say where their steps start, so they cannot be "
                "simulated again. Start from the tracks and rasters, with make_strata."
            )
        rows = np.reshape(rows, (len(rows), -1))
        table, first = strata._table, rows[:, 0]
        x, y, heading = (table[c].to_numpy(float)[first] for c in ("x_start", "y_start", "previous_heading"))
        time = options.times(table["start_time"], len(table))[rows]
        covariates = {name: v[rows, 0] for name, v in strata._values(self.process.supplied).items()}
        coefficients = np.broadcast_to(coefficients, (len(rows), self.process.design.size))
        return Walkers(x, y, heading, time, coefficients, covariates, first, (rows >= 0).sum(axis=1))

    def run(self, walkers: Walkers, n_steps: int, rng: np.random.Generator) -> Paths:
        require_memory(
            32.0 * len(walkers) * n_steps, f"{len(walkers):,} paths of {n_steps:,} steps", "Simulate fewer."
        )
        paths = Paths.empty(walkers, n_steps)
        heading = np.array(walkers.heading, float)
        limit = np.full(len(walkers), n_steps) if walkers.limit is None else walkers.limit
        for step in range(n_steps):
            at = np.flatnonzero((step < limit) & ~np.isnan(paths.x[:, step]))
            if not at.size:
                break
            now = self._at_step(walkers, step, paths.x[:, step], paths.y[:, step], heading)[at]
            length, angle = self._step(now, rng)
            heading[at] += angle
            paths.step_length[at, step], paths.turn_angle[at, step] = length, angle
            paths.x[at, step + 1] = now.x + length * np.cos(heading[at])
            paths.y[at, step + 1] = now.y + length * np.sin(heading[at])
        return paths

    def _at_step(self, walkers: Walkers, step: int, x: Any, y: Any, heading: Any) -> Walkers:
        if walkers.time.shape[1] > 1 or not step:
            time = walkers.time[:, [step]]
        else:
            assert self.process.interval is not None
            time = walkers.time + step * self.process.interval.to_timedelta64()
        covariates = {name: v[:, [step if v.shape[1] > 1 else 0]] for name, v in walkers.covariates.items()}
        return replace(walkers, x=x, y=y, heading=heading, time=time, covariates=covariates)

    def _step(self, walkers: Walkers, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        length, angle, effective = resample(self.process, walkers, rng)
        effective = effective[~np.isnan(effective)]
        self.steps += len(effective)
        self.coarse_steps += int(np.count_nonzero(effective < EFFECTIVE))
        self.worst_error = max(self.worst_error, 1 / effective.min(initial=np.inf))
        return length, angle

    def review(self) -> str:
        """How the steps so far were drawn, in a sentence; with a warning where that was too coarse."""
        if self.obstacle is None:
            return "Steps are exact draws from the model."
        note = (
            f"Steps are approximate draws, because {self.obstacle}. Each was chosen among enough candidates for "
            f"an estimated error of at most {min(self.worst_error, 1):.2%} in any probability."
        )
        if self.coarse_steps:
            warn(
                f"{self.coarse_steps:,} of {self.steps:,} simulated steps had fewer than {EFFECTIVE} effective "
                f"candidates, so selection may come out too weak. {note} For exact draws, use rasters and "
                "plain terms.",
                FitWarning,
            )
        return note
