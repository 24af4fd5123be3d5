"""Fits and strata come back whole from their files, and files that cannot be trusted are refused."""

import json
import os
import pickle
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ssfbayes as ssf
from ssfbayes import Prior, compat
from ssfbayes.storage import netcdf
from ssfbayes.terms.parameters import assignment
from tests.inference.herds import KNOWN, quietly, small

pytestmark = pytest.mark.filterwarnings("ignore::ssfbayes.FitWarning")
KINDS = ["strata", "estimate", "posterior"]


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """With much to remember: scales, knots, levels, a trait, correlations, priors, a CRS and rasters."""
    folder = tmp_path_factory.mktemp("saved")
    habitat = ssf.simulate_landscape(size=150, seed=1).save(folder / "layers")
    truth = {"beta_h[forage]": 0.8, "step_mean": 200, "step_shape": 1.5, "turn_concentration": 0.5}
    tracks = ssf.simulate(ssf.Model("forage"), habitat, parameters=truth, n_steps=60, n_paths=4, seed=1)
    fixes = tracks.to_frame()[["id", "time", "x", "y"]]
    number = pd.factorize(fixes["id"])[0]
    fixes = fixes.assign(id=np.array(["Ægir", "a/b", "007", "x, y"])[number], mass=50.0 + number)
    strata = ssf.make_strata(ssf.read_tracks(fixes, crs=tracks.crs).steps(), habitat, n_points=13)
    model = ssf.Model(
        "forage + forage:scale(mass) + ns(elev, df=2) + cover + (forage |p| id)",
        step=ssf.Weibull(mean="night + (1 |p| id)"),
        turn=ssf.WrappedCauchy(signed=False),
        priors={
            "step_shape": Prior("Gamma", mu=1.5, sigma=1, upper=9),
            "sd_h": Prior("Gamma", alpha=2, beta=4),
        },
    )
    found = {
        "strata": strata,
        "estimate": quietly(model.find_map, strata),
        "posterior": quietly(model.sample, strata, draws=30, tune=40, chains=2, seed=1, target_accept=0.8),
    }
    for kind, one in found.items():
        one.save(folder / f"{kind}.nc")
    return found, folder


def assert_same_strata(loaded, strata):
    pd.testing.assert_frame_equal(loaded.to_frame(), strata.to_frame(), check_exact=True)
    for name in ("method", "animals", "n_points", "crs", "dropped"):
        assert getattr(loaded, name) == getattr(strata, name)
    assert repr(loaded) == repr(strata)


def test_strata_give_the_same_fit(originals):
    found, folder = originals
    loaded = ssf.load(folder / "strata.nc")
    assert_same_strata(loaded, found["strata"])
    assert found["estimate"].model.find_map(loaded).summary().equals(found["estimate"].summary())


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_fit_comes_back_whole_twice_over(originals, tmp_path, kind):
    found, folder = originals
    ssf.load(folder / f"{kind}.nc").save(tmp_path / "again.nc")
    fit, loaded = found[kind], ssf.load(tmp_path / "again.nc")
    assert type(loaded) is type(fit)
    assert_same_strata(loaded.strata, fit.strata)
    assert (repr(loaded), loaded.warnings, loaded.method) == (repr(fit), fit.warnings, fit.method)
    assert loaded.model.describe(loaded.strata) == fit.model.describe(fit.strata)
    pd.testing.assert_frame_equal(loaded.summary(animals=True), fit.summary(animals=True), check_exact=True)
    a, b = (ssf.simulate(one, n_steps=5, animal="a/b", seed=1).to_frame() for one in (loaded, fit))
    pd.testing.assert_frame_equal(a, b)
    if kind == "estimate":
        assert (loaded.loglik, loaded.aic, loaded.converged) == (fit.loglik, fit.aic, fit.converged)
        assert ssf.compare({"loaded": loaded, "fit": fit})["delta_aic"].max() == 0
    else:
        groups = compat.groups_of(loaded.idata)
        assert set(groups) == {"posterior", "sample_stats", "log_likelihood", "log_prior"}
        for name, dataset in compat.groups_of(fit.idata).items():
            xr.testing.assert_identical(groups[name], dataset)


def test_a_group_added_to_idata_is_kept(originals, tmp_path):
    posterior, own = ssf.load(originals[1] / "posterior.nc"), xr.Dataset({"mass": ("animal", [50.0, 51.0])})
    compat.set_group(posterior.idata, "constant_data", own)
    posterior.save(tmp_path / "more.nc")
    xr.testing.assert_equal(compat.groups_of(ssf.load(tmp_path / "more.nc").idata)["constant_data"], own)


def test_a_table_fit_with_a_limit_and_no_errors(tmp_path):
    model = ssf.Model("forage + cover", turn=ssf.VonMises(signed=False), random_effects="id")
    fit = model.find_mle(small()[1])
    assert fit.summary()["se"].isna().any()
    fit.save(tmp_path / "fit.nc")
    loaded = ssf.load(tmp_path / "fit.nc")
    assert_same_strata(loaded.strata, fit.strata)
    assert loaded.summary(animals=True).equals(fit.summary(animals=True))
    assert loaded.model.find_mle(loaded.strata).aic == fit.aic


def test_other_tools_can_read_the_results(originals):
    found, folder = originals
    table = xr.load_dataset(folder / "estimate.nc", group="summary", engine="h5netcdf").to_dataframe()
    expected = found["estimate"].summary()
    assert (list(table.index), list(table)) == (list(expected.index), list(expected))
    np.testing.assert_array_equal(table, expected)
    draws = xr.load_dataset(folder / "posterior.nc", group="posterior", engine="h5netcdf")
    xr.testing.assert_equal(draws["beta_h"], found["posterior"].idata.posterior["beta_h"])
    with h5py.File(folder / "posterior.nc") as file:
        assert file.attrs["ssfbayes_format_version"] == netcdf.FORMAT_VERSION
        assert json.loads(file.attrs["versions"])["ssfbayes"] == ssf.__version__


def test_default_priors_are_recorded_in_numbers_and_outlast_a_change_of_defaults(
    originals, tmp_path, monkeypatch
):
    found, folder = originals
    monkeypatch.setattr(assignment, "HABITAT_SIGMA", 1.0)
    ssf.load(folder / "posterior.nc").save(tmp_path / "again.nc")
    first = netcdf.read(tmp_path / "again.nc")[2]["record"]["priors"][0]
    used = found["strata"].to_frame().query("used")
    spread = np.sqrt(np.mean((used["forage"] - used["forage_start"]) ** 2) / 2)
    prior = {"name": "Normal", "mu": 0, "sigma": pytest.approx(2.5 / spread)}
    assert first == {"on": "beta_h[forage]", "prior": prior, "default": True}


@pytest.mark.parametrize("kind", KINDS)
def test_nothing_is_pickled(originals, monkeypatch, tmp_path, kind):
    for name in ("load", "loads", "dump", "dumps"):
        monkeypatch.setattr(pickle, name, None)
    originals[0][kind].save(tmp_path / "file.nc")
    ssf.load(tmp_path / "file.nc")
    types = []
    with h5py.File(tmp_path / "file.nc") as file:
        file.visititems(lambda _, node: types.append(node.dtype) if hasattr(node, "dtype") else None)
    assert types and all(one.kind in "biuf" or h5py.check_string_dtype(one) for one in types)


@pytest.mark.parametrize("kind", KINDS)
def test_an_interrupted_save_leaves_the_earlier_file(originals, monkeypatch, tmp_path, kind):
    def interrupt(_):
        raise KeyboardInterrupt

    (tmp_path / "file.nc").write_text("earlier")
    monkeypatch.setattr(netcdf, "_checksum", interrupt)
    with pytest.raises(KeyboardInterrupt):
        originals[0][kind].save(tmp_path / "file.nc")
    assert os.listdir(tmp_path) == ["file.nc"]
    assert (tmp_path / "file.nc").read_text() == "earlier"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_truncated_newer_and_incomplete_files(originals, tmp_path, kind):
    source, path = originals[1] / f"{kind}.nc", tmp_path / "file.nc"
    for size in (0, 5, source.stat().st_size // 2, -1):
        path.write_bytes(source.read_bytes()[:size])
        with pytest.raises(ssf.InputError, match="truncated or damaged"):
            ssf.load(path)
    shutil.copy(source, path)
    with h5py.File(path, "r+") as file:
        file.attrs["ssfbayes_format_version"] = netcdf.FORMAT_VERSION + 1
    with pytest.raises(ssf.InputError, match=r"newer ssfbayes.*Upgrade"):
        ssf.load(path)
    _, groups, meta = netcdf.read(source)
    netcdf.write(path, kind, {name: one for name, one in groups.items() if name != "strata_points"}, meta)
    with pytest.raises(ssf.InputError, match="is damaged"):
        ssf.load(path)


def test_foreign_files(tmp_path):
    xr.Dataset({"a": ("x", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    (tmp_path / "fit.pkl").write_bytes(pickle.dumps({"a": 1}))
    for name in ("other.nc", "fit.pkl"):
        with pytest.raises(ssf.InputError, match="not saved by ssfbayes"):
            ssf.load(tmp_path / name)


def test_the_model_and_habitat_given_must_be_the_fits_own(originals):
    path = originals[1] / "estimate.nc"
    with pytest.raises(ssf.InputError, match="not the model that was fitted"):
        ssf.load(path, model=ssf.Model("forage"))
    with pytest.raises(ssf.InputError, match="lacks 'elev', 'cover'"):
        ssf.load(path, habitat=ssf.Habitat({"forage": lambda x, y: x}))
    with pytest.raises(ssf.InputError, match="no longer gives the values"):
        ssf.load(path, habitat=ssf.simulate_landscape(size=150, seed=2))
    loaded = ssf.load(path, habitat=ssf.simulate_landscape(size=150, seed=1))
    a, b = (ssf.simulate(one, n_steps=5, seed=1).to_frame() for one in (loaded, originals[0]["estimate"]))
    pd.testing.assert_frame_equal(a, b)


def test_a_selection_function_that_has_changed_is_refused(tmp_path):
    def model(sign):
        def log_w(forage, a):
            return sign * a * forage

        return ssf.Model(ssf.Selection(log_w, a=Prior("Normal")), **KNOWN)

    fit = model(1).find_map(small()[1])
    fit.save(tmp_path / "fit.nc")
    ssf.load(tmp_path / "fit.nc").save(tmp_path / "fit.nc")  # with no code at hand
    assert ssf.load(tmp_path / "fit.nc", model=fit.model).summary().equals(fit.summary())
    with pytest.raises(ssf.InputError, match="has changed since"):
        ssf.load(tmp_path / "fit.nc", model=model(-1))


def test_a_family_that_has_changed_is_refused(tmp_path):
    def define(factor):
        class Decay(ssf.StepFamily):
            parameters = ("scale",)

            def log_density(self, value, scale):
                return -value / (factor * scale) - np.log(factor * scale)

        return Decay

    fit = ssf.Model("forage", step=define(1)).find_mle(small()[1])
    fit.save(tmp_path / "fit.nc")
    assert ssf.load(tmp_path / "fit.nc").aic == fit.aic
    edited = define(2)
    with pytest.raises(ssf.InputError, match="has changed since"):
        ssf.load(tmp_path / "fit.nc", model=ssf.Model("forage", step=edited))
