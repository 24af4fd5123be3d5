import dataclasses

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from affine import Affine
from scipy import stats

import ssfbayes as ssf
from ssfbayes.machine import memory
from ssfbayes.strata.strata import data_of
from tests.strata.support import CRS, EAST, NORTH, remade, steps_of, walk, write_raster
from tests.tracks.helpers import warns


def drift(x, y):
    return x - EAST


def west_of(edge):
    return ssf.Habitat({"drift": lambda x, y: np.where(x < edge, x - EAST, np.nan)})


@pytest.fixture
def habitat(tmp_path):
    transform = Affine(100, 0, EAST - 10_000, 0, -100, NORTH + 10_000)
    cover = np.tile(np.arange(200, dtype="int16") // 4, (200, 1))
    layers = {"cover": cover, "depth": cover.T.astype("float32") / 3}
    paths = {name: write_raster(tmp_path / f"{name}.tif", cells, transform) for name, cells in layers.items()}
    return ssf.Habitat(paths, categorical=["cover"])


def test_layers_are_read_at_points_and_starts_across_chunks(habitat, monkeypatch):
    monkeypatch.setattr(memory, "CHUNK_POINTS", 200)
    points = ssf.make_strata(steps_of(), habitat, n_points=21).to_frame()
    for suffix in ["", "_start"]:
        np.testing.assert_array_equal(
            points["cover" + suffix].astype(int), (points["x" + suffix] - 490_000) // 400
        )
        np.testing.assert_allclose(points["depth" + suffix], (5_010_000 - points["y" + suffix]) // 400 / 3)
    assert list(points["cover"].cat.categories) == sorted(set(points["cover"]), key=int)


def test_a_time_series_is_read_at_the_start_of_each_step():
    hours = pd.date_range("2020-06-01", periods=70, freq="1h")
    places = {"time": hours, "y": NORTH + np.array([1e5, -1e5]), "x": EAST + np.array([-1e5, 1e5])}
    series = xr.DataArray(np.arange(70.0)[:, None, None] * np.ones((2, 2)), places)
    points = ssf.make_strata(
        steps_of(), ssf.Habitat({"snow": ssf.Layer(series, crs=CRS)}), n_points=5
    ).to_frame()
    hour = (points["start_time"] - pd.Timestamp("2020-06-01", tz="UTC")) / pd.Timedelta("1h")
    assert (points["snow"] == hour).all()
    assert (points["snow_start"] == hour).all()


def test_track_columns_are_per_step_and_never_taken_for_layers():
    track = walk().assign(drift=-1.0, used=7, sex="f", active=lambda t: t.index % 2 == 0)
    with warns("column-renamed", "is called '(drift|used)_track'"):
        strata = ssf.make_strata(steps_of(track), ssf.Habitat({"drift": drift}))
    values = data_of(strata).values(["drift", "x", "drift_track", "sex", "active"], slice(0, 2))
    np.testing.assert_array_equal(values["drift"], values["x"] - EAST)
    assert values["drift_track"].tolist() == [[-1], [-1]]
    assert values["active"].tolist() == [[0], [1]]
    assert (values["sex"].levels, values["sex"].shape) == (("f",), (2, 1))
    assert strata.to_frame()["used"].sum() == len(strata)


def test_points_off_the_map_have_no_weight_but_still_count():
    steps = steps_of(walk(kappa=0), walk(animal="far", east=EAST + 50_000))
    ends = steps.to_frame()["x_end"]
    edge = ends[ends < EAST + 20_000].quantile(0.3)
    with pytest.warns(ssf.DataWarning) as caught:
        strata = ssf.make_strata(steps, west_of(edge))
    messages = {warning.message.code: str(warning.message) for warning in caught}
    assert "no steps for 'far'" in messages["steps-off-map"]
    assert "of the available weight falls where there is no habitat data" in messages["points-off-map"]
    assert strata.dropped == steps.dropped | {"no habitat data at the step's end": (ends >= edge).sum()}
    assert strata.animals == ("a",)
    everywhere = remade(strata, habitat=ssf.Habitat({"drift": drift}))
    expected = np.where(data_of(strata).values(["x"])["x"] < edge, data_of(everywhere).log_weight(), -np.inf)
    np.testing.assert_array_equal(data_of(strata).log_weight(), expected)


def test_steps_with_no_crs_take_the_rasters(habitat):
    with warns("tracks-crs-assumed", "taken to be in the rasters', EPSG:32633"):
        strata = ssf.make_strata(steps_of(crs=None), habitat)
    assert strata.crs == CRS
    assert (
        data_of(strata).points_fingerprint == data_of(ssf.make_strata(steps_of(), habitat)).points_fingerprint
    )


def test_fixes_that_miss_the_rasters(habitat):
    with pytest.raises(ssf.InputError, match="490000"):
        ssf.make_strata(steps_of(walk(east=600_000)), habitat)


def test_the_kernel_is_the_plain_fit_or_the_observed_steps():
    steps = steps_of(walk(), walk(animal="b", mean=500, seed=1))
    observed = steps.to_frame()
    shape, _, scale = stats.gamma.fit(observed["step_length"], floc=0)
    drawn = ssf.make_strata(steps, method="kernel", seed=0).to_frame().query("~used")
    assert stats.kstest(drawn["step_length"], stats.gamma(shape, scale=scale).cdf).pvalue > 0.001

    strata = ssf.make_strata(steps, method="kernel", proposal=ssf.Proposal("empirical", "empirical", by="id"))
    assert not data_of(strata).has_weights
    assert (data_of(strata).log_weight() == 0).all()
    for animal, points in strata.to_frame().groupby("id", observed=True):
        for name in ["step_length", "turn_angle"]:
            own = observed.loc[observed["id"] == animal, name]
            assert set(points[name].astype("float32")) == set(own.astype("float32"))


def test_a_kernel_fitted_above_a_minimum_length_allows_for_it():
    steps = steps_of(walk(1000, shape=1), min_length=60)
    strata = ssf.make_strata(steps, method="kernel", proposal=ssf.Proposal("exponential"), seed=0)
    assert strata.to_frame()["step_length"].mean() == pytest.approx(
        steps._frame["step_length"].mean(), rel=0.01
    )


@pytest.mark.parametrize("options", [{}, {"method": "grid"}, {"method": "kernel", "proposal": "empirical"}])
def test_saved_strata_come_back_whole_and_can_be_remade(habitat, tmp_path, options):
    strata = ssf.make_strata(steps_of(min_length=5), habitat, n_points=30, **options)
    strata.save(tmp_path / "strata.nc")
    loaded = ssf.load(tmp_path / "strata.nc")
    pd.testing.assert_frame_equal(loaded.to_frame(), strata.to_frame())
    assert repr(loaded) == repr(strata)
    assert (data_of(loaded).interval, data_of(loaded).points_fingerprint) == (
        data_of(strata).interval,
        data_of(strata).points_fingerprint,
    )
    again = [remade(one, n_points=50, seed=2).to_frame() for one in (loaded, strata)]
    pd.testing.assert_frame_equal(*again)


def test_the_fields_of_strata_cannot_be_assigned():
    """Fingerprints and converted columns are cached, and would go stale."""
    with pytest.raises(dataclasses.FrozenInstanceError):
        data_of(ssf.make_strata(steps_of(), n_points=5)).weights = None


def test_fingerprints_tell_steps_from_points():
    one, two = (ssf.make_strata(steps_of(), method="importance", seed=seed) for seed in (1, 2))
    assert (
        data_of(one).fingerprint
        == data_of(two).fingerprint
        == data_of(ssf.make_strata(steps_of(), method="grid")).fingerprint
    )
    assert data_of(one).points_fingerprint != data_of(two).points_fingerprint
    assert data_of(one).fingerprint != data_of(ssf.make_strata(steps_of(walk(seed=1)))).fingerprint


def test_default_points_and_the_repr(habitat):
    assert [ssf.make_strata(steps_of(walk(n))).n_points for n in (1000, 1500, 2000)] == [144, 89, 55]
    text = repr(ssf.make_strata(steps_of(), habitat, method="uniform", n_points=9, radius=700, seed=3))
    for part in ["60 steps of 1 animal, 9 points", "disc of 700 m, seed 3", "EPSG:32633", "first of a burst"]:
        assert part in text


def test_too_many_cells_are_thinned_with_a_warning(habitat, monkeypatch):
    monkeypatch.setattr("ssfbayes.strata.methods.cells._MOST_BY_DEFAULT", 1000)
    with warns("cells-thinned", "one row and column in 3.*n_points=7854"):
        assert ssf.make_strata(steps_of(walk(5)), habitat, method="cells", radius=5000).n_points < 1000


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "latice"}, "Did you mean 'lattice'"),
        ({"points": 5}, "Did you mean 'n_points'"),
        ({"n_points": 1}, "at least 2"),
        ({"n_points": 10**12}, r"would take [\d,.]+ GB.*smaller n_points"),
        ({"n_points": 10**12, "method": "grid"}, "smaller n_points or radius"),
        ({"seed": 1.5}, "seed must be"),
        ({"radius": 500}, "takes no radius"),
        ({"method": "grid", "radius": -1}, "positive number"),
        ({"method": "grid", "radius": 50}, r"step of 'a' at 2020-06-0\d .* Use radius=\d+ or more"),
        ({"method": "uniform", "proposal": ssf.Proposal()}, "takes no proposal"),
        ({"method": "cells"}, "needs a raster"),
        ({"proposal": "gamma"}, "or a Proposal"),
        ({"proposal": "empirical"}, "method='kernel'"),
        ({"proposal": ssf.Proposal(by="herd")}, "Unknown column 'herd'"),
        ({"proposal": ssf.Proposal(step_mean={"b": 4})}, "no value for id 'a'"),
        ({"habitat": {"a": drift}}, "must be a Habitat"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.make_strata(steps_of(), **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ssf.make_strata(walk()), "needs Steps"),
        (lambda: ssf.make_strata(steps_of(walk(2))), "Too few steps: 2"),
        (lambda: ssf.Proposal("exponential", step_shape=2), "Unknown parameter 'step_shape'"),
        (lambda: ssf.Proposal(turn="wrapped_cauchy", turn_concentration=1), "between -1 and 1"),
        (lambda: ssf.Proposal(step_mean={"a": np.nan}), "between 0 and inf"),
        (lambda: ssf.Proposal(ssf.Gamma(mean="night")), "takes no formulas"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ssf.InputError, match=message):
        call()
