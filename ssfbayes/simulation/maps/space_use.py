"""Where an animal spends its time, by simulation.

With z[i, t] the position of path i after t steps, the utilization of cell c is

    u[c] = (the number of (i, t) with z[i, t] in c) / (the number of all (i, t)).

Transient use counts every step from the start. The steady state counts the second half of each path, by which
time a path should have forgotten its start. Convergence is judged by the total variation distance
½ Σ |u₁[c] − u₂[c]| between the maps of two halves of the paths.

`visits` is [path, step], and holds cell numbers: `mesh.size` once a path is stuck, and one more for a step in
a state that is not counted. Maps are [cell]. Source: Signer, Fieberg & Avgar (2017), Estimating utilization
distributions from fitted step-selection functions, Ecosphere.
"""

import os
from dataclasses import fields, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ssfbayes.crs import CRSLike, extent
from ssfbayes.errors import FitWarning, InputError, checks_keywords, unknown, warn, whole_number
from ssfbayes.habitat import Habitat
from ssfbayes.habitat.sources.series import Series
from ssfbayes.inference.results.public import Estimate, Posterior
from ssfbayes.machine.memory import require_memory
from ssfbayes.model import Model
from ssfbayes.seeds import Seed, as_generator
from ssfbayes.simulation.maps.grid import Mesh, cell_size, check_path
from ssfbayes.simulation.options import Covariates, Duration, ParameterValues, Times
from ssfbayes.simulation.process import Paths, Process, Walkers
from ssfbayes.simulation.scenario import Scenario
from ssfbayes.simulation.simulator import Simulator
from ssfbayes.simulation.tracks import PATHS_STUCK, stuck_message
from ssfbayes.terms.state_names import state_number

if TYPE_CHECKING:
    import xarray as xr

TOLERATED = 0.1  # the disagreement above which a map is not trusted
NOT_CONVERGED = "utilization-not-converged"  # the code of the warning that says so
_SIDE = 50  # cells, by default at most
_FIRST_STEPS, _MOST_STEPS = 1000, 16_000
_FIRST_PATHS, _MOST_PATHS, _MOST_FIXES = 1000, 64_000, 2**23
_BLOCK = 2**20  # steps held at a time


@checks_keywords
def utilization(
    fit: Estimate | Posterior | Model,
    habitat: Habitat | None = None,
    *,
    kind: str = "steady",
    parameters: ParameterValues | None = None,
    state: str | None = None,
    n_steps: int | None = None,
    n_paths: int | None = None,
    n_draws: int = 50,
    animal: str | None = None,
    new_animal: bool = False,
    start: ArrayLike | None = None,
    crs: CRSLike | None = None,
    heading: ArrayLike | None = None,
    start_time: Times | None = None,
    covariates: Covariates | None = None,
    interval: Duration | None = None,
    min_length: float | None = None,
    resolution: float | None = None,
    seed: Seed = None,
    path: str | os.PathLike[str] | None = None,
) -> "xr.Dataset":
    """Estimate the utilization distribution, the share of time spent in each cell, by simulating paths.

    Parameters
    ----------
    fit, habitat, parameters, animal, new_animal, start, crs, heading, start_time, interval, min_length, seed
        As in `simulate`.
    kind : "steady" or "transient"
        "steady" is use in the long run, over the whole study region. Half of the paths begin at `start` and
        half anywhere in the region, and the first half of each path is discarded. "transient" is use during
        the first `n_steps` steps from `start`.
    state : str, optional
        For a model with states: count only the ends of steps in this one, to map where the animal rests, say.
        The paths change state in either case, and by default all their steps count.
    n_steps : int, optional
        Steps a path; "transient" needs it. For "steady" the default is 1,000, doubled up to 16,000 until the
        map has converged (where steps are exact draws, which are quick).
    n_paths : int, optional
        Rounded up to a multiple of 4 × `n_draws`. The default is 1,000, which "transient" doubles in the same
        way, up to 64,000 paths or 8 million steps in all.
    n_draws : int
        Draws of the coefficients, which share the paths. At most a quarter of `n_paths` are used.
    covariates : dict, optional
        One value of each track column that the model uses.
    resolution : float, optional
        The side of a cell in metres. By default the map is at most 50 cells across. Finer maps need
        more paths.
    path : str or path, optional
        Also write a GeoTIFF, with one band a variable.

    Returns
    -------
    xarray.Dataset
        `utilization` sums to one, and is NaN outside the study region. `sd` is its standard deviation among
        draws of the coefficients, and `mcse` its simulation error. `attrs["disagreement"]` is the share of
        use that two halves of the paths place differently: 0 is perfect, and above 0.1 there is a warning
        and `attrs["converged"]` is 0. For "steady" they are the halves that began differently.

    Examples
    --------
    >>> use = ssf.utilization(fit, kind="transient", n_steps=50, resolution=2000, seed=1)
    >>> round(float(use["utilization"].sum()), 6)
    1.0
    """
    if kind not in ("steady", "transient"):
        raise unknown("kind", kind, ["steady", "transient"])
    if kind == "transient" and n_steps is None:
        raise InputError("Transient use is over a number of steps from the start. Give n_steps=.")
    n_steps = None if n_steps is None else whole_number("n_steps", n_steps)
    may_add_paths = n_paths is None
    n_paths = _FIRST_PATHS if n_paths is None else whole_number("n_paths", n_paths, 8)
    n_draws = min(whole_number("n_draws", n_draws, 2), n_paths // 4)
    each = 4 * -(-n_paths // (4 * n_draws))
    scenario = Scenario(
        fit=fit, habitat=habitat, parameters=parameters, rng=as_generator(seed), n_paths=each * n_draws,
        animal=animal, new_animal=new_animal, start=start, crs=crs, heading=heading, start_time=start_time,
        covariates=covariates, interval=interval, min_length=min_length,
    )  # fmt: skip
    process, simulator = scenario.process, Simulator(scenario.process)
    counted = None if state is None else state_number(scenario.model.states, state)
    check_path(path, process)
    if resolution is not None:
        cell_size(resolution)
    if kind == "steady":
        _require_steady_state(process)
    walkers = scenario.walkers(repeat=each)

    if n_steps is not None and kind == "transient":
        visits, mesh = _transient(
            scenario, simulator, walkers, n_steps, n_draws, resolution, may_add_paths, counted
        )
    else:
        mesh = Mesh.over(process.bounds or (0, 0, 0, 0), process, resolution, _SIDE)
        visits, n_steps = _steady(scenario, simulator, walkers, mesh, n_steps, counted)
    if (stuck := int(np.count_nonzero(visits[:, -1] == mesh.size))) and (visits == mesh.size).all():
        raise InputError(stuck_message(stuck, len(visits)))
    if (visits >= mesh.size).all():
        raise InputError(f"No simulated step was in the state {state!r}. Raise n_paths or n_steps.")
    if stuck:
        warn(stuck_message(stuck, len(visits)) + " The map counts their steps until then.", code=PATHS_STUCK)

    mean, spread, error = _moments(visits, mesh, n_draws)
    if (walkers.coefficients == walkers.coefficients[0]).all():
        spread[:] = 0
    disagreement, noise = _disagreement(visits, mesh, 1), _disagreement(visits, mesh, 2)
    if disagreement > TOLERATED:
        warn(_advice(kind, disagreement, noise, n_steps, len(visits)), FitWarning, code=NOT_CONVERGED)
    x, y = np.meshgrid(mesh.x, mesh.y)
    outside = (mean == 0) & ~process.sample(x, y, walkers.time[0, 0])[1].ravel()
    for values in (mean, spread, error):
        values[outside] = np.nan
    maps = {
        "utilization": (
            mean,
            f"{'steady-state' if kind == 'steady' else kind} utilization (share of time a cell)",
        ),
        "sd": (spread, "standard deviation of utilization among draws of the coefficients"),
        "mcse": (error, "simulation error of utilization"),
    }
    attrs: dict[str, object] = {"subject": scenario.subject, "state": state, "kind": kind, "n_steps": n_steps}
    attrs |= {
        "n_paths": len(visits),
        "n_draws": n_draws,
        "n_stuck": stuck,
        "sampling": simulator.describe_accuracy(),
    }
    attrs |= {"disagreement": disagreement, "noise": noise, "converged": int(disagreement <= TOLERATED)}
    return mesh.dataset(maps, attrs, path)


def _require_steady_state(process: Process) -> None:
    if process.habitat is None or process.bounds is None:
        raise InputError(
            "No raster limits the study region, so paths may wander for ever and have no steady state. Add a "
            "raster that has data in the region, or use kind='transient'."
        )
    for name, layer in process.habitat._covariates.items():
        if isinstance(layer.source, Series):
            raise InputError(
                f"The layer {name!r} changes with time, so there is no steady state. Give a Habitat with one "
                "of its maps, or use kind='transient'."
            )


def _transient(
    scenario: Scenario,
    simulator: Simulator,
    walkers: Walkers,
    n_steps: int,
    n_draws: int,
    resolution: float | None,
    may_grow: bool,
    counted: int | None,
) -> tuple[np.ndarray, Mesh]:
    """The cells visited by each path, with a draw's paths in a row, and a mesh that holds them all."""
    batches = [simulator.run(walkers, n_steps, scenario.rng)]
    while True:
        paths = Paths(
            *(_by_draw([getattr(one, field.name) for one in batches], n_draws) for field in fields(Paths))
        )
        mesh = Mesh.over(extent(paths.x, paths.y) or (0, 0, 0, 0), scenario.process, resolution, _SIDE)
        visits = _visits(paths, mesh, counted)
        affordable = (
            simulator.why_approximate is None
            and 2 * len(visits) <= _MOST_PATHS
            and 2 * paths.x.size <= _MOST_FIXES
        )
        if not (may_grow and affordable and _disagreement(visits, mesh, 1) > TOLERATED):
            return visits, mesh
        for _ in range(len(batches)):
            others = replace(scenario.walkers(len(walkers) // n_draws), coefficients=walkers.coefficients)
            batches.append(simulator.run(others, n_steps, scenario.rng))


def _by_draw(batches: list[np.ndarray], n_draws: int) -> np.ndarray:
    """The batches' [path, step] in one array, with a draw's paths in a row."""
    return np.hstack([one.reshape(n_draws, -1) for one in batches]).reshape(-1, batches[0].shape[1])


def _visits(paths: Paths, mesh: Mesh, counted: int | None) -> np.ndarray:
    visits = mesh.cells(paths.x[:, 1:], paths.y[:, 1:])
    if counted is not None:
        visits[(paths.state != counted) & (visits < mesh.size)] = mesh.size + 1
    return visits


def _steady(
    scenario: Scenario,
    simulator: Simulator,
    walkers: Walkers,
    mesh: Mesh,
    asked: int | None,
    counted: int | None,
) -> tuple[np.ndarray, int]:
    """The cells visited in the second half of each path, and the paths' length."""
    x, y = walkers.x.copy(), walkers.y.copy()
    x[1::2], y[1::2] = scenario.uniform_points(walkers.time[1::2, 0])
    walkers = replace(walkers, x=x, y=y)

    def walk(n_steps: int) -> np.ndarray:
        nonlocal walkers
        visits, block = np.empty((len(x), n_steps), np.int32), max(64, _BLOCK // len(x))
        for first in range(0, n_steps, block):
            count = min(block, n_steps - first)
            paths = simulator.run(walkers, count, scenario.rng)
            visits[:, first : first + count] = _visits(paths, mesh, counted)
            assert scenario.process.interval is not None
            time = walkers.time + count * scenario.process.interval.to_timedelta64()
            heading = walkers.heading + paths.turn_angle.sum(axis=1)
            walkers = replace(
                walkers,
                x=paths.x[:, -1],
                y=paths.y[:, -1],
                heading=heading,
                time=time,
                last_state=paths.state[:, -1],
            )
        return visits

    length = asked or _FIRST_STEPS
    what = f"{len(x):,} paths of {length:,} steps"
    require_memory(4 * len(x) * length, what, "Give a smaller n_paths= or n_steps=.")
    walk(length // 2)
    visits = walk(length - length // 2)
    may_grow = asked is None and simulator.why_approximate is None
    while may_grow and length < _MOST_STEPS and _disagreement(visits, mesh, 1) > TOLERATED:
        require_memory(8 * len(x) * length, f"{len(x):,} paths that long", "Give n_steps=, or fewer paths.")
        visits, length = walk(length), 2 * length
    return visits, length


def _shares(visits: np.ndarray, mesh: Mesh) -> np.ndarray:
    counts = np.bincount(visits.ravel(), minlength=mesh.size)[: mesh.size]
    return counts / max(int(counts.sum()), 1)


def _disagreement(visits: np.ndarray, mesh: Mesh, bit: int) -> float:
    """The total variation between two halves of the paths: by how they began (bit 1), or alike (bit 2)."""
    half = np.arange(len(visits)) & bit > 0
    return float(np.abs(_shares(visits[half], mesh) - _shares(visits[~half], mesh)).sum() / 2)


def _moments(visits: np.ndarray, mesh: Mesh, n_draws: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The map, its standard deviation among draws, and its standard error.

    Two independent halves of a draw's paths have only the draw in common, so their covariance is the
    variance among draws without the simulation's noise.
    """
    first, second, products, squares = np.zeros((4, mesh.size))
    for own in np.split(visits, n_draws):
        half = np.arange(len(own)) & 2 > 0
        a, b = _shares(own[half], mesh), _shares(own[~half], mesh)
        first, second, products, squares = first + a, second + b, products + a * b, squares + (a + b) ** 2 / 4
    between = (products - first * second / n_draws) / (n_draws - 1)
    total = (squares - (first + second) ** 2 / 4 / n_draws) / (n_draws - 1)
    return _shares(visits, mesh), np.sqrt(np.maximum(between, 0)), np.sqrt(np.maximum(total, 0) / n_draws)


def _advice(kind: str, disagreement: float, noise: float, n_steps: int, n_paths: int) -> str:
    found = (
        f"The {kind} utilization has not converged: two halves of the paths place {disagreement:.0%} of it "
        "differently."
    )
    if kind == "steady" and disagreement > 1.25 * noise:
        return (
            f"{found} After {n_steps:,} steps the paths still remember where they began. Raise n_steps, or "
            "crop the habitat to the area of interest; if parts of it are cut off from each other, use "
            "kind='transient'."
        )
    enough = int(np.ceil(1.2 * n_paths * (disagreement / TOLERATED) ** 2 / 100) * 100)
    return (
        f"{found} That is simulation noise. Raise n_paths to about {enough:,}, or give a larger resolution=."
    )
