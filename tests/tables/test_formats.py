import geopandas
import numpy as np
import pandas as pd
import pytest
import rdata
import shapely

from ssfbayes import InputError
from ssfbayes.tables import read_table

FRAME = pd.DataFrame({"id": ["007", "NA", "#12"], "depth": [1.5, np.nan, 3.0]})
POINTS = geopandas.GeoDataFrame(FRAME, geometry=geopandas.points_from_xy([1, 2, 3], [4, 5, 6]), crs=3035)
WRITERS = {
    "a.xlsx": lambda path: FRAME.to_excel(path, index=False, startrow=2, startcol=0),
    "a.parquet": FRAME.to_parquet,
    "a.rds": lambda path: rdata.write_rds(path, FRAME.astype({"id": object})),
    "a.RData": lambda path: rdata.write_rda(path, {"n": 1.0, "fixes": FRAME.astype({"id": object})}),
    "points.parquet": POINTS.to_parquet,
    "points.gpkg": POINTS.to_file,
    "points.shp": POINTS.to_file,
    "points.shp.zip": lambda path: POINTS.to_file(path, driver="ESRI Shapefile"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_table(tmp_path, name):
    WRITERS[name](tmp_path / name)
    table = read_table(tmp_path / name, text=["ID"])
    assert table.frame["id"].tolist() == ["007", "NA", "#12"]
    np.testing.assert_array_equal(table.numbers("depth"), FRAME["depth"])
    if name.startswith("points"):
        assert table.frame["geometry_y"].tolist() == [4, 5, 6]
        assert POINTS.crs.equals(table.crs)


@pytest.mark.parametrize("name", ["a.xlsx", "a.parquet", "a.rds", "points.gpkg"])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_half_a_file_is_an_input_error(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[: min(path.stat().st_size // 2, 4000)])
    with pytest.raises(InputError, match=name):
        read_table(path)


def test_several_sheets_need_a_choice(tmp_path):
    path = tmp_path / "a.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Collars of 2020"]}).to_excel(book, sheet_name="Notes", index=False)
        FRAME.to_excel(book, sheet_name="Spring", index=False)
        FRAME[:1].to_excel(book, sheet_name="Autumn", index=False)
    with pytest.raises(InputError, match=r"'Spring', 'Autumn'.*sheet="):
        read_table(path)
    assert [len(read_table(path, sheet=sheet).frame) for sheet in ("Spring", 3, "3")] == [3, 1, 1]


def test_lines_are_not_taken_for_points():
    with pytest.raises(InputError, match="LineString"):
        read_table(geopandas.GeoDataFrame(geometry=[shapely.LineString([(0, 0), (1, 1)])]))


def test_a_dataframe_is_not_changed():
    source = pd.DataFrame({"id": [1.0, 2.0], " a ": [1, 2]})
    before = source.copy()
    assert read_table(source, text=["id"]).frame.to_dict("list") == {"id": ["1", "2"], "a": [1, 2]}
    pd.testing.assert_frame_equal(source, before)


@pytest.mark.parametrize("name", ["a.csv", "a.tsv.gz", "a.xlsx"])
def test_the_otters_saved_again(data, tmp_path, name):
    otters = pd.read_csv(data / "otter" / "d_otter.csv")[:: 20 if name == "a.xlsx" else 1].reset_index(
        drop=True
    )
    if name == "a.xlsx":
        otters.to_excel(tmp_path / name, index=False)
    else:
        otters.to_csv(tmp_path / name, index=False, sep=";" if name == "a.csv" else "\t", decimal=",")
    pd.testing.assert_frame_equal(read_table(tmp_path / name).frame, otters, check_dtype=False)
