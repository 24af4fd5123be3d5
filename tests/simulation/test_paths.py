"""Whose paths they are, where they may go, and what bad input gets."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import ssfbayes as ssf
from ssfbayes.simulation import sampler, simulator
from tests.prediction.support import posterior
from tests.simulation.support import MOVEMENT, STEPS, middle, raster, selection, warns

# The fits leave out differences among animals, which is beside the point here.
pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:The habitat intervals are", "ignore:Each animal has one"
)
TRUTH = MOVEMENT | selection(forage=1)
FORAGE = "beta_h[forage]"


@given(seed=st.integers(0, 2**32), gaps=st.floats(0, 0.9), beta=st.floats(-5, 5), degrees=st.booleans())
def test_paths_never_leave_the_study_region(seed, gaps, beta, degrees):
    rng = np.random.default_rng(seed)
    cells = np.where(rng.random((12, 12)) < gaps, np.nan, rng.normal(size=(12, 12)))
    cells[6, 6] = 0
    layer = raster(cells, 0.001, 11, 60, crs=4326) if degrees else raster(cells)
    habitat, truth = ssf.Habitat({"food": layer}), MOVEMENT | selection(food=beta)
    tracks = ssf.simulate(ssf.Model("food"), habitat, parameters=truth, n_paths=3, n_steps=100, seed=seed)
    fixes = tracks.to_frame()
    assert len(fixes) == 303
    assert habitat.sample(fixes["x"], fixes["y"], crs=tracks.crs)["food"].notna().all()


def test_approximate_paths_stay_in_the_region_too():
    habitat = ssf.Habitat({"disc": lambda x, y: np.where(np.hypot(x, y) < 400, x / 400, np.nan)})
    truth = MOVEMENT | selection(disc=1)
    tracks = ssf.simulate(ssf.Model("disc"), habitat, parameters=truth, n_paths=5, n_steps=30, seed=1)
    assert not tracks.exact and "approximate draws" in repr(tracks)
    assert len(tracks) == 155 and tracks.to_frame().eval("x**2 + y**2").max() < 400**2


def test_a_path_on_a_small_island_is_stuck_and_the_others_go_on():
    cells = np.full((20, 800), np.nan)
    cells[0, 0] = cells[:, -20:] = 0
    truth = {"beta_h[land]": 0, "step_mean": 200}
    with warns("paths-stuck", match=r"1 of 2 paths got stuck and end early \('sim1'\)"):
        tracks = ssf.simulate(
            ssf.Model("land", step="rayleigh", turn="uniform"), ssf.Habitat({"land": raster(cells)}),
            parameters=truth, n_paths=2, n_steps=10, start=[(25, 975), (39_500, 500)], min_length=100, seed=1,
        )  # fmt: skip
    assert tracks.stuck == {"sim1": 0}
    assert tracks.dropped == {"after the path was stuck": 10}
    assert tracks.to_frame()["id"].value_counts().to_dict() == {"sim1": 1, "sim2": 11}


def test_paths_end_with_a_time_series():
    axis = 100 * np.arange(30.0)
    maps = xr.DataArray(
        np.zeros((2, 30, 30)), {"time": pd.date_range("2024-01-01", periods=2), "y": axis, "x": axis}
    )
    truth = MOVEMENT | selection(ndvi=1)
    with (
        pytest.warns(ssf.DataWarning, match="has no map within 12h"),
        pytest.warns(ssf.DataWarning, match="series of maps does not cover"),
    ):
        tracks = ssf.simulate(ssf.Model("ndvi"), ssf.Habitat({"ndvi": maps}), parameters=truth, interval="5h")
    assert tracks.stuck == {"sim1": 8}  # the last map holds for 36 hours


@pytest.mark.slow
def test_each_path_has_its_own_posterior_draw():
    draws = posterior().idata.posterior["beta_h"].sel(term_h="forage").to_numpy().ravel()
    tracks = ssf.simulate(posterior(), n_paths=len(draws), n_steps=1, seed=1)
    np.testing.assert_array_equal(np.sort(tracks.coefficients[FORAGE]), np.sort(draws))


def test_each_path_moves_by_its_own_coefficients(land):
    model = ssf.Model("forage + (forage |p| id)", step=ssf.Gamma(mean="(1 |p| id)"))
    truth = MOVEMENT | {FORAGE: 0, "sd_h[forage]": 0.6, "sd_m[mean]": 0.3, "corr[forage, mean]": -0.5}
    tracks = ssf.simulate(model, land, parameters=truth, n_paths=400, n_steps=150, seed=1)
    own, steps = tracks.coefficients[[FORAGE, "beta_m[mean]"]], tracks.steps().to_frame()
    np.testing.assert_allclose(own.std(), [0.6, 0.3], rtol=0.12)
    assert own.corr().iloc[0, 1] == pytest.approx(-0.5, abs=0.12)
    steps["forage"] = land.sample(steps["x_end"], steps["y_end"])["forage"]
    means = steps.groupby("id")[["forage", "step_length"]].mean()
    assert means["forage"].corr(own[FORAGE]) > 0.9
    assert np.log(means["step_length"]).corr(own["beta_m[mean]"]) > 0.9


def test_the_population_one_animal_and_a_new_animal(mixed):
    table = mixed.summary(animals=True)

    def slopes(**who):
        return ssf.simulate(mixed, n_paths=2000, n_steps=1, seed=1, **who).coefficients[FORAGE]

    estimate, se = table.loc[FORAGE, ["estimate", "se"]]
    assert [slopes().mean(), slopes().std()] == pytest.approx([estimate, se], rel=0.05)
    own = table[table.index.str.contains("sim2") & table.index.str.contains("forage")].iloc[0]
    one = slopes(animal="sim2")
    assert [one.mean(), one.std()] == pytest.approx([own["estimate"], own["se"]], rel=0.05)
    among, doubt = table.loc["sd_h[forage]", ["estimate", "se"]]
    assert slopes(new_animal=True).std() == pytest.approx(np.sqrt(se**2 + among**2 + doubt**2), rel=0.08)


def test_an_animal_brings_its_starts_and_its_traits(mixed, observed):
    fixes = ssf.simulate(mixed, animal="sim2", n_paths=50, n_steps=1, seed=1).to_frame()
    own = observed.to_frame().query("id == 'sim2'")
    assert len(fixes.iloc[::2].merge(own, left_on=["x", "time"], right_on=["x_start", "start_time"])) == 50
    assert set(fixes["sex"]) == {"M"}
    assert set(ssf.simulate(mixed, animal="sim2", n_steps=1, covariates={"sex": "F"}).to_frame()["sex"]) == {
        "F"
    }


def test_a_loaded_fit_gives_the_same_paths(observed, land, tmp_path):
    strata = ssf.make_strata(observed, land.save(tmp_path), n_points=34)
    model = ssf.Model("ns(elev, 3) + cover * scale(forage)", step=ssf.Weibull(mean="night + (1 | id)"))
    fit = model.find_mle(strata)
    fit.save(tmp_path / "fit.nc")
    for who in ({}, {"animal": "sim3"}, {"new_animal": True}):
        before, after = (
            ssf.simulate(one, n_paths=3, n_steps=10, seed=1, **who)
            for one in (fit, ssf.load(tmp_path / "fit.nc"))
        )
        pd.testing.assert_frame_equal(before.to_frame(), after.to_frame())
        assert after.exact and after.crs == land.crs


def test_a_loaded_fit_asks_for_layers_that_were_in_memory(fit, land, tmp_path):
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(ssf.InputError, match="habitat"):
        ssf.simulate(ssf.load(tmp_path / "fit.nc"))
    assert len(ssf.simulate(ssf.load(tmp_path / "fit.nc"), land, n_steps=3)) == 4


def test_a_known_kernel_fit_moves_by_its_kernel(observed, land):
    kernel = ssf.Proposal("gamma", "uniform", step_mean=100, step_shape=4)
    strata = ssf.make_strata(observed, land, method="kernel", proposal=kernel, n_points=10, seed=1)
    fit = ssf.Model("elev", step=None, turn=None).find_mle(strata)
    lengths = ssf.simulate(fit, n_steps=4000, seed=1).steps().to_frame()["step_length"]
    assert [lengths.mean(), lengths.std()] == pytest.approx([100, 50], rel=0.05)


def test_a_seed_gives_the_same_paths_on_any_number_of_cores(land, monkeypatch):
    def paths(seed, cores):
        monkeypatch.setattr(sampler, "usable_cores", lambda: cores)
        truth = MOVEMENT | selection(forage=4)  # so that some steps need the search
        return ssf.simulate(
            ssf.Model("forage"), land, parameters=truth, n_paths=7, n_steps=99, seed=seed
        ).to_frame()

    monkeypatch.setattr(sampler, "_STEPS_A_THREAD", 1)
    monkeypatch.setattr(sampler, "_TRIALS", 20)
    pd.testing.assert_frame_equal(paths(1, 1), paths(1, 3), check_exact=True)
    assert not np.isin(paths(1, 1)["x"], paths(2, 1)["x"]).any()


@pytest.mark.parametrize("trials", [0, 1, 400], ids=["search", "both", "rejection"])
def test_turns_follow_the_heading_from_call_to_call(land, monkeypatch, trials):
    monkeypatch.setattr(sampler, "_TRIALS", trials)
    monkeypatch.setattr(simulator, "_CALL", 1)
    truth = selection(forage=0) | {"step_mean": 10, "step_shape": 3, "turn_concentration": 2000}
    tracks = ssf.simulate(ssf.Model("forage"), land, parameters=truth, n_steps=150, heading=2.5, seed=1)
    steps = tracks.steps(min_length=1e-3).to_frame()
    assert steps["previous_heading"][0] == pytest.approx(2.5, abs=0.1)
    assert len(steps) == 149 and steps["turn_angle"].abs().max() < 0.1


def test_the_steps_of_a_long_path_are_independent_draws():
    """Lengths and turns are drawn ahead in pools, and none may be used twice or tied to another."""
    flat = ssf.Habitat({"forage": raster(np.zeros((4, 4)), 1e6)})
    truth = MOVEMENT | selection(forage=0)
    tracks = ssf.simulate(ssf.Model("forage"), flat, parameters=truth, n_steps=200_000, seed=1).to_frame()
    moves = np.diff(tracks["x"] + 1j * tracks["y"])
    lengths, turns = np.abs(moves[1:]), np.angle(moves[1:] / moves[:-1])
    assert stats.kstest(lengths, STEPS["gamma"](300, 1.5).cdf).pvalue > 1e-3
    assert stats.kstest(turns, stats.vonmises(0.5).cdf).pvalue > 1e-3
    assert len(np.unique(lengths.round(9))) > 0.999 * len(lengths)
    now = np.array([lengths, turns, np.abs(turns)])
    related = np.corrcoef(now[:, 1:], now[:, :-1])[np.triu_indices(6, 1)]
    assert np.abs(related).max() < 4.5 / np.sqrt(len(lengths))


def test_cells_where_w_has_no_value_are_left_out_with_a_warning():
    habitat = ssf.Habitat({"food": raster(np.tile([1.0, 0.0], (20, 10)))})  # stripes 50 m wide
    truth = MOVEMENT | {"beta_h[log(food)]": 1}
    with warns("selection-undefined"):
        tracks = ssf.simulate(ssf.Model("log(food)"), habitat, parameters=truth, start=(425, 500), seed=1)
    assert (tracks.to_frame()["x"] % 100 < 50).all()


def test_a_start_in_another_crs_and_time_zone(fit, land):
    start = pyproj.Transformer.from_crs(land.crs, 4326, always_xy=True).transform(*middle(land))
    fixes = ssf.simulate(
        fit, n_steps=1, start=start, crs=4326, start_time="2020-06-01 12:00+02:00"
    ).to_frame()
    np.testing.assert_allclose(fixes.loc[0, ["x", "y"]].astype(float), middle(land), atol=1e-3, rtol=0)
    assert fixes["time"].tolist() == list(pd.date_range("2020-06-01 10:00", periods=2, freq="h", tz="UTC"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_steps": 0}, "n_steps must be a whole number"),
        ({"n_path": 2}, "Did you mean 'n_paths'"),
        ({"n_paths": 10**6, "n_steps": 10**6}, "smaller n_paths"),
        ({"seed": -1}, "seed must be"),
        ({"parameters": TRUTH}, "brings its own parameters"),
        ({"animal": "Bambi"}, "Unknown animal 'Bambi'"),
        ({"animal": "sim1", "new_animal": True}, "not both"),
        ({"new_animal": True}, "no random effects"),
        ({"start": (15, 42)}, "outside the study region.*crs="),
        ({"start": (1, 2, 3)}, "start must be a position"),
        ({"crs": 4326}, "there is no start"),
        ({"heading": 90}, "radians"),
        ({"start_time": 5}, "start_time must be a time"),
        ({"interval": "2h"}, "describes steps of 1h"),
        ({"min_length": -1}, "min_length must be"),
        ({"covariates": {"age": 3}}, "Unknown name 'age'"),
        ({"habitat": "forage.tif"}, "must be a Habitat"),
        ({"habitat": ssf.Habitat({"forage": lambda x, y: x})}, "needs the layer 'cover'"),
    ],
)
def test_bad_input_with_a_fit(fit, options, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.simulate(fit, **options)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("forage", {"parameters": None}, "needs parameters=.*'step_mean'"),
        ("forage + elev", {}, r"no value for 'beta_h\[elev\]'"),
        ("forage", {"parameters": TRUTH | {"step_men": 1}}, "Did you mean 'step_mean'"),
        ("forage", {"parameters": TRUTH | {"step_mean": -1}}, "above 0"),
        ("forage", {"parameters": TRUTH | {FORAGE: np.nan}}, "must be a number"),
        ("forage", {"parameters": TRUTH | {"beta_m[mean]": 1}}, "one parameter, and disagree"),
        ("forage + (forage | id)", {"parameters": TRUTH | {"sd_h[forage]": -1}}, "standard deviation"),
        ("scale(forage)", {}, "has not been fitted"),
        ("forage:heat", {}, "Unknown variable 'heat'.*covariates="),
        ("forage", {"animal": "a"}, "knows no animals"),
        ("forage", {"covariates": {"heat": [1, 2]}, "n_paths": 2, "n_steps": 2}, "one a path or one a step"),
        ("forage", {"covariates": {"heat": [1, 2, 3]}}, "has the shape"),
        ("forage", {"covariates": {"heat": np.nan}}, "none missing"),
        ("forage", {"interval": "1000 days"}, "year 2262"),
    ],
)
def test_bad_input_with_a_model(land, formula, options, message):
    with pytest.raises(ssf.InputError, match=message):
        ssf.simulate(ssf.Model(formula), land, **{"parameters": TRUTH} | options)


def test_a_column_that_changes_within_an_animal_is_asked_for(strata):
    with pytest.raises(ssf.InputError, match="needs a value of 'heat'"):
        ssf.simulate(ssf.Model("forage + forage:heat").find_mle(strata))


def test_the_first_argument_is_named(strata):
    with pytest.raises(ssf.InputError, match="must be a fit"):
        ssf.simulate(strata)
