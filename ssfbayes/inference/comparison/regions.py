"""Do fits of the same steps share their study region?

A step's density is normalised over the places where every layer has data. If those hold a share s of the
kernel, the step's log-likelihood gains −log s, whatever the layers say. So a layer of noise that is clipped
to the animals' range wins any comparison. The gain is measured here with a rough kernel, at one fit's points
under both regions where that can be done, so that it has no integration error.
"""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from itertools import combinations

import numpy as np

from ssfbayes.errors import DataWarning, InputError, listing
from ssfbayes.inference.results.fit import Fit
from ssfbayes.strata.columns import is_missing
from ssfbayes.strata.covariates import sample
from ssfbayes.strata.data import StrataData

_HARMLESS = 0.5  # in log-likelihood, so 1 in AIC
_MOST_POINTS = 1_000_000
_NOISE_ALLOWED, _BIAS_ALLOWED = 4.0, 0.25  # where each region is known only at its own fit's points


def require_same_region(fits: Mapping[str, Fit]) -> None:
    """The fits are of the same steps. With a known kernel they have the same points and region already."""
    distinct = {id(fit.strata): name for name, fit in fits.items() if fit.has_kernel}
    for first, second in combinations(distinct.values(), 2):
        gains = _gains(fits[first].strata, fits[second].strata)
        if np.abs(gains).sum() > _HARMLESS:
            smaller, larger = (first, second) if gains.sum() > 0 else (second, first)
            raise InputError(
                f"{first!r} and {second!r} were fitted on different study regions, so they cannot be "
                f"compared. A place with no data in any one layer is out of the animals' reach. That rules "
                f"out places for {smaller!r} that are open to {larger!r}, which is worth about "
                f"{np.maximum(gains * np.sign(gains.sum()), 0).sum():.1f} in log-likelihood whatever the "
                "layers say. Give every fit the same layers, even those that its formula leaves out"
                f"{_cure(fits, smaller)}"
            )


def _cure(fits: Mapping[str, Fit], smaller: str) -> str:
    needed = {name for fit in fits.values() for name in fit.layout.design.variables}
    method = {"nuts": "sample", "map": "find_map", "mle": "find_mle"}[fits[smaller].method]
    again = f"fits = {{name: fit.model.{method}(strata) for name, fit in fits.items()}}"
    for name in (smaller, *fits):
        if needed <= set(fits[name].strata.names):
            return f": strata = fits[{name!r}].strata; {again}"
    layers = dict.fromkeys(layer for fit in fits.values() for layer in fit.strata.layers)
    return f". With one habitat of {listing(layers)}: strata = ssf.make_strata(steps, habitat); {again}"


def _gains(a: StrataData, b: StrataData) -> np.ndarray:
    """Terms that add up to the log-likelihood that `a` gains over `b` from its region alone."""
    if a.held_habitat is not None and a.held_habitat is b.held_habitat:
        return np.zeros(1)
    every = 1 + len(a) * max(a.n_points, b.n_points) // _MOST_POINTS
    try:
        a, b = (one.subset(slice(None, None, every)) for one in (a, b))
    except InputError:  # the points were on a cluster, and the layers to make them again are gone
        if a.habitat_description == b.habitat_description:
            return np.zeros(1)
        raise
    own, other = _share(a, a.in_region), _share(b, b.in_region)
    if (own == 1).all() and (other == 1).all():
        return np.zeros(1)
    for sign, points, region, share in ((1, a, b, own), (-1, b, a, other)):
        if (inside := _inside(points, region)) is not None:
            return sign * every * np.log(_share(points, inside) / share)
    # Shares, unlike their logs, are nearly unbiased whatever the number of points.
    gains = other - own
    allowed = _NOISE_ALLOWED * np.sqrt((gains**2).sum()) + _BIAS_ALLOWED * (1 - own).sum()
    return np.array([every * gains.sum() if abs(gains.sum()) > allowed else 0.0])


def _share(strata: StrataData, inside: np.ndarray) -> np.ndarray:
    """Each step's share of an exponential kernel that is inside. The observed point always is."""
    assert strata.weights is not None
    length = strata.numbers("step_length")
    log_mass = strata.weights - length / length[:, 0].mean()
    log_mass = np.where(_real(strata) & np.isfinite(log_mass), log_mass, -np.inf)
    mass = np.exp(log_mass - log_mass.max(axis=1, keepdims=True))
    return np.maximum((mass * inside).sum(axis=1) / mass.sum(axis=1), 1 / strata.sizes)


def _real(strata: StrataData) -> np.ndarray:
    return np.arange(strata.n_points) < strata.sizes[:, None]


def _inside(points: StrataData, region: StrataData) -> np.ndarray | None:
    """Which of the points of some strata are in the region of others. None if that cannot be known."""
    if points.n_points == region.n_points and all(
        np.allclose(points.numbers(name), region.numbers(name), rtol=1e-5, atol=1e-5, equal_nan=True)
        for name in ("step_length", "turn_angle")
    ):
        return region.in_region
    if not (region.made and points.made):
        return None
    # The layers gave their warnings when the strata were made. Those of a saved fit may be gone.
    with suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        x, y = points.numbers("x"), points.numbers("y")
        layers = sample(region.habitat, points.table, slice(None), x, y, region.crs)
        return np.all([_real(points), *(~is_missing(values) for values in layers.values())], axis=0)
    return None
