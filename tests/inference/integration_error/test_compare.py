import numpy as np
import pandas as pd
import pytest

import ssfbayes as ssf
from ssfbayes.inference.integration_error.accuracy import unclear_gaps
from ssfbayes.inference.results.public import fit_of
from tests.inference.integration_error.support import KNOWN, MODEL, as_table, quiet_fit, rms, simulated

pytestmark = pytest.mark.filterwarnings("error::ssfbayes.FitWarning")


def draws(steps, habitat, seed, method="importance", n_points=30):
    return ssf.make_strata(steps, habitat, method=method, n_points=n_points, seed=seed)


def test_clear_gaps_give_the_table_and_no_note(steps, habitat):
    strata = ssf.make_strata(steps, habitat)
    models = {"none": ssf.Model(""), "true": MODEL, "flat": ssf.Model("forage", turn="uniform")}
    fits = {name: model.find_mle(strata) for name, model in models.items()}
    table = ssf.compare(fits)
    assert table.index[0] == "true" and table["aic"].is_monotonic_increasing
    assert table["k"].to_dict() == {"true": 4, "none": 3, "flat": 3}
    aic = np.array([2 * table["k"][name] - 2 * fits[name].loglik for name in table.index])
    np.testing.assert_allclose(table[["aic", "delta_aic"]].T, [aic, aic - aic[0]])
    support = np.exp((aic[0] - aic) / 2)
    np.testing.assert_allclose(table["weight"], support / support.sum())


def test_one_model_on_two_sets_of_points_is_a_tie(steps, habitat):
    fits = {name: quiet_fit(draws(steps, habitat, seed)) for seed, name in enumerate("ab")}
    with pytest.warns(
        ssf.FitWarning, match="gap in AIC is within the integration error for '.' and '.'"
    ) as caught:
        assert len(ssf.compare(fits)) == 2
    assert caught.pop(ssf.FitWarning).message.code == "gap-within-error"


def test_a_fit_that_did_not_converge_is_named(steps, habitat):
    strata = ssf.make_strata(steps, habitat)
    fits = {"none": ssf.Model("").find_mle(strata), "true": MODEL.find_mle(strata)}
    fit_of(fits["none"]).converged = False
    with pytest.warns(ssf.FitWarning, match="^'none' did not converge") as caught:
        ssf.compare(fits)
    assert caught.pop(ssf.FitWarning).message.code == "compared-unconverged"


def test_the_error_that_two_fits_share_cancels(steps, habitat):
    """A useless term costs up to 2 in AIC, which is less than the error of either fit's own AIC."""
    strata = draws(steps, habitat, 1)
    fits = {"plain": MODEL.find_mle(strata), "more": ssf.Model("forage + elev").find_mle(strata)}
    gap = ssf.compare(fits)["delta_aic"].max()
    assert gap < 2 * ssf.integration_error(fits["plain"]).loglik["error"]


@pytest.mark.parametrize("read", [pytest.param(False, marks=pytest.mark.slow), True])
def test_the_error_of_a_gap_is_its_scatter_over_seeds(steps, habitat, read):
    models = {"gamma": MODEL, "weibull": ssf.Model("forage", step="weibull")}

    def fits(strata):
        return {name: quiet_fit(strata, model) for name, model in models.items()}

    pairs = [fits(as_table(s) if read else s) for s in (draws(steps, habitat, seed) for seed in range(12))]
    exact = fits(ssf.make_strata(steps, habitat, n_points=610))
    gaps = np.array([pair["gamma"].loglik - pair["weibull"].loglik for pair in [exact, *pairs]])
    ((*_, reported),) = unclear_gaps(
        {name: fit_of(fit) for name, fit in pairs[0].items()}, pd.Series(0.0, list(models))
    )
    assert 0.5 < reported / rms(gaps[1:] - gaps[0]) < 2


def test_different_steps_are_refused_even_in_equal_numbers(steps, habitat):
    others = simulated(habitat, seed=2)
    assert len(others) == len(steps)
    fits = {name: MODEL.find_mle(ssf.make_strata(s, habitat)) for name, s in [("a", steps), ("b", others)]}
    with pytest.raises(ssf.InputError, match="'a' and 'b' were fitted on different steps"):
        ssf.compare(fits)


def test_a_known_kernel_is_compared_only_with_another_on_the_same_points(steps, habitat):
    one, other = (draws(steps, habitat, seed, "kernel") for seed in (1, 2))
    known = KNOWN.find_mle(one)
    with pytest.raises(ssf.InputError, match="takes the movement kernel as known"):
        ssf.compare({"known": known, "full": quiet_fit(one)})
    with pytest.raises(ssf.InputError, match="different available points"):
        ssf.compare({"known": known, "again": KNOWN.find_mle(other)})
    elev = ssf.Model("elev", step=None, turn=None).find_mle(one)
    assert list(ssf.compare({"elev": elev, "forage": known}).index) == ["forage", "elev"]


def test_posteriors_are_ranked_by_loo_and_never_beside_estimates(steps, habitat, monkeypatch):
    strata = ssf.make_strata(steps, habitat, n_points=34)
    models = {"none": ssf.Model(""), "true": MODEL}
    fits = {name: model.sample(strata, cores=1, seed=1) for name, model in models.items()}
    table = ssf.compare(fits)
    assert list(table.index) == ["true", "none"]
    estimate = MODEL.find_mle(strata)
    assert table["elpd" if "elpd" in table else "elpd_loo"].iloc[0] == pytest.approx(-estimate.aic / 2, abs=1)
    with pytest.raises(ssf.InputError, match="AIC and LOO"):
        ssf.compare({"posterior": fits["true"], "estimate": estimate})

    monkeypatch.setattr("ssfbayes.inference.comparison.compare._MOST_VALUES", 1000 * len(strata))
    with pytest.warns(ssf.FitWarning, match="one draw in 4") as caught:
        assert list(ssf.compare(fits).index) == ["true", "none"]
    assert caught.pop(ssf.FitWarning).message.code == "loo-thinned"


@pytest.mark.parametrize("fits", [{}, [], {"a": MODEL}, None])
def test_what_is_not_a_dict_of_fits(fits):
    with pytest.raises(ssf.InputError, match="needs a dict of fits"):
        ssf.compare(fits)
