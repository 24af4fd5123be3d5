"""Space use, the one-step density and the map of w."""

import warnings

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from scipy import ndimage, stats

import ssfbayes as ssf
from ssfbayes.inference.results.public import fit_of
from tests.simulation.support import MOVEMENT, STEPS, middle, raster, selection, warns

# The fits leave out differences among animals, which is beside the point here.
pytestmark = pytest.mark.filterwarnings(
    "error", "ignore:The habitat intervals are", "ignore:Each animal has one"
)
NORMAL = ssf.Model("food", step="rayleigh", turn="uniform")


def normal_steps(sigma, beta):
    return {"beta_h[food]": beta, "step_mean": sigma * np.sqrt(np.pi / 2)}


def distance(one, other):
    return np.nansum(np.abs(one / np.nansum(one) - other / np.nansum(other))) / 2


def test_the_steady_state_is_w_times_the_mean_of_w_nearby():
    """Barnett & Moorcroft's closed form, with edges and a lake. With normal steps the mean is a blur."""
    food = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(16, 16)), 1)
    food /= food.std()
    food[4:7, 3:9] = np.nan
    habitat = ssf.Habitat({"food": raster(food, 100)})
    use = ssf.utilization(
        NORMAL, habitat, parameters=normal_steps(120, 0.7), n_paths=400, n_steps=3000, seed=1
    )

    w = np.kron(np.nan_to_num(np.exp(0.7 * food)), np.ones((10, 10)))
    exact = (
        (w * ndimage.gaussian_filter(w, 12, mode="constant", truncate=6)).reshape(16, 10, 16, 10).sum((1, 3))
    )
    found = use["utilization"].to_numpy()
    np.testing.assert_array_equal(np.isnan(found), np.isnan(food))
    assert distance(found, exact) < 0.02 < 0.1 < distance(found, np.exp(0.7 * food))
    z = ((found - exact / exact.sum()) / use["mcse"].to_numpy())[~np.isnan(food)]
    assert 0.7 < np.sqrt(np.mean(z**2)) < 1.4  # so the stated error is the real one
    assert use.attrs["converged"] == 1 and use["sd"].max() == 0


def test_transient_use_is_the_mean_over_the_steps_so_far():
    habitat = ssf.Habitat({"food": raster(np.zeros((40, 40)), 100)})
    use = ssf.utilization(
        NORMAL, habitat, parameters=normal_steps(100, 0), kind="transient", n_steps=4, n_paths=20_000,
        start=(1500, 2200), resolution=100, seed=1,
    )  # fmt: skip

    def shares(centres, start, step):
        law = stats.norm(start, 100 * np.sqrt(step))
        return law.cdf(centres + 50) - law.cdf(centres - 50)

    exact = sum(np.outer(shares(use["y"], 2200, k), shares(use["x"], 1500, k)) for k in (1, 2, 3, 4))
    assert distance(use["utilization"].to_numpy(), exact) < 0.03


def test_paths_that_remember_their_start_have_not_converged():
    habitat = ssf.Habitat({"food": raster(np.zeros((5, 5)), 2000)})
    with warns("utilization-not-converged", ssf.FitWarning, match="still remember where they began"):
        use = ssf.utilization(NORMAL, habitat, parameters=normal_steps(20, 0), n_steps=50, seed=1)
    assert use.attrs["converged"] == 0 and use.attrs["disagreement"] > 0.5


def test_paths_are_lengthened_until_they_forget():
    habitat = ssf.Habitat({"food": raster(np.zeros((2, 8)), 500)})
    use = ssf.utilization(
        NORMAL, habitat, parameters=normal_steps(30, 0), n_paths=400, start=(1, 500), seed=1
    )
    assert use.attrs["converged"] == 1 and use.attrs["n_steps"] > 1000


def test_too_few_paths_are_told_from_too_few_steps(fit):
    with warns("utilization-not-converged", ssf.FitWarning, match="simulation noise. Raise n_paths"):
        ssf.utilization(fit, kind="transient", n_steps=5, n_paths=40, seed=1)


def test_transient_paths_are_added_until_the_noise_is_small():
    """A draw keeps its coefficients as it gains paths, or `sd` would shrink."""
    model = ssf.Model("food + (food | id)", step="rayleigh", turn="uniform")
    use = ssf.utilization(
        model, ssf.Habitat({"food": raster([[0, 1], [0, 1]], 100)}), kind="transient",
        parameters=normal_steps(500, 0.5) | {"sd_h[food]": 0.8}, new_animal=True, n_draws=250, n_steps=10,
        resolution=12.5, seed=1,
    )  # fmt: skip
    assert use.attrs["converged"] == 1 and use.attrs["n_paths"] > 1000
    share = 1 / (1 + np.exp(-stats.norm(0.5, 0.8).ppf(np.arange(0.0005, 1, 0.001)))) / (16 * 8)
    rich = use.sel(x=slice(120, 180), y=slice(180, 20)).mean()
    assert rich["utilization"] == pytest.approx(share.mean(), rel=0.06)
    assert rich["sd"] == pytest.approx(share.std(), rel=0.25)


def test_sd_is_the_spread_among_draws():
    """On two cells that every step can reach alike, use is w / (w + 1)."""
    model = ssf.Model("food + (food | id)", step="rayleigh", turn="uniform")
    truth = normal_steps(5000, 0.5) | {"sd_h[food]": 0.8}
    use = ssf.utilization(
        model, ssf.Habitat({"food": raster([[0, 1], [0, 1]], 100)}), parameters=truth, new_animal=True,
        n_draws=500, n_paths=2000, n_steps=30, seed=1,
    )  # fmt: skip
    share = 0.5 / (1 + np.exp(-stats.norm(0.5, 0.8).ppf(np.arange(0.0005, 1, 0.001))))
    np.testing.assert_allclose(use["utilization"][:, 1], share.mean(), rtol=0.05)
    np.testing.assert_allclose(use["sd"][:, 1], share.std(), rtol=0.15)


def test_the_redistribution_kernel_on_a_slope_is_a_shifted_normal():
    habitat = ssf.Habitat({"food": lambda x, y: (x + 2 * y) / 100})
    kernel = ssf.redistribution_kernel(
        NORMAL, habitat, parameters=normal_steps(100, 0.4), start=(30, -20), radius=500, resolution=10
    )
    for name, (x, y) in {"phi": (30, -20), "density": (70, 60)}.items():
        exact = np.outer(stats.norm(y, 100).pdf(kernel["y"]), stats.norm(x, 100).pdf(kernel["x"]))
        np.testing.assert_allclose(kernel[name], exact, atol=2e-3 * exact.max())
    np.testing.assert_allclose(kernel["w"] * kernel["phi"], kernel["density"], rtol=0.01)
    assert kernel.attrs["probability"] == pytest.approx(1, abs=1e-4)


def test_a_coarse_kernel_is_the_mean_of_a_fine_one(land):
    options = {"parameters": MOVEMENT | selection(forage=1), "heading": 1.0, "radius": 800}
    coarse, fine = (
        ssf.redistribution_kernel(ssf.Model("forage"), land, resolution=size, **options)["density"]
        for size in (100, 10)
    )
    assert distance(coarse.to_numpy(), fine.coarsen(x=10, y=10).mean().to_numpy()) < 0.005


def test_phi_is_per_square_metre_even_where_it_is_infinite():
    truth = {"beta_h[food]": 0, "step_mean": 300, "step_shape": 0.6, "turn_concentration": 2}
    kernel = ssf.redistribution_kernel(
        ssf.Model("food"), ssf.Habitat({"food": lambda x, y: 0 * x}), parameters=truth, heading=np.pi / 2,
        radius=1000, resolution=10,
    )  # fmt: skip
    mass = kernel["phi"] * 100
    assert mass.where(np.hypot(mass.x, mass.y) < 400).sum() == pytest.approx(
        STEPS["gamma"](300, 0.6).cdf(400), abs=2e-3
    )
    north = mass.where((mass.y > 0) & (np.hypot(mass.x, mass.y) < 400)).sum() / STEPS["gamma"](300, 0.6).cdf(
        400
    )
    assert north == pytest.approx(2 * stats.vonmises(2).cdf(np.pi / 2) - 1, abs=3e-3)


def test_a_fits_kernel_is_where_its_simulated_steps_end(mixed, land):
    conditions = {"animal": "sim2", "start": middle(land), "heading": 1.0, "start_time": "2024-01-01 01:00"}
    kernel = ssf.redistribution_kernel(mixed, radius=800, resolution=100, n_draws=30, **conditions)
    ends = ssf.simulate(mixed, n_steps=1, n_paths=30_000, seed=1, **conditions).to_frame().iloc[1::2]
    edges = [centre + np.linspace(-800, 800, 17) for centre in middle(land)[::-1]]
    counts = np.histogram2d(ends["y"], ends["x"], edges)[0][::-1]
    assert distance(counts, kernel["density"].to_numpy()) < 0.035
    assert kernel["density_sd"].max() > 0


def test_the_map_of_w_by_hand(fit, land):
    found = ssf.selection_map(fit, n_draws=400)
    cells = land.sample(*(axis.ravel() for axis in np.meshgrid(found["x"], found["y"])))
    columns = np.column_stack([cells["forage"], cells["cover"] == "forest", cells["cover"] == "wetland"])
    columns = columns - columns.mean(axis=0, dtype=float)
    np.testing.assert_allclose(
        found["log_w"].to_numpy().ravel(), columns @ fit.summary()["estimate"][:3], atol=1e-6
    )
    spread = np.sqrt(np.einsum("ij,jk,ik->i", columns, fit_of(fit).covariance[:3, :3], columns))
    np.testing.assert_allclose(found["log_w_sd"].to_numpy().ravel(), spread, rtol=0.01)
    assert "utili" not in str([found.attrs, *(v.attrs for v in found.values())])


def test_the_map_of_w_needs_what_interacts_with_a_layer(land):
    model, truth = ssf.Model("forage + forage:night"), MOVEMENT | selection(forage=1, **{"forage:night": 2})
    with pytest.raises(ssf.InputError, match="needs a value of 'night'"):
        ssf.selection_map(model, land, parameters=truth)
    day, night = (ssf.selection_map(model, land, parameters=truth, covariates={"night": n}) for n in (0, 1))
    np.testing.assert_allclose(night["log_w"], 3 * day["log_w"], atol=1e-9)


def test_the_map_of_a_series_in_degrees_keeps_its_grid():
    cells = np.random.default_rng(0).normal(size=(2, 6, 8))
    where = {
        "time": pd.date_range("2020-01-01", periods=2),
        "y": 46 - np.arange(6) / 100,
        "x": 11 + np.arange(8) / 100,
    }
    habitat = ssf.Habitat({"food": ssf.Layer(xr.DataArray(cells, where), crs=4326)})
    found = ssf.selection_map(NORMAL, habitat, parameters=normal_steps(100, 2), time="2020-01-02")
    np.testing.assert_allclose(found["log_w"], 2 * (cells[1] - cells[1].mean()), atol=1e-6)
    np.testing.assert_allclose(found["x"], where["x"])


MAPS = {
    "w": lambda fit, **more: ssf.selection_map(fit, **more),
    "kernel": lambda fit, **more: ssf.redistribution_kernel(fit, n_draws=3, **more),
    "use": lambda fit, **more: ssf.utilization(fit, n_paths=200, n_steps=50, resolution=4000, seed=1, **more),
}


@pytest.mark.parametrize("kind", MAPS)
def test_geotiffs_have_their_crs_and_a_loaded_fit_gives_the_same(fit, land, tmp_path, kind):
    warnings.simplefilter(
        "ignore", ssf.FitWarning
    )  # the map of space use is rough, but only its file matters
    found = MAPS[kind](fit, path=tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as written:
        assert written.crs.to_epsg() == 32633 and written.descriptions == tuple(found)
        np.testing.assert_array_equal(written.read(), found.to_dataarray())
        np.testing.assert_allclose(written.xy(1, 0), (found["x"][0], found["y"][1]), rtol=1e-12)
    fit.save(tmp_path / "fit.nc")
    xr.testing.assert_identical(MAPS[kind](ssf.load(tmp_path / "fit.nc", habitat=land)), found)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (ssf.utilization, {"kind": "stedy"}, "Did you mean 'steady'"),
        (ssf.utilization, {"kind": "transient"}, "Give n_steps="),
        (ssf.utilization, {"resolution": 0}, "resolution must be"),
        (ssf.utilization, {"resolution": 1e-3}, "larger resolution="),
        (ssf.utilization, {"path": "use.png"}, "must name a GeoTIFF"),
        (ssf.redistribution_kernel, {"radius": -1}, "radius must be"),
        (ssf.selection_map, {"bounds": (1, 2)}, "bounds must be"),
        (ssf.selection_map, {"bounds": (0, 0, 9, 9), "resolution": 1}, "No cell of the map has data"),
    ],
)
def test_bad_input(fit, function, options, message):
    with pytest.raises(ssf.InputError, match=message):
        function(fit, **options)


def test_a_map_does_not_overwrite_a_layer(fit, land, tmp_path):
    with pytest.raises(ssf.InputError, match="would overwrite the layer 'elev'"):
        ssf.selection_map(fit, land.save(tmp_path), path=tmp_path / "elev.tif")


def test_no_steady_state_without_an_edge_or_with_changing_maps():
    axis = np.arange(3.0)
    series = xr.DataArray(
        np.zeros((2, 3, 3)), {"time": pd.date_range("2024", periods=2), "y": axis, "x": axis}
    )
    for layer in (series, lambda x, y: x):
        with pytest.raises(ssf.InputError, match="no steady state"):
            ssf.utilization(NORMAL, ssf.Habitat({"food": layer}), parameters=normal_steps(1, 0))
