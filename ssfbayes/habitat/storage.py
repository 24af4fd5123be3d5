"""Layers as JSON that points at their files, and layers in memory as files."""

import functools
import hashlib
import io
import os
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError
from ssfbayes.habitat.covariate import Covariate
from ssfbayes.habitat.layer import Layer
from ssfbayes.habitat.sources import files
from ssfbayes.habitat.sources.dates import Span
from ssfbayes.habitat.sources.distance import Distance, Features
from ssfbayes.habitat.sources.raster import Raster
from ssfbayes.habitat.sources.series import Series
from ssfbayes.habitat.sources.source import Function
from ssfbayes.storage import geotiff
from ssfbayes.storage.writing import replacing

_REMEDY = "To go on, make the Habitat again and pass habitat=."
_PIECE, _PIECES = 2**16, 4096


def to_dict(covariate: Covariate) -> dict[str, Any]:
    source, layer = covariate.source, covariate.layer
    record: dict[str, Any] = {"description": "; ".join(covariate.describe()), "options": _options(covariate)}
    if isinstance(source, Series):
        record |= {"maps": [list(one) for one in source.maps], "spans": [list(span) for span in source.spans]}
    elif isinstance(source, Distance):
        record["features"] = list(layer._source)
    else:
        record["maps"] = [[layer._source, layer._band]]
    local = [_file_of(path) for path in _paths(record)]
    unchanged = files.stamp(source.files) == covariate.stamp
    if not unchanged or not all(path and os.path.exists(path) for path in local):
        return {"description": record["description"], "options": record["options"], "restorable": False}
    read = dict.fromkeys([*filter(os.path.isfile, local), *filter(os.path.isfile, source.files)])
    return record | {"restorable": True, "files": {path: _digest(path, len(read)) for path in read}}


def from_dict(name: str, record: dict[str, Any]) -> Layer:
    if not record["restorable"]:
        raise InputError(
            f"Layer {name!r} cannot be restored: it was a function, in memory, remote, or changed in use. "
            f"{_REMEDY}"
        )
    # Only local files are opened, whatever a saved file asks for.
    for path in (*record["files"], *map(_file_of, _paths(record))):
        if not path or not os.path.isabs(path) or not os.path.exists(path):
            raise InputError(f"Layer {name!r} read '{path}', which is no longer there. {_REMEDY}")
    for path, digest in record["files"].items():
        if not os.path.isfile(path) or _digest(path, len(record["files"])) != digest:
            raise InputError(f"Layer {name!r} read '{path}', which has changed since. {_REMEDY}")
    return _layer(record)


def _paths(record: dict[str, Any]) -> list[Any]:
    return [path for path, _ in record.get("maps") or [record["features"]]]


def _file_of(path: Any) -> str:
    """The file behind a path or one of its netCDF variables; empty for anything in memory."""
    if not isinstance(path, str):
        return ""
    variable = re.fullmatch(r'netcdf:"?(.+?)"?:[^:]+', path, re.IGNORECASE)
    return variable[1] if variable else path


def _options(covariate: Covariate) -> dict[str, Any]:
    layer, classes, source = covariate.layer, covariate.classes, covariate.source
    return {
        "crs": layer._crs and layer._crs.to_wkt(),
        "nodata": False if layer._nodata is None else list(layer._nodata),
        "scale": layer._scale,
        "offset": layer._offset,
        "categorical": classes is not None,
        "classes": classes and classes.names and [list(pair) for pair in classes.names.items()],
        "other": layer._other,
        "reference": classes and classes.reference,
        "interpolation": layer._interpolation,
        "tolerance": source.tolerance if isinstance(source, Series) else None,
    }


def _layer(record: dict[str, Any]) -> Layer:
    options = dict(record["options"])
    if "features" in record:
        return Layer(Features(*record["features"]), crs=options["crs"])
    options["classes"] = options["classes"] and dict(options["classes"])
    if "spans" not in record:
        ((path, band),) = record["maps"]
        return Layer(path, band=band, **options)
    options["tolerance"] = pd.Timedelta(options["tolerance"])
    maps = {Span(*span): tuple(one) for span, one in zip(record["spans"], record["maps"], strict=True)}
    return Layer(maps, **options)


def _digest(path: str, among: int) -> str:
    """Of the content, so that a copy passes. Beyond 256 MB for a layer's files, of evenly spread pieces."""
    return _digest_of_pieces(path, max(_PIECES // among, 8), files.stamp([path]))


@functools.lru_cache(maxsize=4096)
def _digest_of_pieces(path: str, pieces: int, stamp: Any) -> str:
    size = os.path.getsize(path)
    digest = hashlib.sha256(str(size).encode())
    with open(path, "rb") as file:
        for start in range(0, size, max(_PIECE, size // pieces)):
            file.seek(start)
            digest.update(file.read(_PIECE))
    return digest.hexdigest()


def write(name: str, covariate: Covariate, folder: Path, taken: set[str]) -> Layer | None:
    """Write a layer that is in memory, and give the Layer that reads it. `taken` files are in use."""
    source = covariate.source
    if isinstance(source, Function):
        covariate.voice.warn("is a function, so it is not written. A fit that is loaded will need habitat=.")
        return None
    maps = source.maps if isinstance(source, Series) else []
    if source.files and all(isinstance(one.source, str) for one in maps):
        return None

    def target(suffix: str) -> str:
        path = str(folder / f"{name}{suffix}")
        if (key := os.path.realpath(path).casefold()) in taken:
            raise InputError(f"Saving layer {name!r} would overwrite another layer's '{path}'. Rename one.")
        taken.add(key)
        return path

    # The cells are written as they are used, so nothing in them is nodata but NaN.
    applied = {"nodata": False, "scale": None, "offset": None, "crs": None}
    record: dict[str, Any] = {"options": _options(covariate) | applied}
    if isinstance(source, Distance):
        record["features"] = _write_features(source, target(".gpkg")), None
    elif isinstance(source, Series):
        record["spans"] = source.spans
        days = [pd.Timestamp(span.first).strftime("_%Y%m%dT%H%M%S.tif") for span in source.spans]
        record["maps"] = [(_write_raster(source.raster(i), target(day)), None) for i, day in enumerate(days)]
    elif isinstance(source, Raster):
        record["maps"] = [(_write_raster(source, target(".tif")), None)]
    return _layer(record)


def _write_raster(raster: Raster, path: str) -> str:
    grid = raster.grid
    profile = {"height": grid.shape[0], "width": grid.shape[1], "count": 1, "dtype": np.dtype(raster.dtype)}
    profile |= {"crs": grid.crs and grid.crs.to_wkt(), "transform": grid.transform, "nodata": np.nan}
    with replacing(path) as file, geotiff.create(file, tiled=True, **profile) as out, raster.tiles() as fetch:
        for number in range(grid.tile_count):
            (top, bottom), _ = window = grid.window(number)
            out.write(fetch(number).values[:-1].reshape(bottom - top, -1), 1, window=window)
            file.check()
    return path


def _write_features(source: Distance, path: str) -> str:
    import pyogrio.raw
    import shapely

    content = io.BytesIO()  # pyogrio takes no other file object
    with warnings.catch_warnings():
        # The file in memory has no .gpkg extension, and features may rightly have no CRS.
        warnings.filterwarnings("ignore", ".*(extension|'crs' was not provided)")
        crs = source.crs and source.crs.to_wkt()
        wkb = shapely.to_wkb(source.geometries)
        pyogrio.raw.write(
            content, wkb, [], [], layer="features", driver="GPKG", geometry_type="Unknown", crs=crs
        )
    with replacing(path) as file:
        file.write(content.getbuffer())
    return path
