"""A coarse map of a large raster costs what the map does, not what the raster does."""

import collections
import itertools

import numpy as np
import pytest
import rasterio
from affine import Affine
from numpy.testing import assert_allclose, assert_array_equal

import ssfbayes as ssf
from ssfbayes.habitat.sources import raster

SIZE, BLOCK = 4096, 128
PARAMETERS = {"beta_h[a]": 0.01, "step_mean": 100.0}


def write(path, **layout):
    line = np.arange(SIZE, dtype="uint16")
    cells = ((line[:, None] + 3 * line) % 251).astype("uint8")
    transform = Affine(1, 0, 500_000, 0, -1, 5_000_000)
    with rasterio.open(path, "w", "GTiff", SIZE, SIZE, 1, 32633, transform, "uint8", 0, **layout) as out:
        out.write(cells, 1)
    return path


@pytest.fixture(scope="module")
def tiled(tmp_path_factory):
    return write(tmp_path_factory.mktemp("maps") / "a.tif", tiled=True, blockxsize=BLOCK, blockysize=BLOCK)


@pytest.fixture
def reads(monkeypatch):
    """How often each of a file's blocks is asked of GDAL, with a cache too small to hide that."""
    monkeypatch.setattr(raster, "CACHE", raster.TileCache(2**22))
    counts, read = collections.Counter(), rasterio.io.DatasetReader.read

    def counting(dataset, *args, window, **options):
        ranges = (
            range(a // n, (b - 1) // n + 1) for (a, b), n in zip(window, dataset.block_shapes[0], strict=True)
        )
        counts.update(itertools.product(*ranges))
        return read(dataset, *args, window=window, **options)

    monkeypatch.setattr(rasterio.io.DatasetReader, "read", counting)
    return counts


def coarse_map(source, resolution):
    habitat = ssf.Habitat({"a": source})
    model = ssf.Model("a", step="exponential", turn="uniform")
    found = ssf.selection_map(model, habitat, parameters=PARAMETERS, resolution=resolution, n_draws=2)
    return found["log_w"]


@pytest.mark.parametrize("resolution", [1001, 301, 13])
def test_each_block_that_holds_a_cell_of_the_map_is_read_once(tiled, reads, resolution):
    log_w = coarse_map(tiled, resolution)
    rows, columns = (5_000_000 - log_w.y.data).astype(int), (log_w.x.data - 500_000).astype(int)
    cells = ((rows[:, None] + 3 * columns) % 251).astype(float)
    cells[(cells == 0) | (rows[:, None] >= SIZE) | (columns >= SIZE)] = np.nan
    assert_allclose(log_w, 0.01 * (cells - np.nanmean(cells)), atol=1e-9)
    needed = len(set(rows[rows < SIZE] // BLOCK)) * len(set(columns[columns < SIZE] // BLOCK))
    # One tile is also read whole, to see whether it looks like classes.
    assert reads.total() == needed + (512 // BLOCK) ** 2


def test_only_the_maps_rows_of_a_file_in_strips_are_read(tmp_path, reads):
    log_w = coarse_map(write(tmp_path / "strips.tif", blockysize=1), 201)
    assert reads.total() <= log_w.sizes["y"] + 512


@pytest.mark.parametrize("interpolation", ["nearest", "bilinear"])
def test_picking_cells_gives_what_reading_tiles_does(tiled, interpolation):
    layer = ssf.Layer({"2020": tiled}, interpolation=interpolation)
    x, y = np.random.default_rng(0).uniform((499_900, 4_998_500), (501_500, 5_000_100), (500, 2)).T
    habitat = ssf.Habitat({"a": layer})
    found = habitat._sample(x, y, time="2020-06-01", once=True)["a"]
    assert_array_equal(found, habitat._sample(x, y, time="2020-06-01")["a"])
    assert 0 < np.isnan(found).sum() < 150


def test_progress_shows_only_in_a_terminal(tiled, capsys, monkeypatch):
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    coarse_map(tiled, 201)
    assert not capsys.readouterr().err
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    coarse_map(tiled, 201)
    assert "Reading a" in capsys.readouterr().err
