"""Small tracks, and a plain fit that shares nothing with the package's likelihood."""

import numpy as np
import pandas as pd
from scipy import special

import ssfbayes as ssf
from ssfbayes.strata.make import remake
from ssfbayes.strata.strata import data_of

CRS = "EPSG:32633"
EAST, NORTH = 500_000.0, 5_000_000.0


def walk(n=60, *, animal="a", mean=100.0, shape=2.0, kappa=1.0, seed=0, east=EAST):
    rng = np.random.default_rng(seed)
    moves = rng.gamma(shape, mean / shape, n + 2) * np.exp(1j * rng.vonmises(0, kappa, n + 2).cumsum())
    return fixes(east + 1j * NORTH + moves.cumsum(), animal)


def fixes(places, animal="a"):
    time = pd.date_range("2020-06-01", periods=len(places), freq="1h", tz="UTC")
    return pd.DataFrame({"id": animal, "time": time, "x": np.real(places), "y": np.imag(places)})


def steps_of(*frames, crs=CRS, **options):
    return ssf.read_tracks(pd.concat(frames or [walk()]), crs=crs).steps("1h", **options)


def write_raster(path, values, transform, crs=CRS):
    import rasterio

    rows, columns = values.shape
    profile = {"height": rows, "width": columns, "count": 1, "dtype": values.dtype, "nodata": -9999}
    with rasterio.open(path, "w", transform=transform, crs=crs, **profile) as raster:
        raster.write(values, 1)
    return path


class Fit:
    """The paper's likelihood over (β, log step parameters, κ or ρ)."""

    def __init__(self, strata, layers, step, turn):
        self.step, self.turn, self.log_weight = step, turn, data_of(strata).log_weight()
        self.length, self.angle = data_of(strata).values(["step_length", "turn_angle"]).values()
        self.layers = [np.nan_to_num(values) for values in data_of(strata).values(layers).values()]

    def loglik(self, theta):
        values = iter(theta)
        score = sum(layer * next(values) for layer in self.layers)
        score = score + self.step.log_density(
            self.length, *(np.exp(next(values)) for _ in self.step.parameters)
        )
        score = score + self.turn.log_density(self.angle, *values)
        return np.sum(
            score[:, 0] - np.log(self.length[:, 0]) - special.logsumexp(score + self.log_weight, axis=1)
        )

    def gradient(self, theta, sizes):
        return np.array([self.loglik(theta + h) - self.loglik(theta - h) for h in np.diag(sizes)]) / (
            2 * sizes
        )

    def maximise(self, start, se):
        """Newton's method with the curvature at the start, which must be near."""
        theta, sizes = np.array(start, float), 0.01 * np.array(se)
        gradient = self.gradient(theta, sizes)
        hessian = (
            np.array([self.gradient(theta + h, sizes) - gradient for h in np.diag(sizes)]) / sizes[:, None]
        )
        for _ in range(30):
            move = np.linalg.solve(hessian, self.gradient(theta, sizes))
            theta -= move
            if np.all(np.abs(move) < sizes / 10):
                return theta, self.loglik(theta)
        raise AssertionError("no convergence")


def remade(strata, **changes):
    """The same steps with new points."""
    return ssf.Strata(remake(data_of(strata), **changes))
