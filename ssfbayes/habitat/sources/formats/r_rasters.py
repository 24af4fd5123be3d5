"""Rasters that R saved in an .rds or .rda file: those of the packages raster, terra, stars and sp."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ssfbayes.crs import Bounds
from ssfbayes.errors import InputError
from ssfbayes.habitat.sources.files import damaged
from ssfbayes.habitat.sources.formats.cf_metadata import bounds_names
from ssfbayes.tables.decoding import unpacked
from ssfbayes.tables.r.files import RASTER_WRITERS
from ssfbayes.tables.r.objects import RValue, is_r_file, parse
from ssfbayes.tables.table import optional

if TYPE_CHECKING:
    import xarray as xr


class _Unreadable(Exception):
    """Why a raster cannot be read, in words that follow "which"."""


class _Cells(NamedTuple):
    """`values` is [layer, row, column], with north at the top. `classes` names the codes of a lone layer."""

    values: np.ndarray
    extent: Bounds
    crs: str
    names: list[str]
    times: RValue | None = None
    classes: dict[int, str] | None = None


def is_r_path(path: str) -> bool:
    return path.lower().endswith((".rds", ".rda", ".rdata"))


def read_rasters(path: str) -> "dict[str, xr.DataArray]":
    """Each raster in the file, also within a list, by its name in R."""
    data = unpacked(Path(path))
    if not is_r_file(data):
        raise InputError(f"'{path}' is not an R file. Give a GeoTIFF or another raster that GDAL reads.")
    optional("rdata", "R files")
    try:
        objects = parse(data, f"'{path}'")
    except InputError as error:
        if b"SpatRaster" not in data:
            raise
        raise InputError(
            f"'{path}' holds a SpatRaster that was saved without terra::wrap(), so its cells are not in the "
            f"file. Make it again in R, and write it as a GeoTIFF: {RASTER_WRITERS['SpatRaster']}."
        ) from error
    except (ValueError, IndexError, EOFError, AssertionError) as error:
        raise damaged(path, error) from error
    found = {}
    for name, kind, value in _rasters(objects):
        try:
            cells = _cells(kind, value)
        except (_Unreadable, KeyError, ValueError, IndexError, TypeError) as error:
            cause = error if isinstance(error, _Unreadable) else "is laid out in a way that is not known here"
            what = f"{name!r}, a {kind}," if name else f"a {kind},"
            raise InputError(
                f"'{path}' holds {what} which {cause}. In R, write it as a GeoTIFF: {RASTER_WRITERS[kind]}."
            ) from error
        found[name or Path(path).stem] = _data_array(cells)
    if not found:
        kinds = ", ".join(dict.fromkeys(value.classes[0] for value in objects.values())) or "nothing"
        raise InputError(
            f"'{path}' holds no raster, only R objects of class {kinds}. If one is a map, write it as a "
            'GeoTIFF in R: terra::writeRaster(terra::rast(x), "layer.tif"). For sf features, '
            'sf::st_write(x, "features.gpkg") gives a file for Layer.distance_to.'
        )
    return found


def _rasters(objects: dict[str, RValue]) -> Iterator[tuple[str, str, RValue]]:
    """The name, the class and the object. Lists are searched one level deep."""
    for name, value in objects.items():
        members = [(name, value)]
        if value.classes == ["list"]:
            keys = [key or str(number) for number, (key, _) in enumerate(value.items(), 1)]
            keys = keys if len(set(keys)) == len(keys) else [str(number + 1) for number in range(len(keys))]
            members = [
                (f"{name}${key}" if name else key, item)
                for key, (_, item) in zip(keys, value.items(), strict=True)
            ]
        for key, member in members:
            if kind := next((kind for kind in member.classes if kind in RASTER_WRITERS), None):
                yield key, kind, member


def _cells(kind: str, value: RValue) -> _Cells:
    if kind == "RasterStack":
        return _stack(value)
    if kind.startswith("Raster"):
        return _raster(value)
    if kind == "PackedSpatRaster":
        return _terra(value)
    if kind == "stars":
        return _stars(value)
    if kind.endswith("DataFrame"):
        return _sp(value)
    raise _Unreadable("holds no values of its own")


def _raster(value: RValue) -> _Cells:
    slots, data = value.attributes, value.attributes["data"].attributes
    if slots["rotated"].floats()[0]:
        raise _Unreadable("is rotated")
    if not data["inmemory"].floats()[0]:
        source = "".join(slots["file"].words("name"))
        raise _Unreadable(f"left its values in the file '{source}'" if source else "holds no values")
    rows, columns = (int(slots[name].floats()[0]) for name in ("nrows", "ncols"))
    values = data["values"].floats().reshape(-1, rows, columns)
    values[np.isnan(values)] = np.nan  # R's NA is a NaN that signals when it is multiplied
    values = values * data["gain"].floats()[:, None, None] + data["offset"].floats()[:, None, None]
    left, right, bottom, top = (
        float(slots["extent"].attributes[side].floats()[0]) for side in ("xmin", "xmax", "ymin", "ymax")
    )
    crs = "".join(value.words("srs")) or _crs(slots["crs"])
    names = [name or "" for name in data["names"].texts()]
    tables = data["attributes"].items()
    classes = _classes(tables[0][1]) if len(values) == 1 and tables else None
    return _Cells(values, (left, bottom, right, top), crs, names, _first(slots.get("z")), classes)


def _stack(value: RValue) -> _Cells:
    layers = [_raster(layer) for _, layer in value.attributes["layers"].items()]
    return layers[0]._replace(
        values=np.concatenate([layer.values for layer in layers]),
        crs="".join(value.words("srs")) or _crs(value.attributes["crs"]) or layers[0].crs,
        names=[name for layer in layers for name in layer.names],
        times=_first(value.attributes.get("z")),
        classes=layers[0].classes if len(layers) == 1 else None,
    )


def _terra(value: RValue) -> _Cells:
    """The grid is kept as a line of R, "rast(ncols=4, nrows=3, ...)", which is read and never run."""
    (definition,) = value.words("definition")
    grid = dict(re.findall(r"\b(ncols|nrows|[xy]min|[xy]max)=([-+.\deE]+)", definition)[:6])
    values = value.attributes["values"].floats()
    if not values.size:
        raise _Unreadable("left its values in another file")
    values = values.reshape(-1, int(float(grid["nrows"])), int(float(grid["ncols"])))
    names, crs = (
        re.search(r"names=c\('(.*?)'\)", definition),
        re.search(r"crs='(.*)'\)", definition, re.DOTALL),
    )
    extras = dict(value.attributes["attributes"].items())
    table = _first(extras.get("levels")) if len(values) == 1 else None
    return _Cells(
        values,
        (float(grid["xmin"]), float(grid["ymin"]), float(grid["xmax"]), float(grid["ymax"])),
        crs[1] if crs else "",
        names[1].split("', '") if names else [],
        extras.get("time"),
        _classes(table) if table else None,
    )


def _sp(value: RValue) -> _Cells:
    slots, topology = value.attributes, value.attributes["grid"].attributes
    centre, size, count = (topology[name].floats() for name in ("cellcentre.offset", "cellsize", "cells.dim"))
    columns, rows = count.astype(int)
    layers = slots["data"].items()
    if any(layer.type not in ("LGL", "INT", "REAL") for _, layer in layers):
        raise _Unreadable("has a column that is neither numbers nor a factor")
    values = np.full((len(layers), rows * columns), np.nan)
    # SpatialPixels lists only the cells that it has, by their numbers on the full grid.
    held = (
        slots["grid.index"].floats().astype(int) - 1
        if "SpatialPixelsDataFrame" in value.classes
        else slice(None)
    )
    values[:, held] = [layer.floats() for _, layer in layers]
    (left, bottom), (right, top) = centre - size / 2, centre + (count - 0.5) * size
    return _Cells(
        values.reshape(-1, rows, columns),
        (left, bottom, right, top),
        _crs(slots["proj4string"]),
        [name for name, _ in layers],
        classes=_levels(layers[0][1]) if len(layers) == 1 else None,
    )


def _stars(value: RValue) -> _Cells:
    """A list of arrays that share their dimensions. Only regular grids of x and y, with bands, are read."""
    dimensions, layers = value.attributes["dimensions"], value.items()
    layout = dict(dimensions.attributes["raster"].items())
    axes = {name: dict(axis.items()) for name, axis in dimensions.items()}
    if layout["curvilinear"].floats()[0] or layout["affine"].floats().any():
        raise _Unreadable("is rotated or curvilinear")
    if list(axes)[:2] != layout["dimensions"].texts():
        raise _Unreadable("does not have x and y as its first two dimensions")
    x, y, *others = axes.values()
    # R's arrays run fastest along their first dimension.
    shape = [int(axis["to"].floats()[0] - axis["from"].floats()[0]) + 1 for axis in (y, x)]
    values = np.concatenate([layer.floats().reshape(-1, *shape) for _, layer in layers])
    names = [name for name, _ in layers]
    if len(values) > len(layers):
        if len(layers) > 1 or list(axes)[2:] != ["band"]:
            raise _Unreadable(f"has the further dimension {list(axes)[2]!r}")
        names = [name or "" for name in others[0]["values"].texts()] if "values" in others[0] else []
    edges = [
        axis["offset"].floats()[0]
        + axis["delta"].floats()[0] * np.r_[axis["from"].floats() - 1, axis["to"].floats()]
        for axis in (x, y)
    ]
    if not np.isfinite(edges).all():
        raise _Unreadable("is not on a regular grid")
    (left, right), (top, bottom) = edges
    classes = _levels(layers[0][1]) if len(values) == 1 else None
    return _Cells(values, (left, bottom, right, top), _crs(x["refsys"]), names, classes=classes)


def _first(values: RValue | None) -> RValue | None:
    return next((value for _, value in values.items()), None) if values else None


def _crs(value: RValue) -> str:
    """From sp's CRS, sf's crs, or text. The WKT is preferred, since PROJ strings can lack the datum."""
    parts = dict(value.items())
    texts = [*value.words("comment"), *value.words("projargs"), *value.texts()]
    texts += [
        text for name in ("wkt", "input", "proj4string") if name in parts for text in parts[name].texts()
    ]
    return next(filter(None, texts), "")


def _levels(factor: RValue) -> dict[int, str]:
    return dict(enumerate(factor.words("levels"), 1))


def _classes(table: RValue) -> dict[int, str]:
    """From a table of codes and, in its next column, their names."""
    columns = [column for _, column in table.items()]
    if len(columns) < 2:
        return {}
    codes, names = columns[0].floats(), columns[1].texts()
    if levels := _levels(columns[1]):
        names = [levels.get(int(code)) for code in np.nan_to_num(columns[1].floats())]
    return {int(code): name for code, name in zip(codes, names, strict=False) if name}


def _times(value: RValue | None) -> pd.DatetimeIndex | None:
    if value is None or not {"Date", "POSIXct"}.intersection(value.classes):
        return None
    return pd.to_datetime(value.floats(), unit="D" if "Date" in value.classes else "s")


def _data_array(cells: _Cells) -> "xr.DataArray":
    import xarray as xr

    count, rows, columns = cells.values.shape
    left, bottom, right, top = cells.extent
    coords: dict[str, tuple] = {"spatial_ref": ((), 0, {"crs_wkt": cells.crs})}
    for dim, edges in (
        ("y", np.linspace(top, bottom, rows + 1)),
        ("x", np.linspace(left, right, columns + 1)),
    ):
        coords[dim] = (dim, (edges[:-1] + edges[1:]) / 2)
        coords |= zip(bounds_names(dim), ((dim, edges[:-1]), (dim, edges[1:])), strict=True)
    if (times := _times(cells.times)) is not None and len(times) == count:
        coords["time"] = ("band", times)
    # Layers that have times are one series, whatever their names.
    if len(cells.names) == count and all(cells.names) and (count == 1 or "time" not in coords):
        coords["band"] = ("band", cells.names)
    attrs: dict[str, object] = {}
    if cells.classes:
        meanings = " ".join("_".join(name.split()) for name in cells.classes.values())
        attrs = {"flag_values": list(cells.classes), "flag_meanings": meanings}
    values = np.where(np.isnan(cells.values), np.nan, cells.values)  # without R's signalling NaN
    return xr.DataArray(values, coords, ("band", "y", "x"), attrs=attrs)
