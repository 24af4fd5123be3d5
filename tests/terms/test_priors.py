"""Priors mean what PyMC's names say, on the scale of the row that they are given for."""

import numpy as np
import pytest
from scipy import stats

import ssfbayes as ssf
from ssfbayes import Prior
from ssfbayes.distributions.links import IDENTITY
from ssfbayes.strata.strata import data_of
from ssfbayes.terms.binding import bind
from ssfbayes.terms.parameters.assignment import Assigned
from ssfbayes.terms.parameters.layout import Layout
from ssfbayes.terms.parameters.log_prior import LogPrior
from tests.inference.herds import quietly, small

PAIRS = [
    (Prior("Normal", mu=1, tau=4), stats.norm(1, 0.5)),
    (Prior("TruncatedNormal", mu=1, sigma=2, lower=0), stats.truncnorm(-0.5, np.inf, 1, 2)),
    (Prior("HalfNormal", sigma=2), stats.halfnorm(scale=2)),
    (Prior("StudentT", nu=3, mu=1, sigma=2), stats.t(3, 1, 2)),
    (Prior("HalfStudentT", nu=1, sigma=2), stats.halfcauchy(scale=2)),
    (Prior("Cauchy", alpha=-1, beta=2), stats.cauchy(-1, 2)),
    (Prior("HalfCauchy", beta=2), stats.halfcauchy(scale=2)),
    (Prior("Laplace", mu=0.4, b=2), stats.laplace(0.4, 2)),
    (Prior("Logistic", mu=1, s=2), stats.logistic(1, 2)),
    (Prior("Exponential", lam=4), stats.expon(scale=0.25)),
    (Prior("Exponential", scale=4), stats.expon(scale=4)),
    (Prior("Gamma", alpha=3, beta=2), stats.gamma(3, scale=0.5)),
    (Prior("InverseGamma", alpha=3, beta=2), stats.invgamma(3, scale=2)),
    (Prior("LogNormal", mu=-1, sigma=0.5), stats.lognorm(0.5, scale=np.exp(-1))),
    (Prior("Weibull", alpha=1.5, beta=2), stats.weibull_min(1.5, scale=2)),
    (Prior("Beta", alpha=2, beta=3), stats.beta(2, 3)),
    (Prior("Uniform", lower=-1, upper=3), stats.uniform(-1, 4)),
]


class Share(ssf.TurnFamily):
    parameters = ("concentration",)
    links = {"concentration": "logit"}  # noqa: RUF012

    def log_density(self, value, concentration):
        return np.log1p(concentration * np.cos(value)) - np.log(2 * np.pi)


# Each link, from the natural scale, with the derivative of its inverse there.
LINKS = [
    (None, lambda x: x, np.ones_like),
    ((ssf.Gamma(), "shape"), np.log, lambda x: x),
    ((ssf.WrappedCauchy(), "concentration"), np.arctanh, lambda x: 1 - x**2),
    ((Share(), "concentration"), lambda x: np.log(x / (1 - x)), lambda x: x * (1 - x)),
    ((ssf.VonMises(concentration="heat", signed=False), "concentration"), np.log, lambda x: x),
    (
        (ssf.WrappedCauchy(concentration="heat", signed=False), "concentration"),
        lambda x: np.log(np.arctanh(x)),
        lambda x: (1 - x**2) * np.arctanh(x),
    ),
]


@pytest.mark.parametrize(("prior", "reference"), PAIRS, ids=lambda one: getattr(one, "name", ""))
def test_densities_and_quantiles_match_scipy_through_every_link(prior, reference):
    x, shares = np.array([0.05, 0.3, 0.6, 0.95]), np.array([0.01, 0.5, 0.9])
    np.testing.assert_allclose(prior._quantile(shares), reference.ppf(shares))
    for natural, link, derivative in LINKS:
        own = natural[0]._link_of(natural[1]) if natural else IDENTITY
        priors = [Assigned("x", prior._within(0, 1, "x"), "x", link=own)]
        for jacobian in (False, True):
            density = LogPrior(priors, np.ones(1), jacobian=jacobian)
            (value, gradient), (above, _), (below, _) = (
                np.array([np.hstack(density(at[None])) for at in link(x) + step]).T
                for step in (0, 1e-5, -1e-5)
            )
            assert np.ptp(value - reference.logpdf(x) - jacobian * np.log(derivative(x))) < 1e-9
            np.testing.assert_allclose(gradient, (above - below) / 2e-5, rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(prior._log_density(x, {}), reference.logpdf(x))
    mass = np.log(reference.cdf(0.97) - reference.cdf(0.02))
    np.testing.assert_allclose(prior._within(0.02, 0.97, "x")._log_density(x, {}), reference.logpdf(x) - mass)


@pytest.mark.parametrize("name", ["Gamma", "InverseGamma", "Beta"])
def test_a_prior_from_its_mean_and_spread(name):
    values = Prior(name, mu=0.4, sigma=0.1)._quantile((np.arange(20_000) + 0.5) / 20_000)
    assert (values.mean(), values.std()) == pytest.approx((0.4, 0.1), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("normal", {}, "Did you mean 'Normal'"),
        ("Normal", {"sd": 1}, "Unknown parameter 'sd'"),
        ("Normal", {"mean": 0, "sd": 1}, "Unknown parameter 'mean'.*'mu', 'sigma'"),
        ("Gamma", {"mean": 300, "sd": 100}, "Unknown parameter 'mean'.*'alpha', 'beta', 'mu', 'sigma'"),
        ("Gamma", {"mu": 300}, "either alpha and beta, or mu and sigma"),
        ("Normal", {"sigma": 1, "tau": 4}, "either mu and sigma, or mu and tau"),
        ("Normal", {"sigma": 0}, "above zero"),
        ("Normal", {"mu": [0, 1]}, "one number"),
        ("Normal", {"mu": np.nan}, "finite"),
        ("Gamma", {"alpha": 2}, "needs a value for 'beta'"),
        ("HalfNormal", {"upper": -1}, "allows no value"),
        ("Uniform", {"lower": 0, "upper": np.inf}, "finite lower and upper"),
    ],
)
def test_bad_priors(name, parameters, message):
    with pytest.raises(ssf.InputError, match=message):
        Prior(name, **parameters)


def model_with(priors=None):
    return ssf.Model(
        "forage + cover + (forage + cover | id) + (forage | year)",
        step=ssf.Gamma(mean="heat + (1 | id)"),
        priors=priors,
    )


def assigned(priors):
    model = model_with(priors)
    layout = Layout.of(bind(model, data_of(small()[1])), model.priors)
    return {one.label: one.prior for one in layout.priors if not one.default}


def test_the_most_specific_name_wins():
    a, b, c = (Prior("Gamma", alpha=alpha, beta=1) for alpha in (2, 3, 4))
    assert assigned({"cover[open]": c, "beta_h": a, "beta_h[cover]": b}) == {
        "beta_h[forage]": a,
        "beta_h[cover[forest]]": b,
        "beta_h[cover[open]]": c,
    }
    assert assigned({"sd_h": {"forage": a}, "sd_h_year[forage]": b, "step_mean": c}) == {
        "sd_h[forage]": a,
        "sd_h_year[forage]": b,
        "step_mean": c,
    }


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["beta_h[forrage]"], r"Did you mean 'beta_h\[forage\]'"),
        (["beta_h[cover[bog]]"], r"Use one of: .*'beta_h\[cover\[forest\]\]'"),
        (["sd_m[shape]"], "Unknown name"),
        (["shape"], r"ambiguous. Write 'step_shape' for the natural scale, or 'beta_m\[shape\]'"),
        (["step_mean", "beta_m[mean]"], "are one parameter"),
        (["corr"], "must be ssf.Prior..LKJ"),
    ],
)
def test_a_name_that_sets_nothing_or_two_things(names, message):
    with pytest.raises(ssf.InputError, match=message):
        assigned(dict.fromkeys(names, Prior("Normal")))


def test_a_prior_with_no_mass_where_the_parameter_lies():
    with pytest.raises(ssf.InputError, match="step_mean lies between 0 and inf"):
        assigned({"step_mean": Prior("Uniform", lower=-2, upper=-1)})


def test_printing_shows_every_prior():
    table, strata = small()
    model = model_with({"step_shape": Prior("Gamma", alpha=2, beta=1), "cover[open]": Prior("Cauchy")})

    def shown(text):
        pairs = (line.split(" ~ ") for line in text.splitlines() if " ~ " in line)
        return {name.strip(): prior for name, prior in pairs}

    numbers, rules = shown(model.describe(strata)), shown(str(model))
    rows = {
        row.split("[")[0] if row.startswith("corr") else row
        for row in quietly(model.find_map, strata).summary().index
    }
    assert set(numbers) == rows - {"step_mean", "beta_m[shape]", "turn_concentration"}
    spread = table.loc[table["used"], "forage"].std(ddof=0)
    assert numbers["beta_h[forage]"] == f"Normal(mu=0, sigma={2.5 / spread:.4g})"
    assert numbers["sd_h_year[forage]"] == f"HalfNormal(sigma={1 / spread:.4g})"
    assert numbers["beta_m[mean]"].endswith("at the covariates' means")
    assert numbers["beta_h[cover[open]]"] == rules["cover[open]"] == "Cauchy(alpha=0, beta=1)"
    assert numbers["step_shape"] == rules["step_shape"] == "Gamma(alpha=2, beta=1)"
    assert rules["beta_h[forage]"] == "Normal(mu=0, sigma=2.5 / s)"
    terms = {name.replace("[forest]", "").replace("[open]", "") for name in numbers}
    assert terms <= set(rules)


def test_a_block_prior_that_shrinks_the_mean_step_warns(study):
    priors = {"beta_m": ssf.Prior("Normal", mu=0, sigma=0.3)}
    with pytest.warns(ssf.FitWarning, match="pulls step_mean away"):
        ssf.Model("forage", priors=priors).find_map(study.strata)
    priors["step_mean"] = ssf.Prior("Gamma", mu=200, sigma=100)
    assert not ssf.Model("forage + (forage | id)", priors=priors).find_map(study.strata).warnings
