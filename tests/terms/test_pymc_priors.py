"""Priors beyond the common families, priors on priors' parameters, and the log prior of each draw."""

import math
import pickle

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, optimize, stats

import ssfbayes as ssf
from ssfbayes import Prior, compat
from ssfbayes.terms.priors.families import COMMON
from ssfbayes.terms.priors.pymc_family import NAMES
from tests.inference.herds import KNOWN, quietly, small, step_logliks
from tests.inference.pymc.support import PYTHON

pytestmark = pytest.mark.filterwarnings("ignore::ssfbayes.FitWarning")
OTHERS = {
    "AsymmetricLaplace": ({"kappa": 2, "mu": 0.5, "b": 4}, stats.laplace_asymmetric(2, 0.5, 0.25)),
    "ChiSquared": ({"nu": 3}, stats.chi2(3)),
    "ExGaussian": ({"mu": 0, "sigma": 0.5, "nu": 1}, stats.exponnorm(2, 0, 0.5)),
    "Gumbel": ({"mu": 0.2, "beta": 0.3}, stats.gumbel_r(0.2, 0.3)),
    "Kumaraswamy": ({"a": 1, "b": 3}, stats.beta(1, 3)),
    "Lognormal": ({"mu": 0, "sigma": 0.5}, stats.lognorm(0.5)),
    "Moyal": ({"mu": 0.1, "sigma": 0.4}, stats.moyal(0.1, 0.4)),
    "Pareto": ({"alpha": 3, "m": 0.4}, stats.pareto(3, scale=0.4)),
    "Rice": ({"nu": 1, "sigma": 0.5}, stats.rice(2, scale=0.5)),
    "SkewNormal": ({"alpha": 3, "mu": 0, "sigma": 0.5}, stats.skewnorm(3, 0, 0.5)),
    "SkewStudentT": ({"a": 3, "b": 5, "mu": 1, "sigma": 1}, stats.jf_skew_t(3, 5, 1, 1)),
    "Triangular": ({"lower": -1, "upper": 1, "c": 0.5}, stats.triang(0.75, -1, 2)),
    "VonMises": ({"mu": 0, "kappa": 2}, stats.vonmises_line(2)),
    "Wald": ({"mu": 1, "lam": 2, "alpha": 0.3}, stats.invgauss(0.5, 0.3, 2)),
}


@pytest.mark.parametrize("name", OTHERS)
def test_pymcs_other_distributions_are_scipys(name):
    parameters, reference = OTHERS[name]
    prior, x = Prior(name, **parameters), np.array([0.45, 0.6, 0.9])
    assert prior._bounds == pytest.approx(reference.support())
    np.testing.assert_allclose(prior._log_density(x, {}), reference.logpdf(x), atol=1e-8)
    if name != "Triangular":  # whose lower and upper are its parameters
        prior, mass = Prior(name, **parameters, upper=1), reference.cdf(1)
        np.testing.assert_allclose(prior._log_density(x, {}), reference.logpdf(x) - np.log(mass), atol=1e-6)
        assert (
            stats.kstest(
                reference.cdf(prior._draw(400, np.random.default_rng(0), {})) / mass, "uniform"
            ).pvalue
            > 1e-3
        )
    assert pickle.loads(pickle.dumps(prior)) == prior


def test_every_continuous_distribution_is_tested_or_accounted_for():
    assert Prior("LogitNormal", 0, 1)._bounds == (0, 1)
    # The first takes arrays, which a Prior refuses, and the second needs a package of its own.
    assert set(NAMES) - set(COMMON) - set(OTHERS) <= {"Interpolated", "PolyaGamma", "LogitNormal"}


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHERS)
def test_the_mode_and_the_pymc_model_under_any_distribution(name):
    (table, strata), (parameters, reference) = small(), OTHERS[name]
    model = ssf.Model("forage", priors={"forage": Prior(name, **parameters)}, **KNOWN)
    best = optimize.minimize_scalar(
        lambda b: -step_logliks(table, {"forage": b}).sum() - reference.logpdf(b), bounds=(0.4, 0.99)
    )
    assert model.find_map(strata).summary()["estimate"].item() == pytest.approx(best.x, abs=1e-3)
    beta = model.to_pymc(strata)["beta_h"]
    assert pm.logp(beta, [0.6]).eval(mode=PYTHON).item() == pytest.approx(reference.logpdf(0.6))


def test_values_may_be_given_in_pymcs_order():
    assert Prior("Normal", 0, 0.5) == Prior("Normal", mu=0, sigma=0.5)
    assert Prior("StudentT", 3, 1, sigma=2) == Prior("StudentT", nu=3, mu=1, sigma=2)
    assert Prior("Uniform", -1, 2) == Prior("Uniform", lower=-1, upper=2)
    assert Prior("Gumbel", 1, 2) == Prior("Gumbel", mu=1, beta=2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Prior("Normal", 0, 1, 2), "at most 2 values in order.*Name each"),
        (lambda: Prior("Normal", 0, mu=1), "'mu' twice"),
        (lambda: Prior("Poisson", mu=1), "Unknown prior distribution 'Poisson'"),
        (lambda: Prior("Gumbel", mu=0, beta=-1), r"PyMC refuses Gumbel\(mu=0, beta=-1\)"),
        (lambda: Prior("Gumbel", mu=0), "parameters are mu, beta"),
        (lambda: Prior("Gumbel", mu=0, sd=1), "Unknown parameter 'sd'"),
        (lambda: Prior("Gumbel", 0, Prior("Normal", 1, 1)), "PyMC refuses Gumbel.*beta=-"),
        (lambda: Prior("Normal", 0, Prior("HalfFlat")), "needs a proper prior"),
        (lambda: Prior("Uniform", 0, Prior("HalfNormal")), "upper sets the range"),
        (lambda: Prior("Pareto", 3, Prior("Gamma", 2, 1)), "m sets the range"),
    ],
)
def test_bad_priors(make, message):
    with pytest.raises(ssf.InputError, match=message):
        make()


SHRUNK = ssf.Model("forage + wet", priors={"beta_h": Prior("Normal", 0, Prior("HalfNormal", 0.5))}, **KNOWN)


def test_a_sampled_scale_is_shared_by_the_coefficients_that_it_covers():
    draws = SHRUNK.sample_prior(small()[1], draws=2000, seed=1)
    assert stats.kstest(draws["beta_h_sigma"], stats.halfnorm(scale=0.5).cdf).pvalue > 1e-3
    for term in ("forage", "wet"):
        assert stats.kstest(draws[f"beta_h[{term}]"] / draws["beta_h_sigma"], "norm").pvalue > 1e-3
    assert "beta_h_sigma   ~ HalfNormal(sigma=0.5)" in SHRUNK.describe(small()[1])


def test_a_mode_under_a_sampled_scale_is_refused_and_the_likelihood_is_unaffected():
    with pytest.raises(ssf.InputError, match="find_map cannot estimate 'beta_h_sigma'"):
        SHRUNK.find_map(small()[1])
    assert SHRUNK.find_mle(small()[1]).aic == ssf.Model("forage + wet", **KNOWN).find_mle(small()[1]).aic


@pytest.mark.slow
def test_a_sampled_scale_has_the_posterior_that_quadrature_gives(tmp_path):
    """The covariates are noise, so the scale can be near zero, where a funnel would form."""
    table = small()[0].assign(
        **dict(zip(["forage", "wet"], np.random.default_rng(0).normal(size=(2, 1824)), strict=True))
    )
    posterior = SHRUNK.sample(ssf.read_strata(table), seed=1)
    grid, scales = np.linspace(-0.4, 0.4, 41), np.linspace(1e-4, 2.5, 2500)
    loglik = np.array([[step_logliks(table, {"forage": a, "wet": b}).sum() for b in grid] for a in grid])
    edges = np.append(grid - 0.01, grid[-1] + 0.01)
    cells = np.diff(stats.norm.cdf(edges / scales[:, None]))
    mass = np.einsum("si,ij,sj->s", cells, np.exp(loglik - loglik.max()), cells) * stats.halfnorm.pdf(
        scales, scale=0.5
    )
    row = posterior.summary().loc["beta_h_sigma"]
    assert row["mean"] == pytest.approx(np.average(scales, weights=mass), abs=4 * row["mcse_mean"])
    assert row["ess_bulk"] > 1000
    assert not posterior.idata.sample_stats["diverging"].any()
    posterior.save(tmp_path / "fit.nc")
    assert ssf.load(tmp_path / "fit.nc").summary().equals(posterior.summary())
    assert "Parameters of the priors" in ssf.report(posterior, tmp_path / "report.html").read_text("utf-8")


def test_the_log_prior_is_each_priors_density_as_it_was_given():
    priors = {
        "forage": Prior("Normal", 0, Prior("Exponential", 2), lower=-1),
        "step_mean": Prior("Gamma", 9, 0.04),
        "sd_h": Prior("Normal", 0.2, 0.5),
        "corr": Prior("LKJ", 3),
    }
    model = ssf.Model("forage + (forage + wet + heat:forage | id)", priors=priors)
    with pytest.warns(UserWarning, match="Potentials"):
        prior = pm.sample_prior_predictive(
            5, model=model.to_pymc(small()[1]), compile_kwargs={"mode": PYTHON}
        )
    idata = compat.to_idata({"posterior": compat.groups_of(prior)["prior"]})
    groups = compat.groups_of(quietly(model.from_idata, idata, small()[1]).idata)
    draws, found = (
        {name: x.to_numpy()[0] for name, x in groups[key].items()} for key in ("posterior", "log_prior")
    )
    assert list(found) == ["beta_h", "beta_m", "sd_h", "corr", "forage_sigma"]
    sigma = draws["forage_sigma"]
    expected = stats.truncnorm.logpdf(draws["beta_h"][:, 0], -1 / sigma, np.inf, 0, sigma)
    np.testing.assert_allclose(found["beta_h"][:, 0], expected)
    np.testing.assert_allclose(found["forage_sigma"], stats.expon.logpdf(sigma, scale=0.5))
    np.testing.assert_allclose(found["beta_m"][:, 0], stats.gamma.logpdf(draws["step_mean"], 9, scale=25))
    np.testing.assert_allclose(found["sd_h"], stats.truncnorm.logpdf(draws["sd_h"], -0.4, np.inf, 0.2, 0.5))

    def determinant(a, b, c):
        return 1 - a**2 - b**2 - c**2 + 2 * a * b * c

    def edge(sign):
        return lambda a, b: a * b + sign * math.sqrt((1 - a**2) * (1 - b**2))

    total = integrate.tplquad(lambda *r: determinant(*r) ** 2, -1, 1, -1, 1, edge(-1), edge(1))[0]
    np.testing.assert_allclose(
        found["corr"].sum(axis=1), np.log(determinant(*draws["corr"].T) ** 2 / total), atol=1e-6
    )


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_finds_the_prior_that_matters(study):
    def sensitivity(posterior):
        az = compat.arviz()
        options = {"group": "prior"} if compat.major("arviz") else {"component": "prior"}
        found = (az.psense if compat.major("arviz") else az.psens)(
            posterior.idata, var_names=["beta_h", "beta_m"], **options
        )
        return found["beta_h"].sel(term_h="cover[forest]").item()

    tight = ssf.Model(study.model.formula, priors={"cover[forest]": Prior("Normal", -0.5, 0.1)})
    assert sensitivity(study.posterior) < 0.05 < sensitivity(tight.sample(study.strata, draws=300, seed=1))
