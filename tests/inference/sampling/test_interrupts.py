"""Ctrl-C, errors, checkpoints, and the draws that a seed gives."""

import _thread
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import ssfbayes as ssf
from ssfbayes.inference.results import saving
from ssfbayes.inference.sampling import checkpoints, runs, sample, with_nutpie
from ssfbayes.likelihood.fused.likelihood import FusedLikelihood
from ssfbayes.machine.blas import one_blas_thread
from tests.inference.pymc.support import assert_same_posterior

pytestmark = pytest.mark.filterwarnings("ignore::ssfbayes.FitWarning")
ENDLESS = {"draws": 500_000, "tune": 50, "chains": 2, "seed": 1}
SHORT = {"draws": 100, "tune": 100, "chains": 2, "seed": 1, "target_accept": 0.8}


def beta(posterior):
    return posterior.idata.posterior["beta_h"].to_numpy()


def codes(fit):
    return [notice.code for notice in fit.warnings]


def ctrl_c_after(monkeypatch, draws):
    def when_due(keep, so_far):
        return lambda: sum(chain.length for chain in so_far()) >= draws and _thread.interrupt_main()

    monkeypatch.setattr(with_nutpie, "when_due", when_due)


def test_ctrl_c_keeps_the_draws_that_a_whole_run_would_begin_with(study, monkeypatch):
    ctrl_c_after(monkeypatch, 600)
    with pytest.warns(ssf.FitWarning) as caught:
        kept = beta(study.model.sample(study.strata, **ENDLESS | {"chains": 1}))
    monkeypatch.undo()
    assert "stopped-early" in [one.message.code for one in caught]
    assert 500 < kept.shape[1] < 500_000
    whole = study.model.sample(study.strata, target_accept=0.8, **ENDLESS | {"draws": 500, "chains": 1})
    np.testing.assert_array_equal(kept[:, :500], beta(whole))


@pytest.mark.slow
def test_ctrl_c_in_warm_up_has_nothing_to_keep(study, monkeypatch):
    ctrl_c_after(monkeypatch, 0)
    with pytest.raises(KeyboardInterrupt):
        study.model.sample(study.strata, **ENDLESS | {"tune": 500_000})


@pytest.mark.slow
def test_a_run_with_divergences_is_repeated_with_smaller_steps(study, monkeypatch):
    targets, run = [], with_nutpie.run_nutpie

    def diverging_until_the_last(recipe, settings, keep):
        targets.append(settings.target_accept)
        chains = run(recipe, settings, keep)
        chains[0].stats["diverging"][:] = settings.target_accept < sample.CAUTIOUS[-1]
        chains[1].stats["diverging"][:] = False
        return chains

    monkeypatch.setattr(with_nutpie, "run_nutpie", diverging_until_the_last)
    posterior = study.model.sample(study.strata, **SHORT | {"target_accept": None})
    assert targets == [0.8, 0.95, 0.99]
    assert posterior.idata.posterior.attrs["target_accept"] == 0.99
    assert "divergences" not in codes(posterior)
    assert "divergences" in codes(study.model.sample(study.strata, **SHORT))


def test_a_checkpoint_can_be_read_while_the_fit_runs(study, monkeypatch, tmp_path):
    path, seen, save = tmp_path / "fit.nc", [], saving.save

    def save_and_look(fit, path):
        save(fit, path)
        seen.append(ssf.load(path))
        if len(seen) == 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(runs, "SAVE_EVERY", 0.0)
    monkeypatch.setattr(saving, "save", save_and_look)
    posterior = study.model.sample(study.strata, checkpoint=path, **ENDLESS | {"chains": 1})
    early, last = map(beta, seen)
    assert codes(seen[0]) == ["stopped-early"]
    assert early.shape[1] < last.shape[1]
    np.testing.assert_array_equal(early, last[:, : early.shape[1]])
    np.testing.assert_array_equal(last, beta(posterior))


@pytest.mark.parametrize("failures", [2, 10**9], ids=["for a moment", "for good"])
def test_a_checkpoint_that_cannot_be_written_loses_no_draw(study, monkeypatch, tmp_path, failures):
    expected, path, attempts = study.model.sample(study.strata, **SHORT), tmp_path / "fit.nc", []
    save = saving.save

    def fail_at_first(fit, path):
        attempts.append(path)
        if len(attempts) <= failures:
            raise ssf.InputError("No space left on device.")
        save(fit, path)

    monkeypatch.setattr(runs, "SAVE_EVERY", 0.0)
    monkeypatch.setattr(checkpoints, "_PAUSES", (0, 0, 0))
    monkeypatch.setattr(saving, "save", fail_at_first)
    posterior = study.model.sample(study.strata, checkpoint=path, **SHORT)
    np.testing.assert_array_equal(beta(posterior), beta(expected))
    assert ("checkpoint-not-saved" in codes(posterior)) == (not path.exists()) == (failures > 2)


def test_a_resumed_run_keeps_its_draws_and_completes_the_posterior(study, tmp_path):
    options = {"checkpoint": tmp_path / "fit.nc", "resume": True, "seed": 1}
    first = study.model.sample(study.strata, draws=150, chains=2, **options)  # there is no file yet
    whole = study.model.sample(study.strata, draws=500, chains=3, target_accept=0.95, **options)
    assert beta(whole).shape[:2] == (3, 500)
    np.testing.assert_array_equal(beta(whole)[:2, :150], beta(first))
    # No chain, and no part of one, repeats another's random numbers.
    assert not np.isin(beta(whole)[:, 150:], beta(first)).any()
    assert not np.isin(beta(whole)[2], beta(whole)[:2]).any()
    assert_same_posterior(whole.summary(), study.posterior.summary())
    assert "stopped-early" not in codes(whole)
    again = study.model.sample(study.strata, draws=500, chains=3, target_accept=0.95, **options)
    np.testing.assert_array_equal(beta(again), beta(whole))
    np.testing.assert_array_equal(beta(ssf.load(options["checkpoint"])), beta(whole))


def test_resuming_with_fewer_draws_loses_none(study, tmp_path):
    study.posterior.save(path := tmp_path / "fit.nc")
    study.model.sample(study.strata, draws=10, chains=1, checkpoint=path, resume=True)
    np.testing.assert_array_equal(beta(ssf.load(path)), beta(study.posterior))


def test_only_the_same_model_and_data_can_be_resumed(study, tmp_path):
    study.posterior.save(path := tmp_path / "fit.nc")
    before = path.read_bytes()
    other_prior = ssf.Model(study.model.formula, priors={"forage": ssf.Prior("Normal")})
    for model, strata, reason in [
        (other_prior, study.strata, "another model, or has other priors"),
        (study.model, ssf.make_strata(study.steps, study.habitat, n_points=21), "other steps, points"),
    ]:
        with pytest.raises(ssf.InputError, match=f"cannot be resumed: .*{reason}"):
            model.sample(strata, checkpoint=path, resume=True)
    assert path.read_bytes() == before
    study.fit.save(path)
    with pytest.raises(ssf.InputError, match="does not hold draws"):
        study.model.sample(study.strata, checkpoint=path, resume=True)
    with pytest.raises(ssf.InputError, match="Give checkpoint="):
        study.model.sample(study.strata, resume=True)


def test_too_many_draws_are_refused_with_their_size(study):
    for call in (
        lambda: study.model.sample(study.strata, draws=10**9),
        lambda: study.model.sample(study.strata, tune=10**9),
        lambda: study.model.sample_prior(study.strata, draws=10**9),
        lambda: ssf.fit_models({"one": study.model}, study.strata, method="nuts", draws=10**9),
    ):
        with pytest.raises(ssf.InputError, match=r"would take [\d,.]+ [GT]B"):
            call()


def test_a_fault_in_the_likelihood_is_raised_as_itself(study, monkeypatch):
    def broken(coefficients):
        raise ZeroDivisionError("mine")

    monkeypatch.setattr(FusedLikelihood, "threaded", lambda self, threads: broken)
    with pytest.raises(ZeroDivisionError, match="mine"):
        study.model.sample(study.strata, seed=1)


def test_a_seed_gives_the_same_draws_on_any_number_of_cores(study):
    one, two = (study.model.sample(study.strata, draws=50, seed=4, cores=cores) for cores in (1, 2))
    np.testing.assert_array_equal(beta(one), beta(two))


WHOLE_ANALYSIS = """
import ssfbayes as ssf

habitat, model = ssf.simulate_landscape(size=200, seed=1), ssf.Model("forage + elev + cover + (forage | id)")
truth = {"beta_h[forage]": 0.8, "step_mean": 200, "step_shape": 1.5, "turn_concentration": 0.5}
tracks = ssf.simulate(ssf.Model("forage"), habitat, parameters=truth, n_paths=5, n_steps=400, seed=1)
posterior = model.sample(ssf.make_strata(tracks.steps(), habitat), draws=20, tune=30, seed=3)
print(posterior.idata.posterior["beta_h"].to_numpy().tolist())
"""


@pytest.mark.slow
def test_a_seed_gives_the_same_draws_with_any_number_of_blas_threads():
    def draws(threads):
        variables = os.environ | dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], str(threads))
        command, root = [sys.executable, "-c", WHOLE_ANALYSIS], Path(__file__).parents[3]
        return subprocess.run(command, cwd=root, env=variables, capture_output=True, check=True).stdout

    assert draws(1) == draws(2)


def test_the_users_blas_threads_come_back_after_overlapping_fits():
    def threads():
        return [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]

    first, second = one_blas_thread(), one_blas_thread()
    with one_blas_thread():
        pass  # loads every library
    before = threads()
    first.__enter__(), second.__enter__(), first.__exit__(None, None, None)
    assert set(threads()) == {1}
    second.__exit__(None, None, None)
    assert threads() == before
