"""The reference against the paper's equation, written out with SciPy on the public table of points."""

import numpy as np
import pytest
from scipy import special, stats

import ssfbayes as ssf
from ssfbayes.strata.strata import data_of
from tests.likelihood.support import HABITAT, PAIRS, Case, small, varying, walks

LENGTHS = {
    "exponential": lambda x, mean, _: stats.expon.logpdf(x, scale=mean),
    "gamma": lambda x, mean, shape: stats.gamma.logpdf(x, shape, scale=mean / shape),
    "weibull": lambda x, mean, k: stats.weibull_min.logpdf(x, k, scale=mean / special.gamma(1 + 1 / k)),
    "log_normal": lambda x, mean, sd: stats.lognorm.logpdf(x, sd, scale=mean * np.exp(-(sd**2) / 2)),
    "half_normal": lambda x, mean, _: stats.halfnorm.logpdf(x, scale=mean * np.sqrt(np.pi / 2)),
    "rayleigh": lambda x, mean, _: stats.rayleigh.logpdf(x, scale=mean * np.sqrt(2 / np.pi)),
}


def log_turn(turn, angle, link):
    # SciPy takes no negative concentration, which is a positive one about π.
    angle, size = (angle + np.pi * (link < 0)) % (2 * np.pi), np.abs(link)
    if turn == "von_mises":
        return stats.vonmises.logpdf(angle, size)
    return stats.wrapcauchy.logpdf(angle, np.tanh(size)) if turn == "wrapped_cauchy" else -np.log(2 * np.pi)


def written_out(case, step, turn, coefficients):
    points = case.strata.to_frame()
    own = coefficients[case.unit[points["stratum"].factorize()[0]]]
    beta = dict(zip(case.design.names, own.T, strict=True))

    def link(name, covariate):
        return beta.get(name, 0) + beta.get(f"{name}:{covariate}", 0) * points[covariate].to_numpy(float)

    log_w = beta["forage"] * points["forage"].astype(float) + beta["elev"] * points["elev"].astype(float)
    length, angle = points["step_length"].to_numpy(float), points["turn_angle"].to_numpy(float)
    used = points["used"] == 1
    if step is None:
        return log_w[used] - np.log(np.exp(log_w).groupby(points["stratum"]).sum().to_numpy())
    log_phi = LENGTHS[step](length, np.exp(link("mean", "heat")), np.exp(link("shape", "wet")))
    log_phi += log_turn(turn, angle, link("concentration", "heat")) - np.log(length)
    ratio = np.exp(log_w + log_phi - points["log_h"]).fillna(0)  # outside the study region
    return (log_w + log_phi)[used] - np.log(ratio.groupby(points["stratum"]).mean().to_numpy())


@pytest.mark.parametrize(("step", "turn"), [*PAIRS, (None, None)])
def test_values_and_gradient(step, turn):
    case = Case.of(
        small(), "forage + elev + (0 + forage | id)", *(varying(step, turn) if step else (None, None))
    )
    coefficients = case.coefficients()
    expected = written_out(case, step, turn, coefficients)
    value, gradient = case.reference(coefficients)
    np.testing.assert_allclose(case.reference.pointwise(coefficients), expected, atol=1e-6, rtol=0)
    np.testing.assert_allclose(value, np.bincount(case.unit, expected), rtol=1e-7)
    for direction in case.directions.T:
        above, below = (case.reference(coefficients + h * direction)[0] for h in (1e-5, -1e-5))
        np.testing.assert_allclose(gradient @ direction, (above - below) / 2e-5, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("least", [0, 40])
@pytest.mark.parametrize("form", ["fused", "reference"])
def test_without_selection_it_is_the_planar_density_of_the_steps_that_are_kept(form, least):
    strata = ssf.make_strata(walks(min_length=least), ssf.Habitat({"elev": lambda x, y: x}), n_points=2584)
    case, observed = Case.of(strata, "elev"), strata.to_frame().query("used == 1")
    length, angle = observed["step_length"], observed["turn_angle"]
    gamma = stats.gamma(2.5, scale=90 / 2.5)
    expected = gamma.logpdf(length) - gamma.logsf(least) + stats.vonmises.logpdf(angle, 0.6) - np.log(length)
    found = getattr(case, form).pointwise(np.array([[0, np.log(90), np.log(2.5), 0.6]]))
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_a_masked_point_counts_in_the_mean_with_no_weight():
    strata = ssf.make_strata(walks(), HABITAT, proposal=ssf.Proposal("exponential", "uniform", step_mean=80))
    case, observed = Case.of(strata, "forage", "exponential", "uniform"), strata.to_frame().query("used == 1")
    expected = observed["log_h"] - np.log(data_of(strata).inside().mean(axis=1))
    np.testing.assert_allclose(case.reference.pointwise(np.array([[0, np.log(80)]])), expected, atol=1e-6)
