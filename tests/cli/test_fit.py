import copy
import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import ssfbayes as ssf
from ssfbayes.cli import inputs
from ssfbayes.errors import Notice
from tests.prediction.support import posterior

pytestmark = pytest.mark.usefixtures("here")
FIT = ["fit", "tracks.csv", "--raster", "forage.tif", "--formula", "forage"]
QUICK = ["--method", "mle", "--n-points", "21", "--no-report"]


def summary(folder):
    return pd.read_csv(folder / "summary.csv", index_col="parameter")


@pytest.mark.slow
def test_the_elk_match_the_reference(run, data, tmp_path):
    rasters = [f"--raster={name}={data}/elk/{name}.tif" for name in ("elev", "slope", "d_human")]
    result = run(
        "fit", data / "elk/elk_df.csv", *rasters, "--formula", "elev + slope + d_human", "--interval", "2h",
        "--tolerance", "12min", "--method", "mle", "--no-report", "--out", tmp_path,
    )  # fmt: skip
    reference = pd.DataFrame({
        "beta_h[elev]": (0.326e-3, 0.196e-3), "beta_h[slope]": (-0.0030, 0.0030),
        "beta_h[d_human]": (-0.273e-3, 0.059e-3), "step_mean": (346.7, 4.3), "step_shape": (0.743, 0.010),
        "turn_concentration": (0.155, 0.015),
    }, ["estimate", "se"]).T  # fmt: skip
    gaps = (summary(tmp_path)["estimate"][reference.index] - reference["estimate"]) / reference["se"]
    assert gaps.abs().max() < 0.15
    assert len(ssf.load(tmp_path / "fit.nc").strata) == 8749
    assert "integration error" in result.stdout.lower()


def test_flags_give_the_fit_that_python_gives(run, tmp_path):
    run(
        *FIT[:-1], "forage + cover", "--raster=cover.tif", "--categorical=cover", "--step=weibull",
        "--turn=wrapped_cauchy", "--step-mean=night", "--unsigned", "--min-length=40", "--method=map",
        "--prior=beta_h[forage]=Normal(mu=-1, sigma=0.1)", "--integration=importance", "--n-points=30",
        "--proposal=weibull,uniform,step_mean=400", "--seed=3", "--no-report", "--out", tmp_path,
    )  # fmt: skip
    strata = ssf.make_strata(
        ssf.read_tracks("tracks.csv").steps(min_length=40),
        ssf.Habitat(["forage.tif", "cover.tif"], categorical=["cover"]),
        method="importance", n_points=30, proposal=ssf.Proposal("weibull", "uniform", step_mean=400), seed=3,
    )  # fmt: skip
    model = ssf.Model(
        "forage + cover",
        step=ssf.Weibull(mean="night"),
        turn=ssf.WrappedCauchy(signed=False),
        priors={"beta_h[forage]": ssf.Prior("Normal", mu=-1, sigma=0.1)},
    )
    fit, written = model.find_map(strata), summary(tmp_path)
    pd.testing.assert_frame_equal(written.iloc[:, :4], fit.summary(), check_names=False)
    robust = ssf.robust_errors(fit)[["robust_se", "lower", "upper"]]
    np.testing.assert_allclose(written[["robust_se", "robust_lower", "robust_upper"]], robust, rtol=1e-5)


def test_the_summary_marks_rows_and_ends_with_a_verdict_in_flags(run, tmp_path, monkeypatch):
    for name in ("add_tracks", "add_selection", "add_movement", "add_maps", "panel_figure"):
        monkeypatch.setattr(f"ssfbayes.reporting.findings.{name}", lambda *_: [])
    flags = ["--step=exponential", "--step-mean=night", "--n-points=89"]
    printed = run(*FIT, *QUICK[:-1], *flags, "--out", tmp_path).stdout
    assert "* beta_m[mean], step_mean: The value where night is 0." in printed
    assert summary(tmp_path)["note"].dropna().index.tolist() == ["beta_m[mean]", "step_mean"]
    assert "Robust intervals allow for dependence" in printed
    assert "Verdict: The selection coefficients passed every check, but the movement" in printed
    assert re.search(r"--step (gamma|weibull) --step-mean 'night'\n", printed)


@pytest.mark.slow
def test_nuts_with_random_effects(run, tmp_path):
    run(*FIT, *QUICK[2:], "--random-effects=id", "--animals", "--draws=50", "--chains=2", "--out", tmp_path)
    assert dict(ssf.load(tmp_path / "fit.nc").idata.posterior["step_mean"].sizes) == {"chain": 2, "draw": 50}
    assert "sd_h[forage]" in summary(tmp_path).index
    assert summary(tmp_path).index.str.contains("sim3").any()


def test_a_smaller_error_takes_more_points(run, tmp_path):
    for error in (0.05, 0.004):
        run(*FIT, "--method=mle", "--no-report", f"--error={error}", "--out", tmp_path / str(error))
    coarse, fine = (ssf.load(tmp_path / name / "fit.nc") for name in ("0.05", "0.004"))
    assert fine.strata.n_points > coarse.strata.n_points


def test_a_used_available_table(run, data, tmp_path):
    formula = "STAU1 + REST1 + scale(Sohlenbrei) + scale(Breaks_Dis)"
    run(
        "fit", data / "otter/d_otter.csv", "--stratum=NA_ID", "--used=Loc", "--id=NA_ANIMAL",
        "--formula", formula, "--method=mle", "--no-report", "--out", tmp_path,
    )  # fmt: skip
    np.testing.assert_allclose(summary(tmp_path)["estimate"].iloc[:2], [-0.073286, -0.384980], atol=1e-4)


def test_an_earlier_fit_is_kept_unless_asked(run, tmp_path):
    for name in ("fit.nc", "report.html"):
        (tmp_path / name).write_text("earlier")
    assert "--overwrite" in run(*FIT, *QUICK, "--out", tmp_path, status=2).stderr
    run(*FIT[:-1], "typo", *QUICK, "--out", tmp_path, "--overwrite", status=2)
    assert (tmp_path / "fit.nc").read_text() == "earlier"
    run(*FIT, *QUICK, "--out", tmp_path, "--overwrite")
    assert sorted(os.listdir(tmp_path)) == ["fit.nc", "summary.csv"]  # and no stale report


def test_the_folder_is_checked_before_anything_is_read(run):
    error = run("fit", "nowhere.csv", "--formula", "a", "--out", "tracks.csv/results", status=2).stderr
    assert "is not a folder" in error


def test_the_fit_outlives_an_interrupted_report(run, tmp_path, monkeypatch):
    def interrupted(*arguments, **keywords):
        raise KeyboardInterrupt

    monkeypatch.setattr("ssfbayes.reporting.page.write_page", interrupted)
    run(*FIT, *QUICK[:-1], "--out", tmp_path, status=130)
    assert ssf.load(tmp_path / "fit.nc").converged


@pytest.mark.parametrize(
    ("notice", "status"),
    [(Notice("Worded anew.", "stopped-early"), 130), (Notice("Sampling stopped early", "another-kind"), 0)],
)
def test_an_unfinished_fit_is_known_by_its_warnings_code(run, tmp_path, monkeypatch, notice, status):
    result = copy.copy(posterior())
    result.warnings = [notice]
    monkeypatch.setattr(ssf.Model, "sample", lambda *_, **__: result)
    errors = run(*FIT, *QUICK[2:], "--out", tmp_path, status=status).stderr
    assert ("The draws so far are saved" in errors) == bool(status)
    assert summary(tmp_path)["mean"].to_dict() == pytest.approx(result.summary()["mean"].to_dict())


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send Ctrl-C to one process")
def test_ctrl_c_saves_the_draws_so_far(tmp_path):
    # The checkpoint comes at once, to show that there are draws to keep.
    code = "import ssfbayes.cli as cli, ssfbayes.inference.sampling.runs as n; n.SAVE_EVERY = 0; cli.main()"
    flags = ["--n-points=21", "--draws=1000000", "--chains=1", "--checkpoint", tmp_path / "so-far.nc"]
    with subprocess.Popen(
        [sys.executable, "-c", code, *FIT, *flags, "--out", tmp_path],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # background jobs ignore it
    ) as process:
        try:
            deadline = time.monotonic() + 300
            while not (tmp_path / "so-far.nc").exists() and process.poll() is None:
                assert time.monotonic() < deadline
                time.sleep(0.05)
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=300)[1]
        finally:
            process.kill()
    assert process.returncode == 130, errors
    assert "stopped early" in errors and "Traceback" not in errors
    assert 0 < ssf.load(tmp_path / "fit.nc").idata.posterior.sizes["draw"] < 1_000_000
    assert "beta_h[forage]" in summary(tmp_path).index


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--formula forge", "Did you mean 'forage'"),
        ("--formula open('x')", "open"),
        ("--step gama", "Did you mean 'gamma'"),
        ("--step exponential --step-shape night", "Leave out --step-shape"),
        ("--step none --step-mean night", "Leave out --step-mean"),
        ("--turn none", "--turn uniform"),
        ("--random-effects herd", "'herd'"),
        ("--method mle --draws 10", "Leave out --draws"),
        ("--method mle --prior beta_h=Normal", "uses no priors"),
        ("--prior beta_h=Normal(0,1", "Cannot read --prior"),
        ("--prior beta_h=Normal(sigma=1,sigma=2)", "Cannot read --prior"),
        ("--resume", "--checkpoint"),
        ("--prior beta_h=Normal(sigma=wide)", "not a number"),
        ("--prior beta=Normal(sigma=1)", "'beta_h'"),
        ("--proposal gamma", "a step and a turn family"),
        ("--n-points 21 --error 0.1", "Give one of them"),
        ("--used case", "Leave out --raster"),
        ("--min-length 1e9", "Too few steps"),
    ],
)
def test_bad_input_is_one_message_and_leaves_nothing(run, tmp_path, flags, message):
    errors = run(*FIT, *flags.split(), "--out", tmp_path / "out", status=2).stderr
    assert errors.count("Error: ") == 1
    assert message in errors.split("Error: ")[1]
    assert not (tmp_path / "out").exists()


def test_a_prior_may_have_its_values_in_order_and_priors_of_its_own():
    found = inputs.priors(["beta_h[cover[open]] ~ Normal(-1, sigma=HalfNormal(2))", "sd_h=HalfCauchy"])
    assert found == {
        "beta_h[cover[open]]": ssf.Prior("Normal", mu=-1, sigma=ssf.Prior("HalfNormal", sigma=2)),
        "sd_h": ssf.Prior("HalfCauchy"),
    }


@pytest.mark.slow
def test_a_run_is_resumed_from_its_checkpoint(run, tmp_path):
    flags = ["--n-points=21", "--chains=1", "--seed=1", "--checkpoint", tmp_path / "so-far.nc", "--resume"]
    for draws in (30, 50):
        run(*FIT, *flags, f"--draws={draws}", "--out", tmp_path / str(draws))
    short, long = (ssf.load(tmp_path / name / "fit.nc").idata.posterior["beta_h"] for name in ("30", "50"))
    assert long.sizes["draw"] == 50
    assert (long[:, :30] == short).all()
