import os
import signal

import numpy as np
import pandas as pd
import pytest

import ssfbayes as ssf
from ssfbayes.inference.problem import Problem
from ssfbayes.inference.results.public import fit_of
from ssfbayes.likelihood.remote import RemoteLikelihood
from ssfbayes.strata.strata import data_of
from tests.states import support as states

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ssfbayes.FitWarning")]


@pytest.fixture(scope="module")
def spread(study, client):
    return ssf.make_strata(study.steps, study.habitat, n_points=34, client=client)


def assert_same_estimates(fit, other):
    ours, theirs = fit.summary(), other.summary()
    assert list(ours.index) == list(theirs.index)
    assert ((ours["estimate"] - theirs["estimate"]).abs() <= 1e-3 * theirs["se"]).all()
    np.testing.assert_allclose(ours["se"], theirs["se"], rtol=1e-2)
    assert fit.loglik == pytest.approx(other.loglik, abs=1e-3)


def test_the_points_are_on_the_workers_and_are_those_of_one_machine(study, spread, client):
    holders = client.who_has([share for _, share in data_of(spread).shares])
    assert len({worker for workers in holders.values() for worker in workers}) == 2
    assert all(values.shape[1] == 1 for values in data_of(spread).points.values())
    pd.testing.assert_frame_equal(spread.to_frame(), study.strata.to_frame())
    assert "34 points each" in repr(spread)


@pytest.mark.parametrize(
    "model",
    [
        ssf.Model("scale(elev) + cover + poly(forage, 2)", step="weibull", turn="wrapped_cauchy"),
        ssf.Model("forage + cover + (forage | id)", step=ssf.Gamma(mean="cover_start + (1 | id)")),
    ],
)
def test_estimates_are_those_of_one_machine(study, spread, model):
    fit = model.find_mle(spread)
    assert isinstance(fit_of(fit).problem.likelihood, RemoteLikelihood)
    local = model.find_mle(study.strata)
    assert_same_estimates(fit, local)
    pd.testing.assert_frame_equal(*(ssf.robust_errors(one, by="2D") for one in (fit, local)), rtol=2e-2)


def test_a_class_that_one_share_meets_and_no_step_ends_in_gets_its_coefficient(study, client):
    points = study.strata.to_frame()
    x, y = points.loc[points["step_length"].idxmax(), ["x", "y"]]

    def cover(east, north):
        return np.where(np.hypot(east - x, north - y) < 1, 7, east // 300 % 2)

    habitat = ssf.Habitat({"cover": cover}, categorical=["cover"])
    model = ssf.Model("cover", step="exponential", turn="uniform")
    here, there = (ssf.make_strata(study.steps, habitat, n_points=34, client=c) for c in (None, client))
    fit = model.find_map(there)
    assert "beta_h[cover[7]]" in fit.summary().index
    assert_same_estimates(fit, model.find_map(here))


def test_a_worker_killed_during_a_fit_changes_nothing(study, spread, client, monkeypatch):
    model, call, calls = ssf.Model("forage + cover"), RemoteLikelihood.__call__, []
    options = {"draws": 50, "tune": 30, "chains": 1, "seed": 1}
    calm = model.sample(spread, **options)
    victim = next(iter(client.who_has([data_of(spread).shares[0][1]]).values()))[0]
    process = client.run(os.getpid)[victim]

    def deadly(self, coefficients):
        calls.append(None)
        if len(calls) == 150:
            os.kill(process, getattr(signal, "SIGKILL", signal.SIGTERM))
        return call(self, coefficients)

    monkeypatch.setattr(RemoteLikelihood, "__call__", deadly)
    shaken = model.sample(spread, **options)
    client.wait_for_workers(2)
    assert len(calls) > 200
    assert process not in client.run(os.getpid).values()
    np.testing.assert_array_equal(shaken.idata.posterior["beta_h"], calm.idata.posterior["beta_h"])
    local = model.find_map(study.strata).summary()
    assert ((shaken.summary()["mean"] - local["estimate"]).abs() < 0.8 * local["se"]).all()


def test_a_saved_fit_opens_with_no_cluster_and_can_be_checked(study, client, tmp_path):
    habitat = study.habitat.save(tmp_path / "maps")
    fit = study.model.find_map(ssf.make_strata(study.steps, habitat, n_points=34, client=client))
    fit.save(tmp_path / "fit.nc")
    loaded = ssf.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    pd.testing.assert_frame_equal(loaded.strata.to_frame(), study.strata.to_frame())
    expected = ssf.integration_error(study.fit).largest
    assert ssf.integration_error(loaded).largest == pytest.approx(expected, rel=0.01)
    assert ssf.integration_error(fit).largest == pytest.approx(expected, rel=0.01)
    assert ssf.compare({"here": study.fit, "there": loaded})["delta_aic"].max() < 0.01


def test_refusals(study, spread, client):
    with pytest.raises(ssf.InputError, match="Only method='lattice'"):
        ssf.make_strata(study.steps, study.habitat, method="importance", client=client)
    with pytest.raises(ssf.InputError, match=r"dask\.distributed\.Client, not str"):
        ssf.make_strata(study.steps, study.habitat, client="tcp")
    with pytest.raises(ssf.InputError, match="Leave out client="):
        study.model.sample(spread, client=client)
    with pytest.raises(ssf.InputError, match="NaN or infinite"):
        ssf.Model("log(elev - 700)").find_map(spread)


def test_a_chain_of_states_runs_across_the_shares(client):
    steps, model = states.steps_of(states.fixes(animals=1, steps=120)), ssf.Model("forage", states=2)
    here, there = (
        Problem.of(model, data_of(ssf.make_strata(steps, states.HABITAT, n_points=21, client=own)))
        for own in (None, client)
    )
    assert len(there.strata.shares) == 2
    coefficients = here.design.start[None] + 0.1
    for found, expected in zip(there.likelihood(coefficients), here.likelihood(coefficients), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-3)
