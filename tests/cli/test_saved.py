import pandas as pd
import pytest

import ssfbayes as ssf
from ssfbayes.cli import demo


@pytest.fixture(scope="module")
def fits(run, site, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fits")
    for name, formula in {"right": "forage", "=wrong": "elev"}.items():
        run(
            "fit", site / "tracks.csv", "--raster", site / "forage.tif", "--raster", site / "elev.tif",
            "--formula", formula, "--method=mle", "--n-points=34", "--no-report", "--out", folder / name,
        )  # fmt: skip
    return folder


def test_compare_ranks_by_aic(run, fits, tmp_path):
    run("compare", fits / "=wrong", fits / "right/fit.nc", "--out", tmp_path / "aic.csv")
    table = pd.read_csv(tmp_path / "aic.csv")
    assert table["model"].tolist() == ["right", "'=wrong"]
    assert table["aic"][0] == pytest.approx(ssf.load(fits / "right/fit.nc").aic)


@pytest.mark.parametrize(("given", "name"), [("fit.nc", "fit"), (".", "right")])
def test_compare_names_a_fit_as_it_was_given(run, fits, tmp_path, monkeypatch, given, name):
    monkeypatch.chdir(fits / "right")
    run("compare", given, fits / "=wrong", "--out", tmp_path / "aic.csv")
    assert pd.read_csv(tmp_path / "aic.csv")["model"][0] == name


def test_simulate_writes_the_paths_that_python_gives(run, fits, tmp_path):
    run("simulate", fits / "right", "--n-steps=9", "--n-paths=2", "--seed=4", "--out", tmp_path / "paths.csv")
    wanted = ssf.simulate(ssf.load(fits / "right/fit.nc"), n_steps=9, n_paths=2, seed=4).to_frame()
    written = ssf.read_tracks(tmp_path / "paths.csv").to_frame()
    pd.testing.assert_frame_equal(written, wanted, check_dtype=False)


def test_report_goes_beside_the_fit_once(run, fits):
    run("report", fits / "right")
    assert "forage" in (fits / "right/report.html").read_text(encoding="utf-8")
    assert "--overwrite" in run("report", fits / "right", status=2).stderr


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("compare right", "two or more"),
        ("compare right right/fit.nc", "two or more"),
        ("compare right nowhere", "nowhere"),
        ("report right/summary.csv", "summary.csv"),
        ("report right --out right/fit.nc --overwrite", "the fit itself"),
        ("simulate right --animal Bambi --out paths.csv", "Unknown animal 'Bambi'"),
        ("simulate right --covariate sex --out paths.csv", "NAME=VALUE"),
        ("demo --out right", "already exists"),
    ],
)
def test_bad_input(run, fits, monkeypatch, command, message):
    monkeypatch.chdir(fits)
    assert message in run(*command.split(), status=2).stderr


@pytest.mark.slow
def test_the_demo_recovers_its_truth(run, tmp_path):
    result = run("demo", "--out", tmp_path)
    table = pd.read_csv(tmp_path / "demo-truth.csv", index_col="parameter")
    posterior = ssf.load(tmp_path / "fit.nc")
    assert table["mean"].to_dict() == pytest.approx(posterior.summary()["mean"][table.index].to_dict())
    assert set(table.index) == {name for name in posterior.summary().index if not name.startswith("beta_m")}
    assert ((table["mean"] - table["truth"]).abs() < 3.5 * table["sd"]).all()
    assert "truth" in result.stdout and "Warning" not in result.stderr
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"Posterior from {len(posterior.strata):,} steps of 8 animals" in page
    assert all(name in page for name in table.index) and "could not be made" not in page
    assert ssf.read_tracks(tmp_path / "demo-tracks.csv").crs.to_epsg() == 32633

    # A second demo may replace the first, but not a fit that the user has since written there.
    assert demo._holds_a_demo(tmp_path)
    posterior.save(tmp_path / "fit.nc")
    assert "already exists" in run("demo", "--out", tmp_path, status=2).stderr
