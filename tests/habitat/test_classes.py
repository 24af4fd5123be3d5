import numpy as np
import pandas as pd
import pytest
import rasterio
from scipy.ndimage import gaussian_filter

import ssfbayes as ssf
from ssfbayes.habitat.classes import looks_like_classes
from tests.habitat.helpers import CASES, array, warns

CODES = np.array([[10, 2, 3, np.nan], [2, 2, 3, 3]], "float32")
X = [5, 15, 25, 35]
LEGEND = pd.DataFrame({"code": [2, 3, 10, 11], "name": ["wood", "wood", "open", "ice"]})


def column(source=None, **options):
    layer = ssf.Layer(array(CODES) if source is None else source, **options)
    found = ssf.Habitat({"a": layer}, categorical=["a"]).sample(X, 95)["a"]
    return [None if pd.isna(name) else name for name in found], list(found.cat.categories)


def test_codes_stored_as_floats_are_levels_in_numeric_order():
    assert column() == (["10", "2", "3", None], ["2", "3", "10"])
    assert column(reference=3.0) == (["10", "2", "3", None], ["3", "2", "10"])


@pytest.mark.parametrize(
    "classes",
    [
        {2: "wood", 3.0: "wood", "10": "open", 11: "ice"},
        {"wood": range(2, 4), "open": 10, "ice": [11]},
        {(2, 3): "wood", 10: "open", 11: "ice"},
        LEGEND.set_index("code")["name"],
        LEGEND,
        LEGEND.assign(count=[5, 6, 7, 8]),
        (LEGEND.assign(colour="red"), "name"),
        (LEGEND.assign(twin=[3, 10, 2, 11]), "code", "name"),
    ],
)
def test_every_way_to_name_and_merge_classes(classes):
    assert column(classes=classes) == (["open", "wood", "wood", None], ["wood", "open", "ice"])


def test_a_legend_file(tmp_path):
    (tmp_path / "legend.csv").write_text("Code;Name\n2;Forêt\n3;Forêt\n10;Pré\n\n", encoding="utf-8-sig")
    assert column(classes=(tmp_path / "legend.csv", "name"))[0] == ["Pré", "Forêt", "Forêt", None]


def test_reference_other_and_no_data():
    assert column(classes=LEGEND, reference="open")[1] == ["open", "wood", "ice"]
    assert column(classes=LEGEND, reference=10)[1] == ["open", "wood", "ice"]
    assert column(classes={"wood": [2], None: [3]}, other="rest", reference="rest") == (
        ["rest", "wood", None, None],
        ["rest", "wood"],
    )


def test_levels_of_separate_samples_merge_in_the_layers_order():
    habitat = ssf.Habitat({"a": ssf.Layer(array(CODES), reference=3)})
    first, second = (habitat._sample([x], 95)["a"] for x in (5, 15))
    assert habitat._merge_levels("a", first.levels, second.levels) == ("3", "2", "10")


def test_a_function_may_return_names():
    found = column(lambda x, y: np.where(x < 20, "west", "east"), reference="west")
    assert found == (["west", "west", "east", "east"], ["west", "east"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"classes": {2: "wood", 3: "wood"}}, "does not name: '10'"),
        ({"classes": {311: "wood"}, "other": "rest"}, "holds none of the codes"),
        ({"classes": {"wood": [2, 3], "open": [3, 10]}}, "code 3 two names"),
        ({"classes": {"wood": "open"}}, "not a whole number"),
        ({"classes": ["wood", "open"]}, "cannot take its classes"),
        ({"classes": LEGEND.assign(label="red")}, "names could be in 'name', 'label'"),
        ({"classes": LEGEND.assign(twin=[3, 10, 2, 11])}, "codes could be in 'code', 'twin'"),
        ({"classes": (LEGEND, "label")}, "Unknown column 'label'"),
        ({"classes": LEGEND, "reference": "woods"}, "Did you mean 'wood'"),
        ({"classes": LEGEND, "reference": "ice"}, "nowhere on layer"),
        ({"reference": 4}, "nowhere on layer"),
        ({"categorical": False}, "Keep one"),
    ],
)
def test_bad_classes(options, message):
    with pytest.raises(ssf.InputError, match=message):
        column(**options)


@pytest.mark.parametrize(
    "cells",
    [CODES + 0.5, np.arange(400).reshape(20, 20), np.random.default_rng(0).integers(0, 60, (40, 40))],
)
def test_a_continuous_layer_cannot_be_categorical(cells):
    with pytest.raises(ssf.InputError, match="If it is continuous"):
        ssf.Habitat({"a": array(cells)}, categorical="a")


def test_a_colour_table_is_a_sign_of_classes(tif):
    path = tif(np.ones((2, 2), "uint8"))
    with rasterio.open(path, "r+") as dataset:
        dataset.write_colormap(1, {1: (0, 128, 0, 255)})
    with pytest.warns(ssf.DataWarning, match="colour table"):
        ssf.Habitat({"a": path})
    assert ssf.Habitat({"a": ssf.Layer(path, categorical=False)}).categorical == ()


def test_a_large_raster_is_checked_where_it_is_first_sampled(tif):
    rng = np.random.default_rng(0)
    patches = rng.integers(1, 9, (150, 150), dtype="uint8").repeat(10, axis=0).repeat(10, axis=1)
    habitat = ssf.Habitat({"a": tif(patches)})
    with pytest.warns(ssf.DataWarning, match="codes in patches"):
        habitat.sample(5, 95)
    habitat = ssf.Habitat({"a": tif(rng.integers(0, 200, (1500, 1500), dtype="uint8"))}, categorical="a")
    with pytest.raises(ssf.InputError, match="If it is continuous"):
        habitat.sample(5, 95)


def test_corine(data):
    folder = data / "roe-deer"
    with pytest.warns(ssf.DataWarning, match="codes in patches"):
        ssf.Habitat(folder / "corine06.tif")
    layer = ssf.Layer(folder / "corine06.tif", classes=(folder / "corine_legend.csv", "label1"))
    habitat = ssf.Habitat({"cover": layer})
    assert "legend grid_code → label1" in repr(habitat)
    with rasterio.open(folder / "corine06.tif") as dataset:
        rows, columns = np.indices(dataset.shape).reshape(2, -1)
        codes, (x, y) = dataset.read(1).ravel(), dataset.xy(rows, columns)
    legend = pd.read_csv(folder / "corine_legend.csv", sep=";", index_col="grid_code")
    assert list(habitat.sample(x, y)["cover"]) == list(legend["label1"][codes])


def test_real_continuous_rasters_are_told_from_classes(data):
    ndvi = min((data / "roe-deer/ndvi").iterdir())
    for path in (
        ndvi,
        data / "roe-deer/srtm_dem.tif",
        data / "rasters/elevation.asc",
        data / "elk/slope.tif",
    ):
        ssf.Habitat({"a": path})
        with pytest.raises(ssf.InputError, match="If it is continuous"):
            ssf.Habitat({"a": path}, categorical="a")


def smooth(seed, reach, size=120):
    field = gaussian_filter(np.random.default_rng(seed).normal(size=(size, size)), reach)
    return (field - field.mean()) / field.std()


def test_forty_classes_in_small_patches():
    with warns("looks-like-classes"):
        ssf.Habitat(CASES / "forty_classes.tif")
    assert ssf.Habitat(CASES / "forty_classes.tif", categorical="forty_classes").categorical


@pytest.mark.parametrize("count", [5, 40, 250])
@pytest.mark.parametrize(("side", "speckle"), [(2, 0), (3, 0.3), (8, 0.45)])
def test_many_classes_in_small_patches_look_like_classes(count, side, speckle):
    rng = np.random.default_rng(0)
    cells = rng.integers(1, count, (120 // side,) * 2).repeat(side, axis=0).repeat(side, axis=1)
    cells = np.where(rng.random(cells.shape) < speckle, rng.integers(1, count, cells.shape), cells)
    with warns("looks-like-classes"):
        ssf.Habitat({"a": array(cells)})


@pytest.mark.parametrize(
    "cells",
    [
        500 + 2 * smooth(0, 8),
        500 + 100 * smooth(1, 3),
        (50 + 10 * smooth(2, 2, 30)).repeat(4, axis=0).repeat(4, axis=1),
        np.maximum(40 * smooth(3, 1), 0),
        np.clip(50 + 60 * smooth(4, 3), 0, 100),
        (smooth(5, 5) > 0) * (70 + 8 * smooth(6, 1)),
        np.random.default_rng(0).poisson(2, (120, 120)),
        np.degrees(np.arctan2(*np.gradient(smooth(7, 4)))) % 360,
    ],
    ids=["plain", "hills", "resampled", "often zero", "percentage", "canopy", "counts", "aspect"],
)
def test_whole_numbers_that_measure_something_do_not(cells):
    assert not looks_like_classes(np.round(cells).astype(float))


def test_real_rasters_are_told_apart_when_rounded_coarsened_or_resampled(data):
    def variants(name, unit=1):
        with rasterio.open(data / name) as dataset:
            cells = np.round(dataset.read(1, masked=True).astype(float).filled(np.nan) / unit)
        return [cells, cells[::2, ::2], cells[:300, :300].repeat(3, axis=0).repeat(3, axis=1)]

    for name in ("roe-deer/corine06.tif", "rasters/FL_nlcd.tif"):
        assert all(map(looks_like_classes, variants(name)[:2])), name
    ndvi = [(path, 1) for path in sorted((data / "roe-deer/ndvi").iterdir())[::20]]
    for name, unit in [
        *(("roe-deer/srtm_dem.tif", unit) for unit in (1, 10, 100)),
        *(("elk/slope.tif", unit) for unit in (1, 5)),
        ("elk/elev.tif", 10), ("elk/d_human.tif", 100), ("rasters/elevation.asc", 1), *ndvi,
    ]:  # fmt: skip
        assert not any(map(looks_like_classes, variants(name, unit))), (name, unit)


def test_a_legend_may_have_remarks_beside_its_names():
    legend = pd.DataFrame({"code": [1, 2], "Remarks": ["old", "wet"], "Class name": ["forest", "bog"]})
    habitat = ssf.Habitat({"a": ssf.Layer(array([[1, 2], [2, 1]]), classes=legend)})
    assert list(habitat.sample([5, 15], 95)["a"]) == ["forest", "bog"]
