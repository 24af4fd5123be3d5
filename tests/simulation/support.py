"""A model's step density by brute force, from SciPy's distributions and formulas written out by hand."""

import contextlib

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import ssfbayes as ssf

MOVEMENT = {"step_mean": 300, "step_shape": 1.5, "turn_concentration": 0.5}
STEPS = {
    "exponential": lambda m, k: stats.expon(scale=m),
    "gamma": lambda m, k: stats.gamma(k, scale=m / k),
    "weibull": lambda m, k: stats.weibull_min(k, scale=m / special.gamma(1 + 1 / k)),
    "log_normal": lambda m, k: stats.lognorm(k, scale=m * np.exp(-(k**2) / 2)),
    "half_normal": lambda m, k: stats.halfnorm(scale=m * np.sqrt(np.pi / 2)),
    "rayleigh": lambda m, k: stats.rayleigh(scale=m * np.sqrt(2 / np.pi)),
}
TURNS = {
    "uniform": lambda a, c: np.ones_like(a),
    "von_mises": lambda a, c: np.exp(c * np.cos(a) - abs(c)),
    "wrapped_cauchy": lambda a, c: 1 / (1 + c**2 - 2 * c * np.cos(a)),
}


def movement(step="gamma", turn="von_mises", mean=300, shape=1.5, concentration=0.5):
    found = {"step_mean": mean}
    if step in ("gamma", "weibull", "log_normal"):
        found["step_shape"] = shape
    return found if turn == "uniform" else found | {"turn_concentration": concentration}


def selection(**beta):
    return {f"beta_h[{name}]": value for name, value in beta.items()}


def raster(cells, size=50.0, left=0.0, bottom=0.0, **options):
    rows, columns = np.shape(cells)
    y, x = bottom + size * (np.arange(rows)[::-1] + 0.5), left + size * (np.arange(columns) + 0.5)
    return ssf.Layer(xr.DataArray(np.array(cells, float), {"y": y, "x": x}, ("y", "x")), **options)


@contextlib.contextmanager
def warns(code, category=ssf.DataWarning, match=None):
    """As `pytest.warns`, for warnings that must all have this code."""
    with pytest.warns(category, match=match) as caught:
        yield
    assert {one.message.code for one in caught} == {code}


def middle(habitat):
    grid = next(iter(habitat._covariates.values())).source.grid
    return np.reshape(grid.bounds, (2, 2)).mean(axis=0)


def first_steps(tracks, start, heading):
    ends = tracks.to_frame().groupby("id", sort=False).nth(1)
    dx, dy = ends["x"].to_numpy() - start[0], ends["y"].to_numpy() - start[1]
    return np.hypot(dx, dy), (np.arctan2(dy, dx) - heading + np.pi) % (2 * np.pi) - np.pi


def fit_to_quadrature(moves, habitat, start, heading, lengths, turns, log_w, shortest=None, time=None):
    """The p-value of a chi-square test of (lengths, turns) against the density w φ."""
    lowest = shortest or lengths.ppf(1e-6)
    edges = np.unique(np.r_[np.geomspace(lowest, lengths.isf(1e-12), 500), np.linspace(lowest, 3000, 400)])
    length, angle = np.meshgrid((edges[1:] + edges[:-1]) / 2, (np.arange(480) - 239.5) * np.pi / 240)
    x, y = start[0] + length * np.cos(heading + angle), start[1] + length * np.sin(heading + angle)
    points = habitat.sample(x.ravel(), y.ravel(), time=time)
    known = points.notna().all(axis=1).to_numpy()
    points = points.assign(L=length.ravel(), a=angle.ravel(), x=x.ravel(), y=y.ravel())
    logs = np.where(known, log_w(points), -np.inf).reshape(x.shape)
    mass = np.exp(logs - logs.max()) * -np.diff(lengths.sf(edges)) * turns(angle)
    mass /= mass.sum()

    def cuts(marginal):
        return np.unique(np.r_[0, np.searchsorted(np.cumsum(marginal), np.arange(1, 10) / 10)])

    by_angle, by_length = cuts(mass.sum(axis=1)), cuts(mass.sum(axis=0))
    expected = np.add.reduceat(np.add.reduceat(mass, by_angle, 0), by_length, 1) * len(moves[0])
    bins = [np.r_[(by_angle - 240) * np.pi / 240, 4], np.r_[0, edges[by_length[1:]], np.inf]]
    observed = np.histogram2d(moves[1], moves[0], bins)[0]
    large = expected > 10
    observed, expected = (np.r_[v[large], v[~large].sum() + 10] for v in (observed, expected))
    return stats.chisquare(observed, expected).pvalue
