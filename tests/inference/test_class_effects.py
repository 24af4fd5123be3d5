"""`(1 | id:cover)`: an effect for each animal and class, with one standard deviation."""

import functools

import numpy as np
import pytest
from scipy import special, stats

import ssfbayes as ssf
from ssfbayes.inference.results.public import fit_of
from ssfbayes.simulation.parameters import GivenParameters
from tests.inference.herds import KNOWN, assert_clean, herd, quietly, slopes

CLASSES = ["bog", "forest", "open"]
FORMULA = "cover + (1 | id:cover)"


@functools.cache
def animals():
    truth = {"forage": 0.5, "cover[bog]": 0.0, "cover[forest]": 0.6, "cover[open]": -0.3}
    table = herd([70] * 8, truth, dict.fromkeys(truth, 0.6))
    return table, ssf.read_strata(table)


@functools.cache
def estimate():
    return ssf.Model(FORMULA, **KNOWN).find_mle(animals()[1])


def laplace(x):
    """The marginal likelihood and each animal's mode, with three independent effects and no contrasts."""
    beta, sd, total, modes = np.array([0, *x[:2]]), x[2], 0.0, []
    for _, rows in animals()[0].groupby("id"):
        classes = (rows["cover"].to_numpy(str)[:, None] == CLASSES).reshape(-1, 8, 3).astype(float)
        used, u = classes[rows["used"].to_numpy().reshape(-1, 8)].sum(axis=0), np.zeros(3)
        for _ in range(12):
            share = np.einsum("sp,spc->sc", special.softmax(classes @ (beta + u), axis=1), classes)
            curvature = np.diag(share.sum(axis=0)) - share.T @ share + np.eye(3) / sd**2
            u += np.linalg.solve(curvature, used - share.sum(axis=0) - u / sd**2)
        total += used @ (beta + u) - special.logsumexp(classes @ (beta + u), axis=1).sum()
        total -= u @ u / sd**2 / 2 + np.linalg.slogdet(curvature * sd**2)[1] / 2
        modes.append(beta + u)
    return total, np.array(modes)


def test_the_estimates_are_those_of_one_effect_for_each_class():
    fit = estimate()
    table = fit.summary()
    assert list(table.index) == ["beta_h[cover[forest]]", "beta_h[cover[open]]", "sd_h[cover]"]
    x, se = table[["estimate", "se"]].to_numpy().T
    assert fit.aic == pytest.approx(-2 * laplace(x)[0] + 6, abs=2e-3)
    gradient = functools.partial(slopes, lambda x: laplace(x)[0], nudge=1e-3)
    assert np.abs(gradient(x) * se).max() < 0.003
    np.testing.assert_allclose(se, np.sqrt(np.diag(np.linalg.inv(-slopes(gradient, x, 1e-3)))), rtol=0.01)


def test_each_animals_coefficient_is_its_contrast_with_the_reference():
    table = estimate().summary(animals=True)
    modes = laplace(table["estimate"].to_numpy()[:3])[1]
    own = table["estimate"].filter(like="beta_h_id").to_numpy().reshape(-1, 2)
    np.testing.assert_allclose(own, modes[:, 1:] - modes[:, :1], atol=1e-3)
    found = ssf.log_rss(estimate(), {"cover": "open"}, {"cover": "forest"}, animal="a002")
    assert found["log_rss"].iloc[0] == pytest.approx(modes[2, 2] - modes[2, 1], abs=1e-3)


def test_nothing_depends_on_the_reference_class():
    def findings(reference):
        cover = f'C(cover, ref="{reference}")'
        model = ssf.Model(f"forage + {cover} + (1 | cover:id) + (forage | id)", **KNOWN)
        fit = quietly(model.find_mle, animals()[1])
        contrast = ssf.log_rss(fit, {"cover": "open"}, {"cover": "forest"}).iloc[0]
        return fit.aic, contrast["log_rss"], contrast["se"], *fit.summary().loc["sd_h[cover]"]

    first, *others = map(findings, CLASSES)
    np.testing.assert_allclose(others, [first, first], atol=2e-3)


def test_a_new_animal_differs_as_much_between_any_two_classes():
    point = fit_of(estimate()).draws[np.zeros(20_000, int)]
    effects = point.of_new_levels([0], np.random.default_rng(0)) - point.population()
    spreads = np.std([*effects.T, effects[:, 0] - effects[:, 1]], axis=1)
    np.testing.assert_allclose(spreads, np.sqrt(2) * point.values[0, 2], rtol=0.02)


def test_simulated_animals_do_too():
    given = {"beta_h[cover[forest]]": 0, "beta_h[cover[open]]": 0, "sd_h[cover]": 0.5}
    parameters = GivenParameters(fit_of(estimate()).design, given, {"id": np.arange(20_000)[:, None]})
    effects = parameters.animals(20_000, np.random.default_rng(0))
    np.testing.assert_allclose(np.cov(effects.T), 0.25 * np.array([[2, 1], [1, 2]]), rtol=0.05)


def test_a_model_that_was_not_fitted_simulates():
    truth = {"sd_h[cover]": 5, "step_mean": 200, "step_shape": 1.5, "turn_concentration": 0}
    habitat = ssf.Habitat(
        {"cover": ssf.Layer(lambda x, y: np.floor(x / 50) % 3, classes={"a": 0, "b": 1, "c": 2})}
    )
    tracks = ssf.simulate(
        ssf.Model("(1 | id:cover)"), habitat, parameters=truth, n_paths=12, n_steps=30, start=(0, 0), seed=1
    )
    fixes = tracks.to_frame()
    counts = (np.floor(fixes["x"] / 50) % 3).groupby(fixes["id"]).value_counts().unstack(fill_value=0)
    assert counts.max(axis=1).mean() > 22  # each animal keeps to a class of its own
    assert counts.idxmax(axis=1).nunique() == 3


def test_it_is_saved_and_takes_a_prior_by_the_layers_name(tmp_path):
    priors = {"sd_h[cover]": ssf.Prior("LogNormal", np.log(0.1), 0.01)}
    model = ssf.Model(f"forage + {FORMULA}", **KNOWN, random_effects="id", priors=priors)
    assert "sd_h[cover]" in model.describe()
    draws = model.sample_prior(animals()[1], seed=1)
    assert list(draws.filter(like="sd_h")) == ["sd_h[forage]", "sd_h[cover]"]
    assert draws["sd_h[cover]"].mean() == pytest.approx(0.1, rel=0.01)
    fit = quietly(model.find_map, animals()[1])
    assert fit.summary().loc["sd_h[cover]", "estimate"] == pytest.approx(0.1, rel=0.02)
    fit.save(tmp_path / "fit.nc")
    assert ssf.load(tmp_path / "fit.nc").summary(animals=True).equals(fit.summary(animals=True))


@pytest.mark.slow
def test_the_posterior_is_that_of_one_effect_for_each_class():
    posterior = ssf.Model(FORMULA, **KNOWN).sample(animals()[1], seed=1)
    assert_clean(posterior)
    # Importance sampling from the reference's marginal likelihood, with the default priors.
    x, se = estimate().summary()[["estimate", "se"]].to_numpy().T
    proposal = stats.multivariate_t([*x[:2], np.log(x[2])], np.diag([*se[:2], se[2] / x[2]]) ** 2 * 1.5, df=8)
    points = proposal.rvs(300, random_state=0)
    values = np.column_stack([points[:, :2], np.exp(points[:, 2])])
    log_prior = stats.norm.logpdf(values, 0, [2.5, 2.5, 1]).sum(axis=1) + points[:, 2]
    weights = special.softmax([laplace(one)[0] for one in values] + log_prior - proposal.logpdf(points))
    table = posterior.summary()
    assert (np.abs(table["mean"] - weights @ values) < 0.25 * table["sd"]).all()
    own = posterior.summary(animals=True).filter(like="beta_h_id", axis=0)
    modes = laplace(weights @ values)[1]
    assert (np.abs(own["mean"] - (modes[:, 1:] - modes[:, :1]).ravel()) < 0.25 * own["sd"]).all()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("cover + (1 | id:year)", "cancels"),
        ("cover + (1 | cover)", "cancels"),
        ("cover + (0 | id:cover)", "cancels"),
        ("forage + (1 | id:forage)", r"holds numbers.*\(forage \| id\)"),
        ("cover + (1 | id:cover:wet)", "one term for each"),
        ("cover + (1 |p| id:cover)", "cannot be correlated"),
        ("cover + (forage | id:cover)", "intercepts alone"),
        ("cover + (cover | id) + (1 | id:cover)", "two random effects"),
        ("cover + (1 | id:covr)", "Did you mean 'cover'"),
    ],
)
def test_what_it_cannot_mean_is_refused(formula, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.Model(formula, **KNOWN).find_mle(animals()[1])
