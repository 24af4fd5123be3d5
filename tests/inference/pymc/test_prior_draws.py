import numpy as np
import pytest
from scipy import stats

import ssfbayes as ssf
from ssfbayes import Prior
from tests.inference.pymc.support import MODELS, herd

pytestmark = pytest.mark.filterwarnings("error")


def draw(formula, priors=None, new_animal=False, **options):
    model = ssf.Model(formula, priors=priors, **options)
    return model.sample_prior(herd(), draws=4000, new_animal=new_animal, seed=1)


def assert_follows(values, distribution):
    assert stats.kstest(values, distribution.cdf).pvalue > 1e-4


def at(value):
    return Prior("Normal", mu=value, sigma=1e-9)


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        (Prior("Normal", mu=1, sigma=2), stats.norm(1, 2)),
        (Prior("Normal", mu=1, sigma=2, lower=21), stats.truncnorm(10, np.inf, 1, 2)),
        (Prior("TruncatedNormal", mu=1, sigma=2, lower=-1, upper=2), stats.truncnorm(-1, 0.5, 1, 2)),
        (Prior("HalfNormal", sigma=2), stats.halfnorm(scale=2)),
        (Prior("StudentT", nu=3, mu=1, sigma=2), stats.t(df=3, loc=1, scale=2)),
        (Prior("HalfStudentT", nu=1, sigma=2), stats.halfcauchy(scale=2)),
        (Prior("Cauchy", alpha=1, beta=2), stats.cauchy(1, 2)),
        (Prior("HalfCauchy", beta=2), stats.halfcauchy(scale=2)),
        (Prior("Laplace", mu=1, b=2), stats.laplace(1, 2)),
        (Prior("Logistic", mu=1, s=2), stats.logistic(1, 2)),
        (Prior("Exponential", lam=2, upper=1), stats.truncexpon(2, scale=0.5)),
        (Prior("Gamma", mu=6, sigma=3), stats.gamma(4, scale=1.5)),
        (Prior("InverseGamma", alpha=3, beta=2), stats.invgamma(3, scale=2)),
        (Prior("LogNormal", mu=1, sigma=0.5), stats.lognorm(0.5, scale=np.e)),
        (Prior("Weibull", alpha=3, beta=2), stats.weibull_min(3, scale=2)),
        (Prior("Beta", alpha=3, beta=2), stats.beta(3, 2)),
        (Prior("Uniform", lower=-1, upper=2), stats.uniform(-1, 3)),
    ],
    ids=lambda value: value.name if isinstance(value, Prior) else "",
)
def test_every_distribution_is_scipys(prior, expected):
    assert_follows(draw("forage", {"forage": prior}, step=None, turn=None)["beta_h[forage]"], expected)


def test_defaults_are_scaled_to_the_observed_steps():
    table, used = draw("elev", step=ssf.Gamma(mean="heat")), herd().to_frame().query("used")
    spread = np.sqrt(np.mean((used["elev"] - used["elev_start"]) ** 2) / 2)
    assert_follows(table["beta_h[elev]"], stats.norm(0, 2.5 / spread))
    assert_follows(table["log_rss[elev]"], stats.norm(0, 2.5))
    at_mean_heat = table["beta_m[mean]"] + table["beta_m[mean:heat]"] * used["heat"].mean()
    assert_follows(at_mean_heat, stats.norm(np.log(used["step_length"].mean()), 1.5))


def test_priors_on_natural_scales_and_standard_deviations():
    priors = {
        "step_mean": Prior("Gamma", alpha=9, beta=0.03),
        "turn_concentration": Prior("Beta", alpha=2, beta=5),
    }
    table = draw("forage + (forage | id)", priors | {"sd_h": Prior("Normal", sigma=2)}, turn="wrapped_cauchy")
    assert_follows(table["step_mean"], stats.gamma(9, scale=1 / 0.03))
    assert_follows(np.tanh(table["beta_m[concentration]"]), stats.beta(2, 5))
    assert_follows(table["sd_h[forage]"], stats.halfnorm(scale=2))


def test_every_correlation_has_the_lkj_marginal():
    table = draw("forage + (forage + shade + elev + I(shade^2) | id)", {"corr": Prior("LKJ", eta=1.5)})
    assert table.filter(like="corr[").shape[1] == 6
    for _, values in table.filter(like="corr[").items():
        assert_follows(values, stats.beta(2.5, 2.5, -1, 2))  # η − 1 + terms / 2


def test_steps_and_turns_come_from_the_kernel():
    table = draw("forage", {"step_mean": at(300), "step_shape": at(2), "turn_concentration": at(0.8)})
    assert_follows(table["step_length"], stats.gamma(2, scale=150))
    assert_follows(table["turn_angle"], stats.vonmises(0.8))


def test_log_rss_compares_two_points_of_a_step():
    forage = herd().to_frame()["forage"].to_numpy().reshape(len(herd()), -1)
    pairs = (forage[:, :, None] - forage[:, None])[:, ~np.eye(forage.shape[1], dtype=bool)]
    assert stats.ks_2samp(draw("forage", {"forage": at(2)})["log_rss"], 2 * pairs.ravel()).pvalue > 1e-4


def test_a_new_animal_adds_the_spread_among_animals():
    priors = {"forage": Prior("Normal", mu=1, sigma=0.3), "sd_h": at(0.4)}
    table = draw("forage + (forage | id)", priors, new_animal=True)
    assert_follows(table["beta_h[forage]"], stats.norm(1, 0.5))


@pytest.mark.parametrize("name", ["defaults", "correlated", "nested and crossed", "effects alone"])
def test_draws_are_complete_and_repeat_with_a_seed(name):
    first, again, other = (MODELS[name].sample_prior(herd(), draws=50, seed=seed) for seed in (1, 1, 2))
    assert first.notna().all(axis=None)
    assert first.equals(again)
    assert not first.equals(other)


def test_what_cannot_be_drawn_is_refused():
    with pytest.raises(ssf.InputError, match=r"beta_h\[forage\]: The prior Flat\(\) is improper"):
        draw("forage", {"forage": Prior("Flat")})
    with pytest.raises(ssf.InputError, match="no random effects"):
        draw("forage", new_animal=True)
