"""Where one step may end: w, φ and their product, as in Figure 1 of Michelot et al. (2024).

A step of length L and turn α ends at y with the density, per m²,

    p(y) = w(y) φ(y) / ∫ w(z) φ(z) dz,    φ(y) = f(L) g(α) / L,

where f and g are the step and turn families. The integral and each cell's mean come from one Gauss-Legendre
rule over the plane. Its arrays are [node], and the maps are [cell].
"""

import math
import os
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ssfbayes.crs import CRSLike
from ssfbayes.distributions.numerical import gauss_rule
from ssfbayes.distributions.turns import wrap_angle
from ssfbayes.errors import InputError, checks_keywords, whole_number
from ssfbayes.habitat import Habitat
from ssfbayes.inference.results.public import Estimate, Posterior
from ssfbayes.model import Model
from ssfbayes.seeds import Seed, as_generator
from ssfbayes.simulation import options
from ssfbayes.simulation.maps.grid import Mesh, cell_size, check_path
from ssfbayes.simulation.options import Covariates, ParameterValues, Times
from ssfbayes.simulation.process import Process
from ssfbayes.simulation.scenario import Scenario

if TYPE_CHECKING:
    import xarray as xr

_HALF = 50  # cells from the start to the map's edge, by default


@checks_keywords
def redistribution_kernel(
    fit: Estimate | Posterior | Model,
    habitat: Habitat | None = None,
    *,
    parameters: ParameterValues | None = None,
    state: str | None = None,
    animal: str | None = None,
    new_animal: bool = False,
    start: ArrayLike | None = None,
    crs: CRSLike | None = None,
    heading: float | None = None,
    start_time: Times | None = None,
    covariates: Covariates | None = None,
    min_length: float | None = None,
    radius: float | None = None,
    resolution: float | None = None,
    n_draws: int = 100,
    seed: Seed = 0,
    path: str | os.PathLike[str] | None = None,
) -> "xr.Dataset":
    """Map the density of the next step's end, with its two factors: selection w and the movement kernel φ.

    Parameters
    ----------
    fit, habitat, parameters, animal, new_animal, crs, start_time, covariates, min_length
        As in `simulate`.
    state : str
        For a model with states: the one in which the step is taken.
    start : (x, y), optional
        By default the start of the middle observed step, with its heading and time; for a Model, the middle
        of the map.
    heading : float, optional
        The direction of arrival at a `start` that you give, in radians anticlockwise from east; by default 0.
    radius : float, optional
        From the start to the map's edge, in metres. By default, the length that 1% of φ's steps exceed.
    resolution : float, optional
        The side of a cell in metres: by default a 50th of `radius`.
    n_draws : int
        Draws of the coefficients, over which the maps are averaged.
    seed : int or numpy.random.Generator
    path : str or path, optional
        Also write a GeoTIFF, with one band a variable.

    Returns
    -------
    xarray.Dataset
        Means over each cell of `w`, `phi` and `density` (both per m²), and `density_sd` among draws. w is
        scaled so that w φ is the density, and is NaN outside the study region. `attrs` holds `x_start`,
        `y_start`, `heading`, `start_time`, `crs`, and `probability`: the chance that the step ends on the
        map.

    Examples
    --------
    >>> kernel = ssf.redistribution_kernel(fit, n_draws=10)
    >>> round(float(kernel["density"].sum()) * kernel.attrs["resolution"] ** 2, 1)
    1.0
    """
    scenario = Scenario(
        fit=fit, habitat=habitat, parameters=parameters, rng=as_generator(seed), shared=True,
        n_paths=whole_number("n_draws", n_draws, 2), animal=animal, new_animal=new_animal, start=start,
        crs=crs, heading=heading, start_time=start_time, covariates=covariates, min_length=min_length,
        state=state,
    )  # fmt: skip
    process = scenario.process
    check_path(path, process)
    step, turn = process.families
    if step is None or turn is None:
        raise InputError(
            "An empirical kernel is a set of observed steps, and has no density to map. Use ssf.simulate "
            "with n_steps=1, or make the strata with a proposal of step and turn families."
        )
    walkers = scenario.walkers()
    if (walkers.coefficients == walkers.coefficients[0]).all():
        walkers = walkers[:1]
    data = process.step_data(walkers)
    lengths, turns = process.kernel(walkers, data)
    if not process.design.step and any(
        np.ptp(v[scenario.steps_of_animal()]) for v in _known_kernel_parameters(process)
    ):
        raise InputError("The known movement kernel differs among animals. Choose one with animal=.")
    typical = {name: np.median(values) for name, values in lengths.items()}
    kept = np.broadcast_to(1 - step.cdf(process.min_length, **lengths), (len(walkers), 1))
    if radius is None:
        radius = float(step.ppf(1 - 0.01 * np.median(kept), **typical))
    radius = options.metres("radius", radius)
    size = radius / _HALF if resolution is None else cell_size(resolution)
    half, (x0, y0) = max(1, math.ceil(radius / size - 1e-9)), (walkers.x[0], walkers.y[0])
    mesh = Mesh(x0 - half * size, y0 + half * size, size, size, (2 * half, 2 * half), process.crs)

    furthest = 2 * float(step.ppf(1 - 1e-9 * np.median(kept), **typical))
    dx, dy, area, cell = _quadrature(mesh, furthest)
    length, angle = np.hypot(dx, dy), wrap_angle(np.arctan2(dy, dx) - walkers.heading[0])
    layers, inside = process.sample(x0 + dx, y0 + dy, walkers.time[0, 0])
    points = {**layers, "x": x0 + dx, "y": y0 + dy, "step_length": length, "turn_angle": angle}
    points |= {name: values[0] for name, values in data.items()}

    def cell_means(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values * area, mesh.size + 1)[:-1] / size**2

    w, phi, density, squares = np.zeros((4, mesh.size))
    for draw, coefficients in enumerate(walkers.coefficients):
        log_phi = step.log_density(length, **{name: v[draw] for name, v in lengths.items()}) - np.log(length)
        log_phi += turn.log_density(angle, **{name: v[draw] for name, v in turns.items()}) - np.log(
            kept[draw]
        )
        log_phi[length < process.min_length] = -np.inf
        log_w = process.log_w(points, coefficients, inside)
        if not np.isfinite(top := np.max(log_w + log_phi)):
            raise InputError("No place with habitat data is within reach of this start. Choose another.")
        product = np.exp(log_w + log_phi - top)
        total = product @ area
        own = cell_means(product) / total
        w += cell_means(np.exp(np.minimum(log_w - top, 600))) / total
        phi, density, squares = phi + cell_means(np.exp(log_phi)), density + own, squares + own**2

    count = len(walkers)
    w, phi, density, covered = w / count, phi / count, density / count, cell_means(inside)
    variance = np.maximum(squares - count * density**2, 0) / max(count - 1, 1)
    maps = {
        "w": (w / np.where(covered > 0, covered, np.nan), "habitat selection w"),
        "phi": (phi, "movement kernel φ (per m²)"),
        "density": (density, "step density w φ (per m²)"),
        "density_sd": (np.sqrt(variance), "standard deviation of the step density (per m²)"),
    }
    attrs = {"subject": scenario.subject, "state": state, "x_start": float(x0), "y_start": float(y0)}
    attrs |= {"heading": float(walkers.heading[0]), "start_time": f"{walkers.time[0, 0].astype('M8[s]')}Z"}
    return mesh.dataset(maps, attrs | {"probability": float(density.sum() * size**2)}, path)


def _known_kernel_parameters(process: Process) -> list[np.ndarray]:
    """The known kernel's parameters, one value a step."""
    assert process.strata is not None and process.strata.proposal is not None
    proposal = process.strata.proposal
    return [np.broadcast_to(proposal._array(key), len(process.strata)) for key in proposal._given]


def _quadrature(mesh: Mesh, furthest: float) -> tuple[np.ndarray, ...]:
    """Points of the plane, from the mesh's middle, with their areas and cells (`mesh.size` beyond it).

    Frames of squares halve towards the start, where φ may be infinite, and double beyond the map.
    """
    half, size = mesh.shape[0] // 2, mesh.width
    split = math.ceil(_HALF / half)  # a coarse map must still resolve the habitat within its cells
    frames = [(size / split, half * split, split, 3)]
    frames += [(size / 2**level, 2, 1, 3) for level in range(1, 41)]
    # Squares that divide the cells near the start serve maps whose cells are wider than the steps.
    frames[1:7] = [(size / 16 / 2**level, 16, 8, 2) for level in range(6)]
    beyond = max(1, math.ceil(math.log2(furthest / (half * size))))
    frames += [(half * size * 2**level / 16, 32, 16, 2) for level in range(beyond)]
    parts = []
    for side, outer, inner, order in frames:
        i, j = np.mgrid[-outer:outer, -outer:outer]
        framed = np.maximum(np.abs(i + 0.5), np.abs(j + 0.5)) > inner
        nodes, weights = gauss_rule(order)
        dx, dy = i[framed, None, None] + nodes[:, None], j[framed, None, None] + nodes
        parts.append(
            np.reshape(
                np.broadcast_arrays(dx * side, dy * side, np.outer(weights, weights) * side**2), (3, -1)
            )
        )
    dx, dy, area = np.hstack(parts)
    row, column = half - 1 - np.floor(dy / size), half + np.floor(dx / size)
    on_map = np.maximum(np.abs(dx), np.abs(dy)) < half * size
    return dx, dy, area, np.where(on_map, row * 2 * half + column, mesh.size).astype(np.int64)
