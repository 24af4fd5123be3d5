"""Layers as JSON that points at their files, and layers in memory as files."""

import functools
import hashlib
import io
import os
import warnings
from dataclasses import astuple
from pathlib import Path
from typing import Literal, NotRequired, TypedDict

import numpy as np
import pandas as pd

from ssfbayes.errors import InputError
from ssfbayes.habitat.covariate import Covariate
from ssfbayes.habitat.layer import Layer
from ssfbayes.habitat.sources import files
from ssfbayes.habitat.sources.bands import BandChoice
from ssfbayes.habitat.sources.dates import Span
from ssfbayes.habitat.sources.distance import Distance, Features
from ssfbayes.habitat.sources.raster import Raster
from ssfbayes.habitat.sources.series import Series
from ssfbayes.habitat.sources.source import Function
from ssfbayes.storage import geotiff
from ssfbayes.storage.writing import replacing

_REMEDY = "To go on, make the Habitat again and pass habitat=."
_PIECE, _PIECES = 2**16, 4096


class Options(TypedDict):
    """The keywords of `Layer`. The tolerance is in nanoseconds."""

    crs: str | None
    nodata: list[float] | Literal[False]
    scale: float | None
    offset: float | None
    categorical: bool
    classes: list[tuple[int, str | None]] | None
    other: str | None
    reference: str | None
    interpolation: str
    tolerance: int | None


class LayerRecord(TypedDict):
    """A restorable layer has `maps` (with `spans`, if it is a series) or `features`, and `files`."""

    name: str
    description: str
    options: Options
    restorable: bool
    maps: NotRequired[list[tuple[str, BandChoice]]]
    spans: NotRequired[list[tuple[int, int]]]
    features: NotRequired[tuple[str, str | None]]
    files: NotRequired[dict[str, str]]  # the digest of each


class HabitatRecord(TypedDict):
    layers: list[LayerRecord]


def to_dict(name: str, covariate: Covariate) -> LayerRecord:
    source, layer = covariate.source, covariate.layer
    bare = _bare_record(name, covariate)
    record = bare.copy()
    if isinstance(source, Series):
        record["maps"] = [(_path(one.source), one.band) for one in source.maps]
        record["spans"] = [(span.first, span.last) for span in source.spans]
    elif isinstance(layer._source, Features):
        record["features"] = _path(layer._source.source), layer._source.layer
    else:
        record["maps"] = [(_path(layer._source), layer._band)]
    local = _files(record)
    unchanged = files.stamp(source.files) == covariate.stamp
    if not unchanged or not all(path and os.path.exists(path) for path in local):
        return bare
    read = dict.fromkeys(filter(os.path.isfile, [*local, *source.files]))
    record["restorable"], record["files"] = True, {path: _digest(path, len(read)) for path in read}
    return record


def from_dict(record: LayerRecord) -> Layer:
    name = record["name"]
    if not record["restorable"]:
        raise InputError(
            f"Layer {name!r} cannot be restored: it was a function, in memory, remote, or changed in use. "
            f"{_REMEDY}"
        )
    # Only local files are opened, whatever a saved file asks for.
    for path in (*record["files"], *_files(record)):
        if not path or not os.path.isabs(path) or not os.path.exists(path):
            raise InputError(f"Layer {name!r} read '{path}', which is no longer there. {_REMEDY}")
    for path, digest in record["files"].items():
        if not os.path.isfile(path) or _digest(path, len(record["files"])) != digest:
            raise InputError(f"Layer {name!r} read '{path}', which has changed since. {_REMEDY}")
    return _layer(record)


def _path(source: object) -> str:
    """Empty for anything in memory."""
    return source if isinstance(source, str) else ""


def _files(record: LayerRecord) -> list[str]:
    return [files.split_variable(_path(path))[0] for path, _ in record.get("maps") or [record["features"]]]


def _bare_record(name: str, covariate: Covariate) -> LayerRecord:
    layer, classes, source = covariate.layer, covariate.classes, covariate.source
    options = Options(
        crs=None if layer._crs is None else layer._crs.to_wkt(),
        nodata=False if layer._nodata is None else list(layer._nodata),
        scale=layer._scale,
        offset=layer._offset,
        categorical=classes is not None,
        classes=list(classes.names.items()) if classes and classes.names else None,
        other=layer._other,
        reference=classes.reference if classes else None,
        interpolation=layer._interpolation,
        tolerance=source.tolerance if isinstance(source, Series) else None,
    )
    return LayerRecord(
        name=name, description="; ".join(covariate.describe()), options=options, restorable=False
    )


def _layer(record: LayerRecord) -> Layer:
    options = record["options"]
    if "features" in record:
        return Layer(Features(*record["features"]), crs=options["crs"])
    source: object
    if "spans" in record:
        pairs = zip(record["spans"], record["maps"], strict=True)
        source, band = {Span(*span): tuple(one) for span, one in pairs}, None
    else:
        ((source, band),) = record["maps"]
    layer = Layer(
        source,
        band=band,
        crs=options["crs"],
        nodata=options["nodata"],
        scale=options["scale"],
        offset=options["offset"],
        categorical=options["categorical"],
        classes=dict(options["classes"]) if options["classes"] else None,
        other=options["other"],
        reference=options["reference"],
        interpolation=options["interpolation"],
        tolerance=None if options["tolerance"] is None else pd.Timedelta(options["tolerance"]),
    )
    layer._single = "spans" not in record
    return layer


def _digest(path: str, among: int) -> str:
    """Of the content, so that a copy passes. Beyond 256 MB for a layer's files, of evenly spread pieces."""
    return _digest_of_pieces(path, max(_PIECES // among, 8), files.stamp([path]))


@functools.lru_cache(maxsize=4096)
def _digest_of_pieces(path: str, pieces: int, stamp: files.Stamp) -> str:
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
        covariate.reporter.warn(
            "is a function, so it is not written. A fit that is loaded will need habitat=.",
            code="function-not-saved",
        )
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

    def written(raster: Raster, suffix: str = "") -> tuple[str, None]:
        if raster.grid.is_even:
            return _write_geotiff(raster, target(f"{suffix}.tif")), None
        return _write_netcdf(raster, target(f"{suffix}.nc")), None

    record = _bare_record(name, covariate)
    # The cells are written as they are used, so nothing in them is nodata but NaN.
    record["options"].update({"nodata": False, "scale": None, "offset": None, "crs": None})
    if isinstance(source, Distance):
        record["features"] = _write_features(source, target(".gpkg")), None
    elif isinstance(source, Series):
        record["spans"] = [(span.first, span.last) for span in source.spans]
        days = [pd.Timestamp(span.first).strftime("_%Y%m%dT%H%M%S") for span in source.spans]
        record["maps"] = [written(source.raster(number), day) for number, day in enumerate(days)]
    elif isinstance(source, Raster):
        record["maps"] = [written(source)]
    return _layer(record)


def _write_geotiff(raster: Raster, path: str) -> str:
    grid = raster.grid
    profile = {"height": grid.shape[0], "width": grid.shape[1], "count": 1, "dtype": np.dtype(raster.dtype)}
    profile |= {"crs": grid.crs and grid.crs.to_wkt(), "transform": grid.transform, "nodata": np.nan}
    with replacing(path) as file, geotiff.create(file, tiled=True, **profile) as out, raster.tiles() as fetch:
        for number in range(grid.tile_count):
            (top, bottom), _ = window = grid.window(number)
            out.write(fetch(number).values[:-1].reshape(bottom - top, -1), 1, window=window)
            file.check()
    return path


def _write_netcdf(raster: Raster, path: str) -> str:
    """For rows or columns of unequal size, which a GeoTIFF cannot describe."""
    import h5netcdf

    grid = raster.grid
    width, _, left, _, height, top = grid.coefficients
    axes = zip("yx", grid.shape, grid.uneven, (top, left), (height, width), strict=True)
    with replacing(path) as file, h5netcdf.File(file, "w") as out, raster.tiles() as fetch:
        out.dimensions = {"y": grid.shape[0], "x": grid.shape[1], "ends": 2}
        for dim, count, uneven, edge, size in axes:
            places = (
                np.arange(count) + np.array([[0], [1], [0.5]])
                if uneven is None
                else np.array(astuple(uneven))
            )
            lower, upper, centres = edge + size * places
            out.create_variable(dim, (dim,), data=centres).attrs["bounds"] = f"{dim}_bounds"
            out.create_variable(f"{dim}_bounds", (dim, "ends"), data=np.column_stack([lower, upper]))
        cells = out.create_variable("value", ("y", "x"), raster.dtype, fillvalue=np.nan, compression="gzip")
        if grid.crs is not None:
            out.create_variable("crs", (), "i1").attrs["crs_wkt"] = grid.crs.to_wkt()
            cells.attrs["grid_mapping"] = "crs"
        for number in range(grid.tile_count):
            rows, columns = grid.window(number)
            cells[slice(*rows), slice(*columns)] = fetch(number).values[:-1].reshape(rows[1] - rows[0], -1)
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
