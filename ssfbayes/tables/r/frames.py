"""The R classes that hold one table: data frames and their kin, sp's points, and move's objects."""

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError
from ssfbayes.tables.layout import column_names
from ssfbayes.tables.r.columns import as_column, crs_text, duration_unit, since_1970
from ssfbayes.tables.r.objects import RValue
from ssfbayes.tables.table import GEOMETRY, Table

_CRS_ATTRIBUTES = ("crs_", "crs", "proj4string", "projection")


def is_data_frame(value: RValue) -> bool:
    # An S4 class that extends data.frame, such as ctmm's telemetry, does not list it among its classes.
    return value.type == "VEC" and ("data.frame" in value.classes or "row.names" in value.attributes)


def is_table(value: RValue) -> bool:
    has_points = value.type == "S4" and "coords" in value.attributes and "grid" not in value.attributes
    return is_data_frame(value) or has_points or any(_matrix_headings(value))


def headings(value: RValue) -> list[str]:
    """The names of a table's columns, without reading them."""
    if value.type == "S4":
        return [*GEOMETRY, *(value.attributes["data"].words("names") if "data" in value.attributes else [])]
    return value.words("names") or _matrix_headings(value)


def as_table(value: RValue, name: str) -> Table:
    """An object that `is_table` accepts, as a table called `name`."""
    table = Table(pd.DataFrame(), name)
    if value.type == "S4":
        _add_spatial_points(table, value)
    elif is_data_frame(value):
        add_columns(table, value.items(), active_geometry="".join(value.words("sf_column")))
    else:
        add_columns(table, [("", value)])
    adopt_crs(table, value)
    if "track_id_column" in value.attributes:
        _describe_move2(table, value)
    elif "telemetry" in value.classes:
        _describe_telemetry(table, value)
    elif "track_xyt" in value.classes:
        table.time_column = "t_"
    return table


def adopt_crs(table: Table, value: RValue) -> None:
    """Give a table that has no CRS the one that is an attribute of `value`."""
    for attribute in _CRS_ATTRIBUTES:
        if table.crs is None:
            table.state_crs(crs_text(value.attributes.get(attribute)))


def add_column(table: Table, name: str, values: object) -> str:
    """Add a column under a name that is not taken, and return that name."""
    name = column_names([*table.frame.columns, name])[-1]
    # Inserting many columns one by one makes pandas warn.
    table.frame = pd.concat([table.frame, pd.Series(values, name=name)], axis=1)
    return name


def add_columns(table: Table, columns: list[tuple[str, RValue]], active_geometry: str = "") -> None:
    """Matrices and data frames within a column are spread out, and named as R's write.csv names them."""
    for name, value in columns:
        if "sfc" in value.classes:
            if active_geometry in ("", name) and GEOMETRY[0] not in table.frame:
                _add_simple_features(table, name, value)
        elif is_data_frame(value):
            add_columns(table, [(f"{name}.{inner}", column) for inner, column in value.items()])
        elif (column := as_column(value)) is None:
            table.notes.append(f"Column {name!r} of {table.name} holds R lists, and was left out.")
        elif "dim" in value.attributes:
            _add_matrix(table, name, column, value)
        else:
            added = add_column(table, name, column)
            if unit := duration_unit(value):
                table.duration_units[added] = unit


def add_details(table: Table, details: Table, rows: np.ndarray) -> None:
    """Repeat rows of another table, such as each animal's sex, beside the fixes. Row -1 is no row."""
    for name, column in details.frame.items():
        if name not in table.frame:
            add_column(table, str(name), column.reindex(rows).reset_index(drop=True))


def _matrix_headings(value: RValue) -> list[str]:
    names = value.attributes["dimnames"].items() if "dimnames" in value.attributes else []
    return [text or "" for text in names[1][1].texts()] if len(names) == 2 else []


def _add_matrix(table: Table, name: str, cells: pd.Series, value: RValue) -> None:
    height, *others = value.attributes["dim"].array().tolist()
    width = int(np.prod(others))
    inner = _matrix_headings(value) or [str(j + 1) for j in range(width)]
    for j in range(width):  # R stores a matrix column by column
        heading = name if name and width == 1 else f"{name}.{inner[j]}".lstrip(".")
        add_column(table, heading, cells.iloc[j * height : (j + 1) * height].reset_index(drop=True))


def _add_points(table: Table, points: np.ndarray) -> None:
    for name, values in zip(GEOMETRY, points.T, strict=False):
        add_column(table, name, values)


def _add_simple_features(table: Table, name: str, geometry: RValue) -> None:
    shapes = geometry.items()
    points = np.full((len(shapes), 2), np.nan)
    all_points = "sfc_POINT" in geometry.classes
    for row, (_, shape) in enumerate(shapes):
        numbers = shape.array()
        if all_points or "POINT" in shape.classes or (shape.type == "REAL" and len(numbers) in (2, 3)):
            points[row] = numbers[:2]
        elif len(numbers):
            raise InputError(
                f"Row {row + 1:,} of {name!r} in {table.name} is a {shape.classes[1]}, not a point. In R, "
                'sf::st_cast(x, "POINT") gives its points, and sf::st_drop_geometry(x) the table without it.'
            )
    _add_points(table, points)
    adopt_crs(table, geometry)


def _add_spatial_points(table: Table, value: RValue) -> None:
    """sp's SpatialPointsDataFrame, and move's Move, MoveStack and MoveBurst, which extend it."""
    slots = value.attributes
    n_rows = int(slots["coords"].attributes["dim"].array()[0])
    _add_points(table, slots["coords"].floats().reshape((n_rows, -1), order="F"))
    if "data" in slots:
        add_columns(table, slots["data"].items())
    if "timestamps" not in slots or "idData" not in slots:
        return
    table.time_column = add_column(table, "timestamps", as_column(slots["timestamps"]))
    if "sensor" in slots and "sensor" not in table.frame:
        add_column(table, "sensor", as_column(slots["sensor"]))
    # idData has one row for each animal, whose name is the row's name.
    animals = slots["idData"].words("row.names")
    ids = as_column(slots["trackId"]) if "trackId" in slots else None
    if ids is None and animals:
        ids = pd.Series(animals[:1] * n_rows)
    if ids is not None:
        table.id_column = add_column(table, "trackId", ids)
        add_details(table, as_table(slots["idData"], table.name), pd.Index(animals).get_indexer(ids))


def _describe_move2(table: Table, value: RValue) -> None:
    table.id_column = key = value.words("track_id_column")[0]
    table.time_column = "".join(value.words("time_column")) or None
    if "track_data" in value.attributes and key in table.frame:
        details = Table(pd.DataFrame(), table.name)
        # The places of capture and release are geometry too, and must not be taken for the fixes.
        add_columns(details, [c for c in value.attributes["track_data"].items() if "sfc" not in c[1].classes])
        if key in details.frame and details.frame[key].is_unique:
            add_details(table, details, pd.Index(details.labels(key)).get_indexer(table.labels(key)))


def _describe_telemetry(table: Table, value: RValue) -> None:
    """ctmm's `t` is Unix time, and its `x` and `y` are in a projection that it made up for the study."""
    info = dict(value.attributes["info"].items()) if "info" in value.attributes else {}
    if "identity" in info and (identity := as_column(info["identity"])) is not None and len(identity):
        table.id_column = add_column(table, "identity", [identity.iloc[0]] * len(table.frame))
    if "t" in table.frame:
        table.frame = table.frame.drop(columns="timestamp", errors="ignore")
        table.frame["t"], table.time_column = since_1970(table.numbers("t")).dt.tz_localize("UTC"), "t"
    if not {"longitude", "latitude"} <= set(table.frame):
        table.state_crs(crs_text(info.get("projection")))
