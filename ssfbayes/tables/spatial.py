"""Tables with point geometry, and Parquet."""

import io
import json
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, listing
from ssfbayes.tables.table import GEOMETRY, Table, optional, pick

_GPX_LAYERS = ("track_points", "waypoints", "route_points")


@runtime_checkable
class Trajectories(Protocol):
    """A MovingPandas Trajectory or TrajectoryCollection."""

    def get_traj_id_col(self) -> str: ...

    def to_point_gdf(self, return_orig_tz: bool = ...) -> pd.DataFrame: ...


def read_layer(path: Path, table: Table, sheet: str | int | None, encoding: str | None) -> None:
    """Fill `table` from a GeoPackage, a shapefile or another vector file."""
    pyogrio = optional("pyogrio", "GeoPackages and shapefiles")
    layers = pyogrio.list_layers(path)
    points = [name for name, kind in layers if "Point" in str(kind)]
    is_gpx = path.suffix.lower() == ".gpx"
    if sheet is None and is_gpx:  # GDAL lists every layer that GPX allows, even the empty ones
        counts = {
            name: pyogrio.read_info(path, name, force_feature_count=True)["features"] for name in points
        }
        sheet = next((name for name in _GPX_LAYERS if counts[name]), _GPX_LAYERS[0])
    layer = pick(points if points and sheet is None else [name for name, _ in layers], sheet, table.name)
    if len(layers) > 1:
        table.notes.append(f"Read layer {layer!r} of {table.name}.")
    table.frame, geometry, crs = _layer(path, layer, encoding)
    if is_gpx:
        table.frame = table.frame.dropna(axis=1, how="all")
        if layer == "track_points" and len(table.frame):
            _name_gpx_tracks(path, table)
    if geometry is not None:
        _add_points(table, optional("shapely", "geometry").from_wkb(geometry), crs)


def _layer(
    path: Path, layer: str, encoding: str | None
) -> tuple[pd.DataFrame, np.ndarray | None, str | None]:
    """A layer's fields, its geometry as well-known binary, and its CRS."""
    # As text, times keep their offsets from UTC.
    meta, _, geometry, fields = optional("pyogrio", "vector files").raw.read(
        path, layer=layer, encoding=encoding, datetime_as_string=True
    )
    return pd.DataFrame(dict(zip(meta["fields"], fields, strict=True))), geometry, meta["crs"]


def _name_gpx_tracks(path: Path, table: Table) -> None:
    """The points of a GPX track carry only its number. Its name is in another layer."""
    tracks = _layer(path, "tracks", None)[0]["name"]
    names = [name if isinstance(name, str) else f"track_{i}" for i, name in enumerate(tracks, 1)]
    column = np.array(names)[table.frame["track_fid"].to_numpy()]
    if len(set(column)) > 1:
        table.frame["track_name"], table.id_column = column, "track_name"
        table.caution(
            f"{table.name} holds several tracks ({listing(dict.fromkeys(column), 8)}), and each was taken to "
            "be an animal. Pass id='filename' if they are one animal's.",
            code="animal-column-guessed",
        )


def read_parquet(data: bytes, table: Table) -> None:
    """Fill `table` from Parquet or GeoParquet."""
    arrow = optional("pyarrow.parquet", "Parquet files").read_table(io.BytesIO(data))
    read_frame(arrow.to_pandas(), table)
    geo = json.loads((arrow.schema.metadata or {}).get(b"geo", b"null"))
    if geo:
        name = geo["primary_column"]
        points = optional("shapely", "geometry").from_wkb(table.frame.pop(name).to_numpy())
        _add_points(table, points, geo["columns"][name].get("crs", "OGC:CRS84"))


def read_frame(source: pd.DataFrame | Trajectories, table: Table) -> None:
    """Fill `table` from a DataFrame, a GeoDataFrame, or a MovingPandas trajectory or collection."""
    if not isinstance(source, pd.DataFrame):
        table.id_column = source.get_traj_id_col()
        parts = getattr(source, "trajectories", [source])
        source = pd.concat([_trajectory_points(part) for part in parts])
    frame = pd.DataFrame(source).copy()
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None and "time" not in frame:
        frame.index = frame.index.rename("time")
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    table.frame = (frame.reset_index(levels) if levels else frame).reset_index(drop=True)
    shapes = [name for name, kind in source.dtypes.items() if kind.name == "geometry"]
    if shapes:
        active = getattr(source, "active_geometry_name", None) or shapes[0]
        table.frame = table.frame.drop(columns=shapes)
        _add_points(table, np.asarray(source[active].array), source[active].array.crs)


def _trajectory_points(trajectory: Trajectories) -> pd.DataFrame:
    """MovingPandas strips the time zone from its index, and gives it back only on request."""
    zoned = getattr(trajectory, "df_orig_tz", None) is not None
    return trajectory.to_point_gdf(return_orig_tz=True) if zoned else trajectory.to_point_gdf()


def _add_points(table: Table, geometry: np.ndarray, crs: object) -> None:
    shapely = optional("shapely", "geometry")
    coordinates, rows = shapely.get_coordinates(geometry, return_index=True)
    repeated = rows[1:][np.diff(rows) == 0]
    if len(repeated):
        raise InputError(
            f"Row {repeated[0] + 1:,} of {table.name} is a {geometry[repeated[0]].geom_type}. "
            "Give a layer with one point a row (sheet= chooses the layer)."
        )
    points = np.full((len(geometry), 2), np.nan)
    points[rows] = coordinates
    table.frame = table.frame.reindex(range(len(geometry)))
    table.frame[list(GEOMETRY)] = points
    table.state_crs(crs)
