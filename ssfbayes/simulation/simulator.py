"""Moves walkers on, each step in its own state. A plain model has one state."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ssfbayes.errors import FitWarning, InputError, warn
from ssfbayes.factor import Values
from ssfbayes.inference.results.fit import Fit
from ssfbayes.machine.memory import require_memory
from ssfbayes.simulation import options
from ssfbayes.simulation.process import Paths, Process, Walkers
from ssfbayes.simulation.resampling import EFFECTIVE
from ssfbayes.simulation.sampler import Leg, Sampler
from ssfbayes.simulation.scenario import fitted_process
from ssfbayes.simulation.switching import advance_by_bouts, draw_states
from ssfbayes.terms.states.design import StatesDesign

_CALL = 2**20  # steps in one call of a compiled sampler


class Simulator:
    """Keep one for many runs: it holds the tables that it has made of the habitat."""

    def __init__(self, process: Process) -> None:
        self.process, count = process, len(process.terms.states)
        own = [process] if count == 1 else [replace(process, state=number) for number in range(count)]
        self.samplers = [Sampler(one) for one in own]

    @property
    def why_approximate(self) -> str | None:
        """None while steps are exact."""
        return next(filter(None, (sampler.why_approximate for sampler in self.samplers)), None)

    @classmethod
    def of(cls, fit: Fit) -> "Simulator":
        return cls(fitted_process(fit))

    def walkers_from_steps(
        self, rows: np.ndarray, coefficients: np.ndarray, first_chances: np.ndarray | None = None
    ) -> Walkers:
        """Walkers that set out as observed steps did.

        `rows` is [path] for one step each, or [path, step], padded with -1, for bursts: the start and
        heading are the first row's, and each step has its own row's time and track columns. With states,
        `first_chances[path, state]` are those of the first step, and by default the stationary distribution.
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
        coefficients = np.broadcast_to(coefficients, (len(rows), self.process.terms.size))
        return Walkers(
            x, y, heading, time, coefficients, covariates, first, (rows >= 0).sum(axis=1), first_chances
        )

    def run(self, walkers: Walkers, n_steps: int, rng: np.random.Generator) -> Paths:
        require_memory(
            33 * len(walkers) * n_steps,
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
            # Calls are kept short enough to be interrupted.
            count = min(n_steps - step, max(64, _CALL // len(at))) if self._is_constant(walkers) else 1
            leg = Leg(paths, heading, at, step, np.minimum(limit[at] - step, count))
            data, terms = self.process.step_data(now), self.process.terms
            if isinstance(terms, StatesDesign):
                now = replace(now, last_state=paths.state[at, step - 1]) if step else now
                paths.state[at, step : step + count] = draw_states(terms, now, data, count, rng)
                self._advance_in_states(now, data, leg, rng)
            else:
                self.samplers[0].advance(now, data, leg, rng)
            step += count
        paths.state[np.isnan(paths.step_length)] = -1
        return paths

    def _is_constant(self, walkers: Walkers) -> bool:
        """Whether each path keeps the same w, φ and Γ from step to step."""
        given = walkers.covariates
        fixed = all(name in given and given[name].shape[1] == 1 for name in self.process.step_variables)
        return fixed and all(sampler.is_steady for sampler in self.samplers)

    def _advance_in_states(
        self, walkers: Walkers, data: Mapping[str, Values], leg: Leg, rng: np.random.Generator
    ) -> None:
        states = self.process.terms.states
        in_each = [replace(walkers, coefficients=walkers.coefficients[:, one.indices]) for one in states]
        if leg.counts.max() > 1:
            return advance_by_bouts(self.samplers, in_each, data, leg, rng)
        for number, (sampler, own) in enumerate(zip(self.samplers, in_each, strict=True)):
            if (at := np.flatnonzero(leg.paths.state[leg.rows, leg.step] == number)).size:
                some = {name: values[at] for name, values in data.items()}
                sampler.advance(own[at], some, leg._replace(rows=leg.rows[at], counts=leg.counts[at]), rng)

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

    def describe_accuracy(self) -> str:
        """How the steps so far were drawn, in a sentence; with a warning where that was too coarse."""
        if self.why_approximate is None:
            return "Steps are exact draws from the model."
        worst_error = max(sampler.worst_error for sampler in self.samplers)
        steps, coarse_steps = np.sum([(one.steps, one.coarse_steps) for one in self.samplers], axis=0)
        note = (
            f"Steps are approximate draws, because {self.why_approximate}. Each was chosen among enough "
            f"candidates for an estimated error of at most {min(worst_error, 1):.2%} in any probability."
        )
        if coarse_steps:
            warn(
                f"{coarse_steps:,} of {steps:,} simulated steps had fewer than {EFFECTIVE} "
                f"effective candidates, so selection may come out too weak. {note} For exact draws, use "
                "rasters and plain terms.",
                FitWarning,
                code="few-effective-candidates",
            )
        return note
