"""How far the animals get in many steps, against how far the fitted model takes them.

The tracks are cut into runs of H consecutive steps. With z[r, t] the position of run r after t steps,

    D[t] = exp(meanᵣ log |z[r, t] − z[r, 0]|).

D is [step] for the data, and [draw, step] for n data sets simulated from the same starts. The test refers

    (log D[H] − m) / (s √(1 + 1/n))

to Student's t with n − 1 degrees of freedom, where m and s are the mean and standard deviation of the
simulated log D[H]. It is a posterior predictive check (Gelman, Meng & Stern 1996, Statistica Sinica).
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ssfbayes.checking.choices import follows_previous
from ssfbayes.errors import InputError
from ssfbayes.inference.results.fit import Fit
from ssfbayes.machine.memory import require_memory
from ssfbayes.simulation.simulator import Simulator

_FEWEST_RUNS = 15
_MOST_RUNS = 500
_SLOW_RUNS, _SLOW_DRAWS = 80, 25  # where the simulator is not compiled


@dataclass(frozen=True)
class Displacement:
    """The geometric mean distance from the start after 1, 2, ... steps, over separate runs of steps."""

    observed: np.ndarray  # [step]
    predicted: np.ndarray  # [draw, step]

    @classmethod
    def of(cls, fit: Fit, horizon: int, n_draws: int, rng: np.random.Generator) -> "Displacement":
        """Each observed run is simulated again from its own start, with its animal's coefficients."""
        if not fit.strata.made:
            raise InputError("A table does not say which step follows which.")
        simulator, rows = Simulator.of(fit), _runs(follows_previous(fit.strata), horizon)
        most, n_draws = (
            (_SLOW_RUNS, min(n_draws, _SLOW_DRAWS)) if simulator.why_approximate else (_MOST_RUNS, n_draws)
        )
        rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(int)]
        what = f"{n_draws:,} replicates of {rows.size:,} steps"
        require_memory(64 * n_draws * rows.size, what, "Give a smaller n_draws=.")
        coefficients = fit.unit_coefficient_draws(n_draws, rng)[:, fit.units.of_step[rows[:, 0]]]
        first_chances = None
        if fit.model.states:  # like its place and heading, a run's first state follows from the steps before
            forecasts = fit.smoother().predicted()
            first_chances = np.tile(forecasts[:, rows[:, 0]].T, (n_draws, 1))
        walkers = simulator.walkers_from_steps(
            np.tile(rows, (n_draws, 1)), coefficients.reshape(-1, fit.layout.design.size), first_chances
        )
        paths = simulator.run(walkers, rows.shape[1], rng)
        simulator.describe_accuracy()
        simulated = np.hypot(paths.x[:, 1:] - paths.x[:, :1], paths.y[:, 1:] - paths.y[:, :1])
        if np.isnan(simulated[:, -1]).mean() > 0.05:
            raise InputError("Too many simulated paths got stuck where there is no habitat data.")
        table = fit.strata.table
        dx, dy = (
            table[f"{a}_end"].to_numpy()[rows] - table[f"{a}_start"].to_numpy()[rows[:, :1]] for a in "xy"
        )
        # Rounded fixes can return exactly to the start, and one log of zero would decide the mean.
        floor = 0.01 * table["step_length"].median()
        observed, predicted = (
            np.exp(np.nanmean(np.log(np.maximum(distance, floor)), axis=-2))
            for distance in (np.hypot(dx, dy), simulated.reshape(n_draws, *rows.shape))
        )
        return cls(observed, predicted)

    @property
    def horizon(self) -> int:
        return len(self.observed)

    def test(self) -> tuple[float, float]:
        """The relative error at the horizon, and its p-value. A mean over runs is close to normal."""
        logs = np.log(self.predicted[:, -1])
        difference = np.log(self.observed[-1]) - logs.mean()
        t = difference / (logs.std(ddof=1) * np.sqrt(1 + 1 / len(logs)))
        return float(np.expm1(difference)), float(2 * special.stdtr(len(logs) - 1, -abs(t)))


def _runs(joined: np.ndarray, horizon: int) -> np.ndarray:
    """[run, step]: rows of consecutive steps. They are as long as leaves enough of them, up to `horizon`."""
    starts = np.flatnonzero(~joined)
    lengths = np.diff(np.r_[starts, len(joined)])
    place = np.arange(len(joined)) - np.repeat(starts, lengths)
    left = np.repeat(lengths, lengths) - place
    for size in range(min(horizon, lengths.max()), 1, -1):
        if (lengths // size).sum() >= _FEWEST_RUNS:
            return np.flatnonzero((place % size == 0) & (left >= size))[:, None] + np.arange(size)
    raise InputError(f"The tracks have fewer than {_FEWEST_RUNS} runs of consecutive steps.")
