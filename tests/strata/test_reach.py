import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ssfbayes as ssf
from ssfbayes.distributions.skewed import SkewedLogNormal
from ssfbayes.strata.proposals.reach import TAIL, Reach
from ssfbayes.strata.strata import data_of
from tests.strata.support import remade, steps_of

FAMILY = SkewedLogNormal()


@given(st.floats(0.1, 3), st.floats(0.01, 2), st.floats(1e-6, 1 - 1e-6))
def test_the_density_is_the_derivative_of_the_cdf(spread, skew, u):
    length = FAMILY.ppf(u, 200, spread, skew)
    assert FAMILY.cdf(length, 200, spread, skew) == pytest.approx(u, rel=1e-9)
    below, above = FAMILY.cdf(length * np.array([1 - 1e-5, 1 + 1e-5]), 200, spread, skew)
    density = np.exp(FAMILY.log_density(length, 200, spread, skew))
    assert (above - below) / 2e-5 == pytest.approx(density * length, rel=1e-3)


def test_with_no_skew_it_is_a_log_normal():
    lengths = np.array([0, 0.01, 30, 200, 1e5, np.inf])
    np.testing.assert_allclose(FAMILY.cdf(lengths, 200, 1.3, 0), stats.lognorm.cdf(lengths, 1.3, scale=200))
    expected = stats.lognorm.logpdf(lengths, 1.3, scale=200)
    np.testing.assert_allclose(FAMILY.log_density(lengths, 200, 1.3, 0), expected)


@pytest.mark.parametrize("weights", [[0.1, 0.9], [0.95, 0.05]])
def test_one_lattice_integrates_each_kernel_of_a_mixture(weights):
    strata = ssf.make_strata(steps_of(), n_points=5)
    kernels = [(stats.gamma(1, scale=10), 0.1), (stats.gamma(4, scale=250), 4.0)]
    reaches = []
    for lengths, kappa in kernels:
        logs = np.log([lengths.ppf(TAIL), lengths.mean(), lengths.isf(TAIL)])
        values = [*logs, stats.vonmises(kappa).expect(np.cos, lb=-np.pi, ub=np.pi)]
        reaches.append(Reach(*np.outer(values, np.ones(len(strata)))))
    proposal = Reach.of_mixture(reaches, weights).proposal(data_of(strata).table)
    points = data_of(remade(strata, proposal=proposal, n_points=233))
    length, angle = points.values(["step_length", "turn_angle"]).values()
    for lengths, kappa in kernels:
        integrals = (
            np.exp(points.log_weight()) * lengths.pdf(length) * stats.vonmises.pdf(angle, kappa)
        ).sum(1)
        assert np.sqrt(np.mean((integrals - 1) ** 2)) < 0.02


def test_saved_default_points_can_be_made_again(tmp_path):
    strata = ssf.make_strata(steps_of(), n_points=13)
    strata.save(tmp_path / "strata.nc")
    again = remade(ssf.load(tmp_path / "strata.nc"))
    assert data_of(again).points_fingerprint == data_of(strata).points_fingerprint
