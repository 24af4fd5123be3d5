import numpy as np
import pandas as pd
import pytest

import ssfbayes as ssf

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ssfbayes.FitWarning")]
MODELS = {"gamma": ssf.Model("forage + cover"), "weibull": ssf.Model("forage", step="weibull")}


@pytest.mark.parametrize("method", ["mle", "nuts"])
def test_candidate_models_give_the_results_of_one_machine(study, client, method):
    fits = ssf.fit_models(MODELS, study.strata, method=method, draws=100, seed=3, client=client)
    for name, model in MODELS.items():
        own = (
            model.find_mle(study.strata) if method == "mle" else model.sample(study.strata, draws=100, seed=3)
        )
        pd.testing.assert_frame_equal(fits[name].summary(), own.summary(), rtol=1e-6)
    assert ssf.compare(fits).index[0] == "gamma"


def test_errors_and_warnings_name_their_model(study, client):
    with pytest.raises(ssf.InputError, match=r"The model 'typo': Unknown variable 'forrage'"):
        ssf.fit_models({"typo": ssf.Model("forrage")}, study.strata, client=client)
    with pytest.warns(ssf.FitWarning, match="^'gamma': "):
        ssf.fit_models({"gamma": MODELS["gamma"]}, study.strata, method="nuts", draws=20, seed=1)


def test_folds_give_the_results_of_one_machine(study, client):
    here, there = (ssf.cross_validate(study.fit, seed=1, client=c) for c in (None, client))
    pd.testing.assert_frame_equal(here.folds, there.folds, rtol=1e-6)


def test_chains_on_workers_draw_from_the_same_posterior(study, client, tmp_path):
    posterior = study.model.sample(study.strata, seed=1, client=client, checkpoint=tmp_path / "fit.nc")
    ours, theirs = posterior.summary(animals=True), study.posterior.summary(animals=True)
    assert (
        (ours["mean"] - theirs["mean"]).abs() < 4 * np.hypot(ours["mcse_mean"], theirs["mcse_mean"])
    ).all()
    chains = posterior.idata.posterior["beta_h"].to_numpy()
    assert chains.shape[:2] == (4, 1000)
    assert len(np.unique(chains[:, -1, 0])) == 4
    pd.testing.assert_frame_equal(ssf.load(tmp_path / "fit.nc").summary(), posterior.summary())
