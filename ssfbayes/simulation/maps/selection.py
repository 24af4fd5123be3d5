"""The map of the habitat selection function w.

Only ratios of w have a meaning, so each cell c holds log w(c; β) − meanₖ log w(k; β), the mean being over the
map. That is worked out as [cell, 1 + draw], for the central β and for each draw, a few cells at a time.
"""

import math
import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from pyproj import CRS

from ssfbayes.crs import Bounds, extent, lattice, move
from ssfbayes.errors import InputError, checks_keywords, whole_number
from ssfbayes.habitat import Habitat
from ssfbayes.inference.results.public import Estimate, Posterior
from ssfbayes.machine.memory import chunks
from ssfbayes.model import Model
from ssfbayes.seeds import Seed, as_generator
from ssfbayes.simulation import options
from ssfbayes.simulation.factorisation import columns_of_products
from ssfbayes.simulation.maps.grid import Mesh, check_path
from ssfbayes.simulation.options import Covariates, ParameterValues, Times
from ssfbayes.simulation.process import Process
from ssfbayes.simulation.scenario import Scenario
from ssfbayes.terms.formula.columns import Columns

if TYPE_CHECKING:
    import xarray as xr

_SIDE = 2048  # cells, by default at most


@checks_keywords
def selection_map(
    fit: Estimate | Posterior | Model,
    habitat: Habitat | None = None,
    *,
    parameters: ParameterValues | None = None,
    state: str | None = None,
    animal: str | None = None,
    new_animal: bool = False,
    covariates: Covariates | None = None,
    time: Times | None = None,
    bounds: Sequence[float] | np.ndarray | None = None,
    resolution: float | None = None,
    n_draws: int = 200,
    seed: Seed = 0,
    path: str | os.PathLike[str] | None = None,
) -> "xr.Dataset":
    """Map the habitat selection function w.

    The ratio of w in two cells says how much likelier a step is to end in one than in the other, where both
    are equally easy to reach. It does not say where the animal spends its time: `utilization` does.

    Parameters
    ----------
    fit, habitat, parameters, animal, new_animal
        As in `simulate`.
    state : str
        For a model with states: the one to map. In a state that selects no layer, w is 1 everywhere.
    covariates : dict, optional
        One value of each variable that interacts with a layer, such as `night`, `forage_start` or
        `step_length`.
    time : optional
        When to read layers that are time series.
    bounds : (left, bottom, right, top), optional
        In `fit.strata.crs`, or for a Model the habitat's CRS. By default, the study region.
    resolution : float, optional
        The side of a cell in metres. By default the map has the finest raster's cells and CRS, thinned to
        at most 2,048 a side. Layers are read at the cells' centres.
    n_draws : int
        Draws of the coefficients, for `log_w_sd`.
    seed : int or numpy.random.Generator
    path : str or path, optional
        Also write a GeoTIFF, with one band a variable.

    Returns
    -------
    xarray.Dataset
        `w`, `log_w` and `log_w_sd`, NaN outside the study region. Only differences of log w have a meaning,
        so each is taken from the mean over the map. `attrs["crs"]` is the CRS.

    Examples
    --------
    >>> list(ssf.selection_map(fit, resolution=500, path="w.tif"))
    ['w', 'log_w', 'log_w_sd']
    """
    scenario = Scenario(
        fit=fit, habitat=habitat, parameters=parameters, rng=as_generator(seed), shared=True,
        n_paths=whole_number("n_draws", n_draws, 2), animal=animal, new_animal=new_animal,
        covariates=covariates, state=state,
    )  # fmt: skip
    process = scenario.process
    terms, places = process.design.habitat, {*process.layers, "x", "y"}
    check_path(path, process)
    own = process.habitat.crs if scenario.given and process.habitat else process.crs
    mesh = _mesh(process, _box(process, bounds, own), resolution)
    when = None if time is None else options.times(time, 1, "time")
    beta = np.vstack([scenario.central(), scenario.coefficients(n_draws)])[:, : process.design.n_habitat]

    if isinstance(terms, Columns):  # a term with no layer is the same everywhere, and needs no values
        kept = [column for column in range(len(terms.names)) if terms.variables_of(column) & places]
        terms, beta = columns_of_products(terms, [terms._products[column] for column in kept]), beta[:, kept]
    if not any(places.intersection(one.design.habitat.variables) for one in process.whole.states):
        raise InputError("The model has no habitat layer in its formula, so w is the same everywhere.")
    needed = tuple(name for name in terms.variables if name not in places)
    allowed = tuple(name for name in process.whole.variables if name not in places)
    fixed = scenario.covariates_of(scenario.steps_of_animal()[:1], needed, allowed)

    # The layers are read in one request, so that no block of a large raster is decoded twice.
    all_x, all_y = (centres.reshape(-1, 1) for centres in np.meshgrid(mesh.x, mesh.y))
    layers, in_region = process.sample(all_x, all_y, when, mesh.crs, once=True)
    layers = {name: values for name, values in layers.items() if name in terms.variables}

    def draws_at(cells: slice) -> tuple[np.ndarray, np.ndarray]:
        """Which of these cells are in the study region, and [cell, draw] of log w in them."""
        x, y, inside = all_x[cells], all_y[cells], in_region[cells]
        data = {**fixed, **{name: values[cells] for name, values in layers.items()}}
        if {"x", "y"}.intersection(terms.variables):
            data["x"], data["y"] = move(x, y, mesh.crs, process.crs)
        with np.errstate(all="ignore"):
            if not places.intersection(terms.variables):
                log_w = np.zeros((len(x), len(beta)))
            elif isinstance(terms, Columns):
                log_w = np.hstack(terms.evaluate(data, inside)) @ beta.T
            else:
                log_w = terms.log_w_and_gradient(data, beta)[0]
        inside = process.defined(np.isfinite(log_w[:, 0]), inside[:, 0])
        return inside, log_w[inside]

    parts = list(chunks(mesh.size, max(1, len(beta) // 16)))
    total, count = np.zeros(len(beta)), 0
    for _, values in map(draws_at, parts):
        total, count = total + values.sum(axis=0), count + len(values)
    if not count:
        raise InputError("No cell of the map has data in every layer. Check bounds=, resolution= and time=.")
    log_w, spread = np.full((2, mesh.size), np.nan)
    for cells in parts:
        inside, values = draws_at(cells)
        values -= total / count
        log_w[cells][inside] = values[:, 0]
        spread[cells][inside] = (values[:, 1:] - values[:, 1:2]).std(axis=1, ddof=1)
    with np.errstate(over="ignore"):
        maps = {
            "w": (np.exp(log_w), "habitat selection w, relative to its geometric mean over the map"),
            "log_w": (log_w, "log w, less its mean over the map"),
            "log_w_sd": (spread, "standard deviation of log_w"),
        }
    return mesh.dataset(maps, {"subject": scenario.subject, "state": state}, path)


def _box(process: Process, bounds: Sequence[float] | np.ndarray | None, crs: CRS | None) -> Bounds:
    """In the process's plane."""
    if bounds is None:
        if process.bounds is None:
            raise InputError("No raster says what to map. Give bounds=(left, bottom, right, top).")
        return process.bounds
    try:
        left, bottom, right, top = map(float, bounds)
        if -np.inf < left < right < np.inf and -np.inf < bottom < top < np.inf:
            return extent(*move(*lattice((left, bottom, right, top), 21), crs, process.crs)) or _box(
                process, (), crs
            )
    except (TypeError, ValueError):
        pass
    raise InputError(f"bounds must be (left, bottom, right, top) in the fit's coordinates, not {bounds!r}.")


def _mesh(process: Process, box: Bounds, resolution: float | None) -> Mesh:
    finest = process.habitat._grid(box, process.crs) if process.habitat and resolution is None else None
    if finest is None or finest[0].b or finest[0].d:
        return Mesh.over(box, process, resolution, _SIDE // 4)
    cell, (rows, columns), crs = finest
    # An odd number, so that a centre is still the centre of one of the raster's cells.
    every = math.ceil(max(rows, columns) / _SIDE) // 2 * 2 + 1
    left, top = min(cell.c, cell.c + cell.a * columns), max(cell.f, cell.f + cell.e * rows)
    shape = math.ceil(rows / every), math.ceil(columns / every)
    return Mesh(left, top, abs(cell.a) * every, abs(cell.e) * every, shape, crs or process.crs)
