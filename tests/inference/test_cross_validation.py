import numpy as np
import pytest
from scipy import special, stats

import ssfbayes as ssf
from ssfbayes.inference.results.public import fit_of
from tests.inference.herds import KNOWN, herd, step_logliks

pytestmark = pytest.mark.filterwarnings("ignore::ssfbayes.FitWarning")
GRID = np.linspace(-6, 7, 521)


@pytest.fixture(scope="module")
def table():
    return herd([150, 60, 200, 6, 120, 90], {"forage": 0.6}, {"forage": 0.6})


@pytest.fixture(scope="module")
def curves(table):
    """[animal, grid]: each animal's log-likelihood of its own coefficient."""
    return np.array(
        [[step_logliks(own, {"forage": b}).sum() for b in GRID] for _, own in table.groupby("id")]
    )


def marginal(curves, mean, sd):
    """[..., animal], by quadrature."""
    weights = stats.norm.logpdf(GRID, mean[..., None], sd[..., None])
    weights = np.exp(weights - special.logsumexp(weights, axis=-1, keepdims=True))
    top = curves.max(axis=1)
    return np.log(weights @ np.exp(curves.T - top) + 1e-300) + top


def exact(by_animal, log_prior):
    """log p(animal | the rest), from [parameters, animal] on a grid."""
    whole = by_animal.sum(axis=1) + log_prior
    return special.logsumexp(whole) - special.logsumexp(whole[:, None] - by_animal, axis=0)


@pytest.mark.slow
def test_a_hierarchical_posterior_matches_quadrature(table, curves):
    priors = {"beta_h": ssf.Prior("Normal", mu=0, sigma=1), "sd_h": ssf.Prior("HalfNormal", sigma=1)}
    posterior = ssf.Model("forage + (forage | id)", priors=priors, **KNOWN).sample(
        ssf.read_strata(table), seed=1
    )
    mean, sd = (axis.ravel() for axis in np.meshgrid(GRID[140:360], np.arange(0.0125, 4, 0.025)))
    expected = exact(marginal(curves, mean, sd), -(mean**2) / 2 - sd**2 / 2)
    folds = ssf.cross_validate(posterior, seed=1).folds
    assert list(folds["steps"]) == [150, 60, 200, 6, 120, 90]
    assert folds["mcse"].max() < 0.05
    np.testing.assert_allclose(folds["elpd"], expected, atol=0.08)


@pytest.mark.slow
def test_a_pooled_posterior_matches_quadrature_though_each_animal_moves_it_far(table, curves):
    model = ssf.Model("forage", priors={"beta_h": ssf.Prior("Normal", mu=0, sigma=1)}, **KNOWN)
    folds = ssf.cross_validate(model.sample(ssf.read_strata(table), seed=1), seed=1).folds
    error = folds["elpd"] - exact(curves.T, -(GRID**2) / 2)
    assert (error.abs() < 0.01 + 5 * folds["mcse"]).all()
    assert folds["mcse"].max() < 0.5


def test_estimates_match_fitting_without_the_animal(table, curves):
    models = {"mixed": ssf.Model("forage + (forage | id)", **KNOWN), "pooled": ssf.Model("forage", **KNOWN)}
    scores = ssf.cross_validate(ssf.fit_models(models, ssf.read_strata(table), method="mle"), seed=1)
    for number, (animal, own) in enumerate(table.groupby("id")):
        rest = ssf.read_strata(table[table["id"] != animal])
        mixed, pooled = (model.find_mle(rest).summary()["estimate"].to_numpy() for model in models.values())
        expected = (
            marginal(curves, mixed[:1], mixed[1:])[0, number],
            step_logliks(own, {"forage": pooled[0]}).sum(),
        )
        np.testing.assert_allclose(scores.folds["elpd"][:, animal], expected, atol=0.02)
    gaps = scores.folds["elpd"]["pooled"] - scores.folds["elpd"]["mixed"]
    assert list(scores.table.index) == ["mixed", "pooled"]
    assert scores.table.loc["pooled", "elpd_diff"] == pytest.approx(gaps.sum())
    assert scores.table.loc["pooled", "dse"] == pytest.approx(6 * stats.sem(gaps))


def test_a_new_animal_keeps_its_herd_and_gets_new_years(table):
    """Against plain Monte Carlo over the new effects, which six steps allow."""
    model = ssf.Model("forage + (forage | herd) + (forage | id) + (forage | id:year)", **KNOWN)
    priors = {"sd_h": ssf.Prior("LogNormal", mu=np.log(0.5), sigma=0.01), "beta_h": ssf.Prior("Flat")}
    model = ssf.Model(model.formula, priors=priors, **KNOWN)
    score = ssf.cross_validate(model.find_map(ssf.read_strata(table)), seed=1).folds.loc[("fit", "a003")]
    own, rng = table[table["id"] == "a003"], np.random.default_rng(1)
    centre = fit_of(model.find_map(ssf.read_strata(table[table["id"] != "a003"]))).coefficients("east")[0]
    years = own["year"].factorize()[0]
    draws = [centre + rng.normal(0, 0.5) + rng.normal(0, 0.5, 3)[years] for _ in range(3000)]
    expected = special.logsumexp([step_logliks(own, {"forage": b}).sum() for b in draws]) - np.log(3000)
    assert score["elpd"] == pytest.approx(expected, abs=0.06)


def test_folds_hold_every_step_once_and_bad_requests_are_refused(table):
    fit = ssf.Model("forage", **KNOWN).find_mle(ssf.read_strata(table))
    folds = ssf.cross_validate(fit, folds=3, seed=1).folds.loc["fit"]
    assert sorted(", ".join(folds.index).split(", ")) == list(fit.strata.animals)
    assert folds["steps"].sum() == len(fit.strata)
    assert list(ssf.cross_validate(fit, by="herd").folds.loc["fit"].index) == ["east", "north", "west"]
    for keywords, message in [({"by": "hred"}, "Did you mean 'herd'"), ({"folds": 7}, "too few for 7 folds")]:
        with pytest.raises(ssf.InputError, match=message):
            ssf.cross_validate(fit, **keywords)
