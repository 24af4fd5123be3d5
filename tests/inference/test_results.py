"""What users read from a posterior, and what ArviZ does with it."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import special

import ssfbayes as ssf
from ssfbayes import compat
from ssfbayes.strata.strata import data_of
from ssfbayes.terms.binding import bind
from ssfbayes.terms.parameters.draws import Draws
from ssfbayes.terms.parameters.labels import level_variables
from ssfbayes.terms.parameters.layout import Layout
from tests.inference.herds import KNOWN, TRUTH, herd, quietly, small, step_logliks

SHORT = {"draws": 500, "chains": 2, "seed": 1}
POPULATION = [
    *("beta_h[forage]", "beta_h[wet]", "beta_m[mean]", "beta_m[shape]", "beta_m[concentration]"),
    *("step_mean", "step_shape", "turn_concentration", "sd_h[forage]", "sd_m[mean]", "corr[forage, mean]"),
]


@pytest.fixture(scope="module")
def table():
    return herd([60, 40, 80, 50, 70, 60], TRUTH, {"forage": 0.8, "mean": 0.5})


@pytest.fixture(scope="module")
def mixed(table):
    model = ssf.Model("forage + wet + (forage |p| id)", step=ssf.Gamma(mean="(1 |p| id)"))
    return quietly(model.sample, ssf.read_strata(table), **SHORT)


def test_only_the_users_parameters_show(mixed):
    own = [
        f"beta_{k}_id[{name}, {t}]"
        for k, t in (("h", "forage"), ("m", "mean"))
        for name in mixed.strata.animals
    ]
    everything = [*POPULATION, *own, "beta_h_new[forage]", "beta_m_new[mean]"]
    assert list(mixed.summary().index) == POPULATION
    assert list(mixed.summary(animals=True).index) == everything
    theirs = az.summary(mixed.idata, kind="stats", round_to=6)
    assert sorted(theirs.index) == sorted(everything)
    np.testing.assert_allclose(theirs["mean"][POPULATION].astype(float), mixed.summary()["mean"], atol=1e-3)


def test_natural_scales_are_the_draws_transformed(mixed):
    draws = mixed.idata.posterior
    np.testing.assert_allclose(draws["step_mean"], np.exp(draws["beta_m"].sel(term_m="mean")))
    np.testing.assert_allclose(draws["turn_concentration"], draws["beta_m"].sel(term_m="concentration"))


def test_each_steps_log_likelihood_follows_from_the_labelled_draws(mixed, table):
    for chain, draw in ((0, 0), (1, 137)):
        one = compat.groups_of(mixed.idata)["posterior"].sel(chain=chain, draw=draw)
        coefficients = one["beta_h"].to_series().to_dict() | one["beta_m"].to_series().to_dict()
        for term, variable in (("forage", "beta_h_id"), ("mean", "beta_m_id")):
            coefficients[term] = one[variable].sel(id=table["id"].to_numpy(object)).to_numpy()[:, 0]
        found = mixed.idata.log_likelihood["steps"].sel(chain=chain, draw=draw)
        np.testing.assert_allclose(found, step_logliks(table, coefficients), atol=1e-4)


def test_the_population_an_animal_and_a_new_animal_differ(mixed, table):
    draws, summary = mixed.idata.posterior, mixed.summary(animals=True)
    truth = table.attrs["own"]["forage"]
    own = summary.loc[[f"beta_h_id[{name}, forage]" for name in truth]]
    assert (np.abs(own["mean"] - list(truth.values())) < 3.5 * own["sd"]).all()
    assert own["sd"].max() < summary.loc["beta_h[forage]", "sd"] < summary.loc["beta_h_new[forage]", "sd"] / 2

    # Each draw's new animal is normal around that draw's population, with its sd and correlation.
    h = (draws["beta_h_new"].values[..., 0] - draws["beta_h"].values[..., 0]) / draws["sd_h"].values[..., 0]
    m = (draws["beta_m_new"].values[..., 0] - draws["beta_m"].values[..., 0]) / draws["sd_m"].values[..., 0]
    rho = draws["corr"].values[..., 0]
    standard = np.array([h, (m - rho * h) / np.sqrt(1 - rho**2)]).reshape(2, -1)
    np.testing.assert_allclose(standard @ standard.T / 1000, np.eye(2), atol=0.15)


@pytest.mark.filterwarnings("ignore::ssfbayes.FitWarning")
def test_loo_and_compare(mixed):
    pooled = ssf.Model("forage + wet").sample(mixed.strata, **SHORT)
    ranked = ssf.compare({"pooled": pooled, "mixed": mixed})
    elpd = ranked["elpd" if "elpd" in ranked else "elpd_loo"]
    assert list(ranked.index) == ["mixed", "pooled"]
    loo = az.loo(pooled.idata)
    assert elpd["pooled"] == pytest.approx(loo.elpd if compat.major("arviz") else loo.elpd_loo)
    # With no influential step, plain importance sampling gives the same, and so nearly does AIC.
    values = pooled.idata.log_likelihood["steps"].values.reshape(1000, -1)
    assert elpd["pooled"] == pytest.approx((np.log(1000) - special.logsumexp(-values, axis=0)).sum(), abs=0.2)
    assert elpd["pooled"] == pytest.approx(-pooled.model.find_mle(mixed.strata).aic / 2, abs=3)


def test_an_arviz_plot_names_the_animals(mixed):
    az.plot_forest(mixed.idata, var_names=["beta_h_id"], combined=True)
    axes = plt.gcf().axes
    text = " ".join(label.get_text() for one in axes for label in [*one.texts, *one.get_yticklabels()])
    plt.close("all")
    assert all(name in text for name in mixed.strata.animals)


def own_coefficients(model, strata):
    """With random numbers for parameters: a function giving labelled rows, the population and the effects."""
    design, rng = bind(model, data_of(strata)), np.random.default_rng(0)
    effects = tuple(rng.normal(size=(1, len(g.levels), len(g.coefficients))) for g in design.groups)
    layout = Layout.of(design, {})
    draws = Draws(layout, rng.normal(size=(1, layout.size)), effects)
    rows = {r: v for one in level_variables(draws) for r, v in zip(one.rows, one.values.flat, strict=True)}
    return rows, dict(zip(design.names, draws.population()[0], strict=True)), [e[0] for e in effects]


def test_an_animals_coefficient_includes_its_traits():
    strata = ssf.read_strata(small()[0].assign(mass=lambda t: 50.0 + t["id"].str[1:].astype(int)))
    formula = "forage + forage:sex + forage:log(mass) + forage:heat + (forage | id)"
    rows, beta, (effects,) = own_coefficients(
        ssf.Model(formula, step=ssf.Gamma(mean="sex + (1 | id)")), strata
    )
    for n, name in enumerate(strata.animals):
        traits = beta["forage:sex[M]"] * (n % 2) + beta["forage:log(mass)"] * np.log(50 + n)
        assert rows[f"beta_h_id[{name}, forage]"] == pytest.approx(beta["forage"] + traits + effects[n, 0])
        expected = beta["mean"] + beta["mean:sex[M]"] * (n % 2) + effects[n, 1]
        assert rows[f"beta_m_id[{name}, mean]"] == pytest.approx(expected)


def test_a_trait_counts_for_a_rare_class_too():
    table = herd([600, 600], {"forage": 0.6})
    table["den"] = table.index.isin([5, 7003]) * 1.0
    model = ssf.Model("den + den:sex + (den | id)", **KNOWN)
    rows, beta, (effects,) = own_coefficients(model, ssf.read_strata(table))
    assert rows["beta_h_id[a001, den]"] == pytest.approx(beta["den"] + beta["den:sex[M]"] + effects[1, 0])


def test_a_nested_level_includes_its_parents_effect():
    model = ssf.Model("forage + (forage | id) + (forage | herd) + (forage | year)", **KNOWN)
    rows, beta, (animals, herds, years) = own_coefficients(model, small()[1])
    assert rows["beta_h_id[a004, forage]"] == pytest.approx(beta["forage"] + animals[4, 0] + herds[1, 0])
    assert rows["beta_h_herd[north, forage]"] == pytest.approx(beta["forage"] + herds[1, 0])
    assert rows["beta_h_year[y3, forage]"] == pytest.approx(beta["forage"] + years[2, 0])


@pytest.mark.filterwarnings("ignore:Too few points")
def test_large_numbers_are_printed_without_an_exponent():
    table = herd([200], {"forage": 0.6})
    table["forage"] /= 100_000
    fit = ssf.Model("forage", **KNOWN).find_mle(ssf.read_strata(table))
    estimate = fit.summary()["estimate"].iloc[0]
    assert estimate > 10_000
    assert f" {estimate:.1f} " in repr(fit)
