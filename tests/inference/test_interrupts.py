"""Ctrl-C, and draws streamed to disk."""

import _thread

import numpy as np
import pytest

import ssfbayes as ssf
from ssfbayes.inference.sampling import nuts
from ssfbayes.likelihood.fused.likelihood import FusedLikelihood

pytestmark = pytest.mark.filterwarnings("ignore::ssfbayes.FitWarning")
ENDLESS = {"draws": 500_000, "tune": 50, "chains": 2, "seed": 1}


def ctrl_c_after(monkeypatch, draws):
    wait = nuts._wait

    def watched(sampler, coordinates, keep, _):
        def press():
            so_far = nuts._collect(sampler.inspect(), coordinates)
            if (len(so_far.values) if so_far else 0) >= draws:
                _thread.interrupt_main()

        return wait(sampler, coordinates, keep, press)

    monkeypatch.setattr(nuts, "_wait", watched)


def test_ctrl_c_keeps_the_draws_that_a_whole_run_would_begin_with(study, monkeypatch):
    ctrl_c_after(monkeypatch, 600)
    with pytest.warns(ssf.FitWarning, match="Sampling stopped early"):
        kept = study.model.sample(study.strata, **ENDLESS | {"chains": 1}).idata.posterior["beta_h"]
    monkeypatch.undo()
    assert 500 < kept.sizes["draw"] < 500_000
    whole = study.model.sample(study.strata, target_accept=0.8, **ENDLESS | {"draws": 500, "chains": 1})
    np.testing.assert_array_equal(kept[:, :500], whole.idata.posterior["beta_h"])


def test_ctrl_c_in_warm_up_has_nothing_to_keep(study, monkeypatch):
    ctrl_c_after(monkeypatch, 0)
    with pytest.raises(KeyboardInterrupt):
        study.model.sample(study.strata, **ENDLESS | {"tune": 500_000})


def test_a_checkpoint_can_be_read_while_the_fit_runs(study, monkeypatch, tmp_path):
    path, seen, save = tmp_path / "fit.nc", [], ssf.Posterior.save

    def save_and_look(self, path):
        save(self, path)
        seen.append(ssf.load(path))
        if len(seen) == 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(nuts, "SAVE_EVERY", 0.0)
    monkeypatch.setattr(ssf.Posterior, "save", save_and_look)
    posterior = study.model.sample(study.strata, checkpoint=path, **ENDLESS | {"chains": 1})
    early, last = (fit.idata.posterior["beta_h"] for fit in seen)
    assert "Sampling stopped early" in seen[0].warnings[0]
    assert early.sizes["draw"] < last.sizes["draw"]
    np.testing.assert_array_equal(early, last[:, : early.sizes["draw"]])
    np.testing.assert_array_equal(last, posterior.idata.posterior["beta_h"])


def test_a_fault_in_the_likelihood_is_raised_as_itself(study, monkeypatch):
    def broken(coefficients):
        raise ZeroDivisionError("mine")

    monkeypatch.setattr(FusedLikelihood, "threaded", lambda self, threads: broken)
    with pytest.raises(ZeroDivisionError, match="mine"):
        study.model.sample(study.strata, seed=1)


def test_a_seed_gives_the_same_draws_on_any_number_of_cores(study):
    one, two = (study.model.sample(study.strata, draws=50, seed=4, cores=cores) for cores in (1, 2))
    np.testing.assert_array_equal(one.idata.posterior["beta_h"], two.idata.posterior["beta_h"])
