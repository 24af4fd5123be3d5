import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import ssfbayes as ssf
from ssfbayes.distributions import family_from_dict, step_family, turn_family

STEPS = [
    (ssf.Exponential(), {"mean": 30}, stats.expon(scale=30)),
    (ssf.Gamma(), {"mean": 30, "shape": 0.6}, stats.gamma(0.6, scale=50)),
    (ssf.Gamma(), {"mean": 30, "shape": 60}, stats.gamma(60, scale=0.5)),
    (ssf.Weibull(), {"mean": 30, "shape": 0.5}, stats.weibull_min(0.5, scale=15)),
    (ssf.Weibull(), {"mean": 30, "shape": 3}, stats.weibull_min(3, scale=30 / special.gamma(4 / 3))),
    (ssf.LogNormal(), {"mean": 30, "shape": 2}, stats.lognorm(2, scale=30 * np.exp(-2))),
    (ssf.HalfNormal(), {"mean": 30}, stats.halfnorm(scale=30 * np.sqrt(np.pi / 2))),
    (ssf.Rayleigh(), {"mean": 30}, stats.rayleigh(scale=30 * np.sqrt(2 / np.pi))),
]
TURNS = [
    (ssf.Uniform(), {}),
    *[(ssf.VonMises(), {"concentration": kappa}) for kappa in (-20, -0.3, 0, 1, 8, 17, 300)],
    *[(ssf.WrappedCauchy(), {"concentration": rho}) for rho in (-0.9, 0, 0.3, 0.99)],
]
U = np.array([1e-9, 1e-3, 0.2, 0.45, 0.9, 1 - 1e-9])


@pytest.mark.parametrize(("family", "parameters", "scipy"), STEPS)
def test_step_families_match_scipy(family, parameters, scipy):
    assert scipy.mean() == pytest.approx(parameters["mean"])
    lengths = np.array([-1, 0, 1e-9, 0.3, 30, 500, 1e6])
    np.testing.assert_allclose(family.log_density(lengths, **parameters), scipy.logpdf(lengths), rtol=1e-11)
    np.testing.assert_allclose(family.cdf(lengths, **parameters), scipy.cdf(lengths), rtol=1e-11)
    np.testing.assert_allclose(family.ppf(U, **parameters), scipy.ppf(U), rtol=1e-6)
    assert family.ppf([0, 1], **parameters).tolist() == [0, np.inf]
    assert family.log_density(np.inf, **parameters) == -np.inf


@pytest.mark.parametrize(("family", "parameters", "scipy"), STEPS)
def test_step_fits_match_scipy(family, parameters, scipy):
    lengths = scipy.rvs(500, random_state=1)
    theirs = scipy.dist(*scipy.dist.fit(lengths, floc=0))
    ours = family._fit(lengths)
    assert ours["mean"] == pytest.approx(theirs.mean(), rel=1e-4)
    assert family.log_density(lengths, **ours).sum() >= theirs.logpdf(lengths).sum() - 1e-8
    assert np.isfinite(list(family._fit(np.full(5, 3.0)).values())).all()


def test_turn_densities_match_scipy():
    angles = np.linspace(-3.1, 3.1, 9)
    for sign, centre in [(1, 0), (-1, np.pi)]:
        ours = ssf.VonMises().log_density(angles, concentration=sign * 900)
        np.testing.assert_allclose(ours, stats.vonmises.logpdf(angles, 900, loc=centre))
        ours = ssf.WrappedCauchy().log_density(angles, concentration=sign * 0.7)
        np.testing.assert_allclose(ours, stats.wrapcauchy.logpdf((angles - centre) % (2 * np.pi), 0.7))


@pytest.mark.parametrize(("family", "parameters"), TURNS)
def test_turn_cdfs_integrate_their_densities_even_in_the_tails(family, parameters):
    def density(angle):
        return np.exp(family.log_density(angle, **parameters))

    for angle in [-3, -1.5, -0.1, 0, 2, np.pi]:
        exact = integrate.quad(density, -np.pi, angle, epsabs=0, epsrel=1e-11, points=[min(angle, 0)])[0]
        assert family.cdf(angle, **parameters) == pytest.approx(exact, rel=1e-8, abs=0)
    assert exact == pytest.approx(1)
    np.testing.assert_allclose(family.cdf(family.ppf(U, **parameters), **parameters), U, rtol=1e-5)
    np.testing.assert_allclose(family.ppf([0, 1], **parameters), [-np.pi, np.pi])


@pytest.mark.parametrize(("family", "truth"), [(ssf.VonMises, -2.0), (ssf.WrappedCauchy, -0.6)])
def test_turn_fits_are_signed_maxima(family, truth):
    angles = family().ppf(np.random.default_rng(0).random(5000), concentration=truth)
    best = family()._fit(angles)["concentration"]
    assert best == pytest.approx(truth, rel=0.06)
    nearby = best + np.array([[-1e-4], [0], [1e-4]])
    assert family().log_density(angles, concentration=nearby).sum(axis=1).argmax() == 1
    assert family(signed=False)._fit(angles) == {"concentration": 0}
    assert np.isfinite(family()._fit(np.zeros(4))["concentration"])


@given(st.floats(-500, 500), st.floats(1e-9, 1 - 1e-9))
def test_von_mises_quantiles_invert_the_cdf(kappa, u):
    family = ssf.VonMises()
    assert family.cdf(family.ppf(u, kappa), kappa) == pytest.approx(u, abs=1e-10)


def test_links():
    assert ssf.Gamma()._natural("mean", 2.0) == np.exp(2)
    assert ssf.VonMises(signed=False)._natural("concentration", 2.0) == 2
    assert ssf.VonMises(concentration="night", signed=False)._natural("concentration", -2.0) == np.exp(-2)
    family = ssf.WrappedCauchy(concentration="(1 | id)", signed=False)
    assert family._natural("concentration", -1.0) == np.tanh(np.exp(-1))
    assert family._link("concentration", np.tanh(np.exp(-1))) == pytest.approx(-1)


def test_names_and_saving():
    assert step_family("log_normal") == step_family("lognormal") == step_family(ssf.LogNormal)
    for family in [ssf.Weibull(shape="night"), ssf.WrappedCauchy(signed=False), ssf.Uniform()]:
        assert family_from_dict(family._to_dict()) == family
    assert ssf.VonMises() != ssf.VonMises(signed=False)
    with pytest.raises(AttributeError):
        ssf.Gamma().formulas = {}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: step_family("gama"), "Did you mean 'gamma'"),
        (lambda: turn_family(ssf.Gamma()), "wrapped_cauchy"),
        (lambda: ssf.Gamma(scale="1"), "'mean', 'shape'"),
        (lambda: ssf.Gamma(shape=2), "must be a formula"),
        (lambda: ssf.VonMises(signed="no"), "True or False"),
        (ssf.StepFamily, "log_density"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ssf.InputError, match=message):
        call()
