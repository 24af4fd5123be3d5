import json
import pickle

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

import ssfbayes as ssf
from tests.habitat.helpers import values

GEOD = pyproj.Geod(ellps="WGS84")
distance_to = ssf.Layer.distance_to


def test_on_a_plane_it_is_shapelys_distance():
    rng = np.random.default_rng(0)
    features = [
        shapely.LineString(rng.uniform(0, 1000, (8, 2))),
        shapely.LineString(500 + rng.normal(size=(3000, 2)).cumsum(axis=0)),
        shapely.MultiPoint(rng.uniform(0, 1000, (5, 2))),
        shapely.GeometryCollection([shapely.box(0, 0, 300, 300) - shapely.box(100, 100, 200, 200)]),
        shapely.box(250, 250, 400, 400),
    ]
    x, y = rng.uniform(-200, 1200, (2, 2000))
    expected = np.min([shapely.distance(one, shapely.points(x, y)) for one in features], axis=0)
    assert (expected == 0).any()
    assert_allclose(values(distance_to(features), x, y), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("lon", "lat", "crs"),
    [(15, 45, 32633), (15, 70, 3857), (179.99, -60, 4326), (0, 89.99, 4326), (-74, 40.7, 2263)],
)
def test_distances_are_geodesic_metres_in_any_crs(lon, lat, crs):
    lengths = np.array([1, 500, 20_000, 250_000.0])
    east, north, _ = GEOD.fwd([lon] * 4, [lat] * 4, [10, 80, 100, 250], lengths)
    well = gpd.GeoSeries([shapely.Point(lon, lat)], crs=4326).to_crs(crs)
    assert_allclose(values(distance_to(well), east, north, crs=4326), lengths, rtol=2e-6, atol=0.005)


def test_a_long_straight_line_follows_the_ground():
    meridian = distance_to(shapely.LineString([(15, 40), (15, 50)]), crs=4326)
    lon, lat, _ = GEOD.fwd(15, 45.01, 90, 120)
    assert_allclose(values(meridian, [lon, 15], [lat, 44]), [120, 0], atol=0.01)


def test_a_polygon_across_the_antimeridian():
    island = distance_to(shapely.box(179, 0, 181, 1), crs=4326)
    assert_array_equal(values(island, [179.5, -179.5, np.nan], 0.5), [0, 0, np.nan])


@pytest.mark.parametrize("name", ["roads.gpkg", "roads.shp", "roads.geojson"])
def test_files_memory_and_copies_agree(tmp_path, name):
    roads = gpd.GeoDataFrame(geometry=[shapely.LineString([(5e5, 5e6), (5e5, 5.01e6)])], crs=32633)
    roads.to_file(tmp_path / name)
    habitat = ssf.Habitat({"file": distance_to(tmp_path / name), "memory": distance_to(roads)})
    restored = ssf.Habitat._from_dict(json.loads(json.dumps(habitat.save(tmp_path)._to_dict())))
    for one in (habitat, restored):
        # UTM shrinks lengths by 0.9996 on its central meridian.
        assert_allclose(one.sample(500_300, 5_005_000), 300 / 0.9996, atol=0.001)
    assert_array_equal(pickle.loads(pickle.dumps(habitat)).sample(5e5, 4.9e6), habitat.sample(5e5, 4.9e6))


def test_a_file_with_several_layers_needs_a_choice(tmp_path):
    for north, layer in enumerate(["wells", "huts"]):
        gpd.GeoSeries([shapely.Point(0, north)], crs=4326).to_file(tmp_path / "a.gpkg", layer=layer)
    with pytest.raises(ssf.InputError, match="'wells', 'huts' with layer="):
        values(distance_to(tmp_path / "a.gpkg"), 0, 1)
    assert values(distance_to(tmp_path / "a.gpkg", layer="huts"), 0, 1) == 0


def test_a_wrong_crs_is_noticed():
    with pytest.warns(ssf.DataWarning, match="km from the points.*Check each CRS"):
        values(distance_to(shapely.Point(15, 45), crs=32633), 15, 45, crs=4326)
    with pytest.raises(ssf.InputError, match="not on the Earth"):
        values(distance_to(shapely.Point(5e5, 5e6), crs=4326), 15, 45)


def test_bad_features(tmp_path):
    (tmp_path / "a.gpkg").write_text("nothing")
    for features, message in [
        ([], "no features"),
        ([1, 2], "cannot measure"),
        (tmp_path / "a.gpkg", "cannot read"),
        (tmp_path / "b.gpkg", "does not exist"),
    ]:
        with pytest.raises(ssf.InputError, match=message):
            values(distance_to(features), 0, 0)
    with pytest.warns(ssf.DataWarning, match="1 features with no geometry"):
        assert values(distance_to([None, shapely.Point(3, 4)]), 0, 0) == 5
