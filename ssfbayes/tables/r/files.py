"""Which object of an R file to read, and the tables within lists and nested data frames."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError, listing
from ssfbayes.tables.r import frames
from ssfbayes.tables.r.objects import RValue, parse
from ssfbayes.tables.table import Table, pick

# The line of R that writes a raster of each class as a GeoTIFF.
RASTER_WRITERS = {
    **dict.fromkeys(("RasterLayer", "RasterBrick", "RasterStack"), 'raster::writeRaster(x, "layer.tif")'),
    "PackedSpatRaster": 'terra::writeRaster(terra::unwrap(x), "layer.tif")',
    "SpatRaster": 'terra::writeRaster(x, "layer.tif")',
    **dict.fromkeys(("stars", "stars_proxy"), 'stars::write_stars(x, "layer.tif")'),
    **dict.fromkeys(
        ("SpatialPixelsDataFrame", "SpatialGridDataFrame", "SpatialPixels", "SpatialGrid"),
        'terra::writeRaster(terra::rast(x), "layer.tif")',
    ),
}


@dataclass(frozen=True)
class _Choice:
    """An object that can be read. For a nested data frame, `column` is the one whose tables to read."""

    value: RValue
    column: str | None = None
    is_element: bool = False  # of a list that can be read whole, so it is read alone only on request


def read_r(data: bytes, name: str, sheet: str | int | None, encoding: str | None) -> list[Table]:
    """The table in a decompressed R file, or one for each element of a list or row of a nested table."""
    objects = parse(data, name, encoding)
    choices = {path: choice for key, value in objects.items() for path, choice in _choices(key, value)}
    if str(sheet) in objects and not any(_choices("", objects[str(sheet)])):
        objects, choices = {str(sheet): objects[str(sheet)]}, {}
    if not choices:
        raise InputError(f"{name} holds no table. {conversion_advice(objects)}")
    # An element or a column may be named without the object that holds it.
    endings = [path for path in choices if path.endswith(f"${sheet}")]
    if str(sheet) not in choices and len(endings) == 1:
        sheet = endings[0]
    offered = [path for path, choice in choices.items() if not choice.is_element or path == str(sheet)]
    if offered == [""]:  # the object of an .rds file has no name to offer
        offered = [path for path in choices if path] if sheet is not None and len(choices) > 1 else offered
    path = pick(offered, sheet, name)
    chosen = choices[path]
    tables = _unnested(chosen.value, chosen.column, name) if chosen.column else _tables(chosen.value, name)
    if tables and path and (len(objects) > 1 or len(offered) > 1):
        tables[0].notes.append(f"Read the object {path!r} of {name}.")
    return [table for table in tables if len(table.frame)]


def conversion_advice(objects: dict[str, RValue]) -> str:
    """The classes of objects that cannot be read, and the line of R that saves one in a form that can."""
    classes = [value.classes[0] for value in objects.values()]
    inner = [element.classes[0] for value in objects.values() for _, element in value.items()]
    if raster := next((name for name in classes + inner if name in RASTER_WRITERS), None):
        return (
            f"It holds an R raster of class {raster}. In R, save that as a GeoTIFF, which Habitat reads: "
            f"{RASTER_WRITERS[raster]}."
        )
    if not classes:
        return "It is an empty workspace."
    convert = "as.data.frame(x)"
    if any(name.startswith(("SpatialLines", "SpatialPolygons")) for name in classes):
        convert = 'as.data.frame(as(as(x, "SpatialLinesDataFrame"), "SpatialPointsDataFrame"))'
    return (
        f"It holds only R objects of class {listing(dict.fromkeys(classes), 8)}. If one has the data, save "
        "it "
        f'in R with write.csv({convert}, "table.csv", row.names = FALSE).'
    )


def _choices(path: str, value: RValue) -> Iterator[tuple[str, _Choice]]:
    """Everything in an object that can be read, each with its name in R's notation, such as `study$fixes`."""
    prefix = f"{path}$" if path else ""
    if frames.is_table(value):
        nested = _nested_columns(value)
        if len(nested) < 2:
            yield path, _Choice(value)
        yield from ((prefix + name, _Choice(value, name, len(nested) < 2)) for name in nested)
    elif value.classes[0] in ("list", "ltraj") or "list" in value.classes:
        whole = _is_list_of_tables(value)
        if whole:
            yield path, _Choice(value)
        for position, (name, element) in enumerate(value.items(), 1):
            for inner, choice in _choices(f"{prefix}{name or position}", element):
                yield inner, replace(choice, is_element=whole or choice.is_element)


def _leaves(value: RValue) -> list[RValue]:
    """What a list holds, through any lists within it."""
    if frames.is_table(value) or value.type != "VEC":
        return [] if value.type == "NILVALUE" else [value]
    return [leaf for _, element in value.items() for leaf in _leaves(element)]


def _is_list_of_tables(value: RValue) -> bool:
    """Tables of one kind share most of their columns. A list of fixes and deployments does not."""
    leaves = _leaves(value)
    if frames.is_table(value) or not leaves or not all(map(frames.is_table, leaves)):
        return False
    if all(leaf.classes[0] in ("telemetry", "Move") for leaf in leaves):  # these drop their empty columns
        return True
    columns = [names for leaf in leaves if (names := set(frames.headings(leaf)))]
    return bool(columns) and len(set.intersection(*columns)) > max(map(len, columns)) / 2


def _nested_columns(value: RValue) -> list[str]:
    return [name for name, column in value.items() if _is_list_of_tables(column)]


def _tables(value: RValue, name: str) -> list[Table]:
    if frames.is_table(value):
        nested = _nested_columns(value)
        if len(nested) > 1:
            raise InputError(
                f"{name} has several columns of tables ({listing(nested)}). In R, keep the one to read: "
                f"tidyr::unnest(x, {nested[0]})."
            )
        return _unnested(value, nested[0], name) if nested else [frames.as_table(value, name)]
    tables = []
    for position, (key, element) in enumerate(value.items(), 1):
        key = key or "".join(element.words("burst")) or str(position)
        for table in _tables(element, f"{name} (element {key})"):
            # In a list of lists, the outer name is most often the animal and the inner one a period.
            table.part = key
            if "ltraj" in value.classes:
                _describe_burst(table, element)
            frames.adopt_crs(table, value)
            tables.append(table)
    return tables


def _describe_burst(table: Table, burst: RValue) -> None:
    """adehabitatLT keeps a burst's animal, its name and its covariates as attributes."""
    n_rows = len(table.frame)
    table.id_column = frames.add_column(table, "id", burst.words("id")[:1] * n_rows)
    table.time_column = "date"
    frames.add_column(table, "burst", burst.words("burst")[:1] * n_rows)
    if "infolocs" in burst.attributes:
        frames.add_details(
            table, frames.as_table(burst.attributes["infolocs"], table.name), np.arange(n_rows)
        )


def _unnested(value: RValue, column: str, name: str) -> list[Table]:
    """The tables in one column of a nested data frame, each with the other cells of its row."""
    outer = Table(pd.DataFrame(), name)
    frames.add_columns(
        outer, [item for item in value.items() if item[0] != column and "sfc" not in item[1].classes]
    )
    unique = (key for key, cells in outer.frame.items() if cells.is_unique and cells.dtype.kind == "O")
    key = next(unique, next(iter(outer.frame), None))
    tables = []
    for row, (_, element) in enumerate(dict(value.items())[column].items()):
        for table in _tables(element, f"{name} (row {row + 1})"):
            frames.add_details(table, outer, np.full(len(table.frame), row))
            frames.adopt_crs(table, value)
            table.part = str(row + 1 if key is None else outer.labels(str(key)).iloc[row])
            table.notes += outer.notes
            tables.append(table)
    return tables
