"""Robust errors, against the textbook's matrices and against a t test of the animals' own estimates."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import ssfbayes as ssf
from tests.inference.herds import KNOWN, herd, quietly, small, timed

TRUTH = {"forage": 0.6, "wet": -0.4}


def fitted(formula, table, **options):
    return quietly(ssf.Model(formula, **KNOWN, **options).find_mle, ssf.read_strata(table))


def linear_model(table, beta):
    """Conditional logistic regression as least squares with unit errors: X, and the residuals."""
    z, used = table[list(TRUTH)].to_numpy().reshape(-1, 8, 2), table["used"].to_numpy().reshape(-1, 8)
    p = special.softmax((z * np.reshape(beta, (-1, 1, 2))).sum(axis=2), axis=1)
    centred = z - (p[:, :, None] * z).sum(axis=1, keepdims=True)
    return (np.sqrt(p)[:, :, None] * centred).reshape(-1, 2), ((used - p) / np.sqrt(p)).ravel()


def bell_mccaffrey(x, residuals, cluster):
    """Standard errors and degrees of freedom, from the full hat matrix."""
    bread = np.linalg.inv(x.T @ x)
    rest, weights = np.eye(len(x)) - x @ bread @ x.T, np.zeros((cluster.nunique(), *x.shape))
    for own, rows in zip(weights, cluster.groupby(cluster).indices.values(), strict=True):
        values, axes = np.linalg.eigh(rest[np.ix_(rows, rows)])
        own[rows] = axes / np.sqrt(values) @ axes.T @ x[rows] @ bread
    spectra = np.array([np.linalg.eigvalsh(w @ rest @ w.T) for w in weights.transpose(2, 0, 1)])
    return np.linalg.norm(residuals @ weights, axis=0), spectra.sum(axis=1) ** 2 / (spectra**2).sum(axis=1)


@settings(max_examples=4)
@given(st.lists(st.integers(12, 40), min_size=3, max_size=5), st.sampled_from(["id", "year"]))
def test_a_pooled_fit_gets_the_errors_of_bell_and_mccaffrey(sizes, by):
    table = herd(sizes, TRUTH, {"forage": 0.5})
    fit = fitted("forage + wet", table)
    beta, found = fit.summary()["estimate"].to_numpy(), ssf.robust_errors(fit, by=by)
    se, df = bell_mccaffrey(*linear_model(table, beta), table[by])
    np.testing.assert_allclose(found["robust_se"], se, rtol=2e-3)
    np.testing.assert_allclose(found["upper"] - beta, stats.t.ppf(0.975, df) * se, rtol=3e-3)
    np.testing.assert_allclose(list(found.attrs["df"].values()), df, atol=0.01)


def test_with_effects_by_animal_it_is_a_t_test_of_the_animals():
    table = timed(herd([400] * 6, {"forage": 0.3}, {"forage": 0.4}))
    own = fitted("forage:id", table).summary()["estimate"]
    fit = fitted("forage + (forage | id)", table)
    found = ssf.robust_errors(fit)
    interval = stats.ttest_1samp(own, 0).confidence_interval()
    np.testing.assert_allclose(found.loc["beta_h[forage]", ["lower", "upper"]], interval, atol=0.01)
    assert found.loc["sd_h[forage]"].isna().tolist() == [False, True, True, True, True]
    # Blocks see only the scatter within animals, and must not lose that between them.
    blocks = ssf.robust_errors(fit, by="3D")
    assert blocks.loc["beta_h[forage]", "ratio"] == pytest.approx(1, abs=0.02)
    assert 5 <= blocks.attrs["df"]["beta_h[forage]"] < 6


def test_effects_that_cross_the_clusters_keep_their_variance():
    table = herd([150] * 8, {"forage": 0.5, "forage:year[y1]": 0.8, "forage:year[y2]": -0.5})
    found = ssf.robust_errors(fitted("forage + (forage | year)", table), by="id")
    assert found.loc["beta_h[forage]", "ratio"] == pytest.approx(1, abs=0.05)
    assert found.attrs["df"]["beta_h[forage]"] < 2.5


def test_copies_of_each_step_add_no_information():
    table = herd([60] * 5, TRUTH)
    copies = pd.concat([table.assign(stratum=table["stratum"] * 4 + copy) for copy in range(4)])
    once, often = (ssf.robust_errors(fitted("forage + wet", one)) for one in (table, copies))
    np.testing.assert_allclose(often[["robust_se", "lower"]], once[["robust_se", "lower"]], rtol=2e-3)
    np.testing.assert_allclose(often["ratio"], 2 * once["ratio"], rtol=2e-3)


@pytest.mark.slow
def test_derived_rows_follow_their_coefficients_and_a_loaded_fit_gives_the_same(tmp_path):
    fit = quietly(ssf.Model("forage + (wet | id)").find_map, small()[1])
    found, summary = ssf.robust_errors(fit), fit.summary()
    pd.testing.assert_series_equal(found["se"], summary["se"])
    mean, link = found.loc["step_mean"], found.loc["beta_m[mean]"]
    np.testing.assert_allclose(mean[["lower", "upper"]], np.exp(link[["lower", "upper"]]))
    assert mean["ratio"] == pytest.approx(link["ratio"], rel=1e-4) and mean["ratio"] > 2
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(ssf.robust_errors(quietly(ssf.load, tmp_path / "fit.nc")), found)


def test_a_coefficient_that_its_prior_decides_keeps_the_priors_uncertainty():
    priors = {"beta_h[wet]": ssf.Prior("Normal", mu=0, sigma=0.01)}
    fit = quietly(ssf.Model("forage + wet", priors=priors).find_map, small()[1])
    assert ssf.robust_errors(fit).loc["beta_h[wet]", "robust_se"] == pytest.approx(0.01, rel=0.03)


def test_a_class_that_is_never_used_has_no_robust_error():
    table = herd([60] * 5, TRUTH)
    strata = ssf.read_strata(table.assign(wet=table["wet"] * ~table["used"]))
    found = ssf.robust_errors(quietly(ssf.Model("forage + wet", **KNOWN).find_map, strata))
    assert found["lower"].notna().tolist() == [True, False]


def test_a_coefficient_of_one_animal_has_no_robust_error():
    table = herd([80] * 5, TRUTH, edit=lambda t: t.assign(sex=np.where(t["id"] == "a000", "M", "F")))
    with pytest.warns(ssf.FitWarning, match=r"forage:sex\[M\]") as caught:
        found = ssf.robust_errors(fitted("forage + forage:sex", table))
    assert caught[0].message.code == "single-cluster"
    assert found["robust_se"].notna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("sizes", "edit", "by", "clusters"),
    [
        ([30] * 5, timed, "id", "5 animals"),
        ([600], timed, "7D", "8 blocks of 7 days"),
        ([120] * 2, lambda t: t.assign(t1_=timed(t)["start_time"].astype(str)), "2D", "10 blocks of 2 days"),
        ([30] * 3, lambda table: table, "id", "3 animals"),
    ],
)
def test_the_default_says_what_it_chose(sizes, edit, by, clusters):
    fit = fitted("forage", herd(sizes, TRUTH, edit=edit))
    found = ssf.robust_errors(fit)
    assert found.attrs["by"] == by and found.attrs["clusters"].startswith(clusters)
    assert repr(by) in repr(found)
    pd.testing.assert_frame_equal(found, ssf.robust_errors(fit, by=by))


@pytest.mark.parametrize(
    ("by", "message"),
    [
        ("yaer", "Did you mean 'year'.*'14D'"),
        (14, "duration with its unit"),
        ("0D", "need a length"),
        ("forage", "changes within a step"),
        ("id", "one cluster"),
        ("7D", "no times"),
        (None, "no times"),
    ],
)
def test_clusters_that_cannot_be_made(by, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.robust_errors(fitted("forage", herd([40], TRUTH)), by=by)


@pytest.mark.slow
@pytest.mark.parametrize("by", ["id", "2D"])
def test_a_posterior_agrees_with_its_mode(study, by):
    sampled, mode = (ssf.robust_errors(fit, by=by) for fit in (study.posterior, study.fit))
    pd.testing.assert_series_equal(sampled["se"], study.posterior.summary()["sd"], check_names=False)
    # Blocks take the variance among animals from the fit, and a posterior's is larger than the mode's.
    rows = mode.dropna().index.drop([] if by == "id" else ["beta_h[forage]"])
    np.testing.assert_allclose(sampled.loc[rows, "robust_se"], mode.loc[rows, "robust_se"], rtol=0.1)
