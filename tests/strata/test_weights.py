"""Every method's weights, against integrals from SciPy."""

import numpy as np
import pytest
from affine import Affine
from scipy import integrate, stats

import ssfbayes as ssf
from ssfbayes.strata.strata import data_of
from tests.distributions.test_own_families import ParetoTail, Veering
from tests.strata.support import EAST, NORTH, fixes, steps_of, walk, write_raster

LENGTHS, TURNS = stats.gamma(4, scale=20), stats.vonmises(1.5)
SLOPE = 0.005  # w = exp(SLOPE × metres east of the start)
OWN = ssf.Proposal(ParetoTail, Veering)


@pytest.fixture(scope="module")
def raster(tmp_path_factory):
    transform = Affine(10, 0, EAST - 3000, 0, -10, NORTH + 3000)
    path = tmp_path_factory.mktemp("rasters") / "flat.tif"
    return ssf.Habitat({"flat": write_raster(path, np.ones((600, 600), "float32"), transform)})


def integrals(strata):
    v = data_of(strata).values(["x", "x_start", "step_length", "turn_angle"])
    integrand = (
        SLOPE * (v["x"] - v["x_start"]) + LENGTHS.logpdf(v["step_length"]) + TURNS.logpdf(v["turn_angle"])
    )
    return np.exp(integrand + data_of(strata).log_weight()).sum(axis=1)


def exact(heading, least=0.0):
    angles = np.linspace(-np.pi, np.pi, 64, endpoint=False)[:, None]
    turns = 2 * np.pi * TURNS.pdf(angles)

    def ring(length):
        return LENGTHS.pdf(length) * (turns * np.exp(SLOPE * length * np.cos(heading + angles))).mean(axis=0)

    return integrate.quad_vec(ring, least, 1500)[0]


@pytest.mark.parametrize("least", [0, 50])
@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({"method": "lattice", "n_points": 377}, 1e-3),
        (
            {"method": "lattice", "n_points": 400, "proposal": ssf.Proposal("exponential", "wrapped_cauchy")},
            3e-3,
        ),
        ({"method": "lattice", "n_points": 377, "proposal": ssf.Proposal(turn_concentration=-0.5)}, 3e-3),
        ({"method": "lattice", "n_points": 377, "proposal": OWN}, 3e-3),
        ({"method": "importance", "n_points": 20_000, "seed": 1}, 0.04),
        ({"method": "kernel", "n_points": 20_000, "seed": 1}, 0.04),
        ({"method": "uniform", "n_points": 60_000, "seed": 1, "radius": 450}, 0.07),
        ({"method": "grid", "n_points": 20_000, "radius": 450}, 0.02),
        ({"method": "cells", "radius": 450}, 0.04),
        ({"method": "cells", "radius": 450, "n_points": 25_000}, 0.02),
    ],
)
def test_weights_integrate_a_known_function(raster, options, tolerance, least):
    steps = steps_of(walk(30, shape=1.5), min_length=least)
    if least and options["method"] == "lattice":  # the jump at min_length slows a lattice to 1 / N
        options = options | {"n_points": 6765}
    strata = ssf.make_strata(steps, raster, **options)
    truth = exact(steps.to_frame()["previous_heading"].to_numpy(), least)
    if options["method"] in ("grid", "cells") and not least:
        tolerance = 1e-3  # only the jump at min_length is slow to converge
    np.testing.assert_allclose(integrals(strata), truth, rtol=tolerance)
    assert strata.to_frame()["step_length"].min() >= least


def test_cells_are_the_centres_of_a_raster_in_degrees(tmp_path):
    from pyproj import Transformer

    transform = Affine(1e-4, 0, 14.95, 0, -5e-5, 45.19)
    path = write_raster(tmp_path / "a.tif", np.ones((1400, 1000), "float32"), transform, "EPSG:4326")
    steps = steps_of(walk(10))
    strata = ssf.make_strata(steps, ssf.Habitat({"a": path}), method="cells", radius=500)
    points = strata.to_frame()
    degrees = Transformer.from_crs(steps.crs, 4326, always_xy=True).transform(points["x"], points["y"])
    column, row = (np.array(degrees) - [[14.95], [45.19]]) / [[1e-4], [-5e-5]]
    np.testing.assert_allclose(np.array([column, row])[:, ~points["used"]] % 1, 0.5, atol=1e-4)
    assert not points.assign(a=column // 1, b=row // 1).duplicated(["stratum", "a", "b"]).any()
    np.testing.assert_allclose(
        integrals(strata), exact(steps._frame["previous_heading"].to_numpy()), rtol=1e-3
    )


@pytest.mark.filterwarnings("ignore:.*GPS noise")
@pytest.mark.parametrize("method", ["grid", "cells"])
def test_a_node_on_the_start_keeps_a_finite_share(raster, method):
    # Fixes on cell centres, and a grid with the cells' spacing.
    steps = steps_of(
        fixes(EAST + 5 + 1j * (NORTH + 5) + np.cumsum([0, 30, 20j, -10, 40j, 10 + 10j])), crs=None
    )
    with pytest.warns(ssf.DataWarning, match="no CRS"):
        strata = ssf.make_strata(steps, raster, method=method, n_points=2500, radius=500 / np.sqrt(np.pi))
    length = data_of(strata).values(["step_length"])["step_length"]
    np.testing.assert_allclose(length.min(axis=1), 2.836, rtol=1e-3)
    total = np.exp(data_of(strata).log_weight() + stats.expon.logpdf(length, scale=40)).sum(axis=1) / (
        2 * np.pi
    )
    np.testing.assert_allclose(total, 1, atol=0.03)


@pytest.mark.parametrize("method", ["lattice", "importance", "uniform", "grid", "cells", "kernel"])
def test_the_observed_point_is_a_node_so_the_likelihood_is_bounded(raster, method):
    steps = steps_of(walk(20))
    strata = ssf.make_strata(steps, raster, method=method, n_points=30)
    assert np.isfinite(data_of(strata).log_weight()[:, 0]).all()
    used = strata.to_frame().query("used")
    expected = steps.to_frame()[["x_end", "y_end", "step_length", "turn_angle"]]
    np.testing.assert_array_equal(used[["x", "y", "step_length", "turn_angle"]], expected)


def test_log_h_is_the_proposal_per_square_metre():
    steps = steps_of(walk(), walk(animal="b", seed=1))
    proposal = ssf.Proposal(step_mean={"a": 90, "b": 300}, step_shape=1.5, turn_concentration=0.7)
    points = ssf.make_strata(steps, method="importance", proposal=proposal, seed=0).to_frame()
    length, scale = points["step_length"], np.where(points["id"] == "a", 60, 200)
    log_h = stats.gamma.logpdf(length, 1.5, scale=scale) + stats.vonmises.logpdf(points["turn_angle"], 0.7)
    np.testing.assert_allclose(points["log_h"], log_h - np.log(length), atol=2e-6)
    moves = (points["x"] - points["x_start"]) + 1j * (points["y"] - points["y_start"])
    np.testing.assert_allclose(
        moves, length * np.exp(1j * (points["previous_heading"] + points["turn_angle"]))
    )
    assert stats.kstest((length / scale)[~points["used"]], stats.gamma(1.5).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("method", "n_points"), [("lattice", 5), ("importance", 5), ("grid", 30), ("uniform", 30)]
)
def test_very_few_points_leave_the_estimates_unbiased(method, n_points):
    # The mark of an exact conditional likelihood: at the truth, the steps' scores average zero.
    strata = ssf.make_strata(steps_of(walk(8000)), method=method, n_points=n_points, seed=0)
    length, angle = data_of(strata).values(["step_length", "turn_angle"]).values()
    mass = np.exp(data_of(strata).log_weight() + stats.gamma.logpdf(length, 2, scale=50) + np.cos(angle))
    for statistic in (length, np.log(length), np.cos(angle)):
        score = statistic[:, 0] - np.average(statistic, axis=1, weights=mass)
        assert stats.ttest_1samp(score, 0).pvalue > 0.001
