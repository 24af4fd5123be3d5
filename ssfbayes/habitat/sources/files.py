"""Rasters in files: whatever rasterio opens."""

import contextlib
import glob
import os
import re
import threading
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ssfbayes.crs import WGS84, stated_crs
from ssfbayes.errors import InputError, listing
from ssfbayes.habitat.sources import text_grids
from ssfbayes.habitat.sources.raster import WHOLE_CELLS, Raster, Reader
from ssfbayes.habitat.sources.source import Reading, Voice

# A GIS writes these whenever it shows a raster.
_DERIVED = (".xml", ".ovr")
_SIDECARS = (
    *_DERIVED,
    ".prj",
    ".hdr",
    ".tfw",
    ".wld",
    ".pgw",
    ".dbf",
    ".cpg",
    ".qml",
    ".clr",
    ".msk",
    ".gri",
)
# netCDF variables that describe an axis and are no map.
CELL_BOUNDS = ("_bnds", "_bounds")
# A URL, or GDAL's own syntax such as NETCDF:file:variable. One letter would be a Windows drive.
_GDAL_NAME = re.compile(r"/vsi|[A-Za-z][\w+]+:")
_OPENING = threading.Lock()  # warnings.catch_warnings is not safe across threads


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def absolute(path: Any) -> str:
    """So that a layer still finds its file after a change of directory, or in another process."""
    name = os.path.expanduser(os.fspath(path))
    return name if _GDAL_NAME.match(name) and not os.path.exists(name) else os.path.abspath(name)


def require(path: str) -> None:
    if not _GDAL_NAME.match(path) and not os.path.exists(path):
        raise InputError(f"The file '{path}' does not exist. Check the path.")


def is_pattern(value: Any) -> bool:
    if not is_path(value):
        return False
    name = os.path.expanduser(os.fspath(value))
    return glob.has_magic(name) and not _GDAL_NAME.match(name) and not os.path.exists(name)


def matches(pattern: Any) -> list[str]:
    name = os.path.expanduser(os.fspath(pattern))
    folder, last = os.path.split(name)
    if os.path.isdir(folder):  # its brackets are then part of its name
        name = os.path.join(glob.escape(folder), last)
    found = [absolute(path) for path in glob.glob(name, recursive=True) if os.path.isfile(path)]
    if rasters := sorted(path for path in found if not path.lower().endswith(_SIDECARS)):
        return rasters
    raise InputError(f"No raster matches '{absolute(pattern)}'. Check the folder and the pattern.")


def stamp(files: Iterable[str]) -> tuple[tuple[int, int], ...]:
    """Changes when any of the files does."""
    states = [os.stat(file) for file in files if os.path.exists(file)]
    return tuple((state.st_size, state.st_mtime_ns) for state in states)


class FileRaster(Raster):
    def __init__(self, path: str, band: int | str | None, reading: Reading) -> None:
        voice = reading.voice
        self._path, self._band, chosen = choose_band(path, band, voice)
        with open_raster(self._path) as dataset:
            index = self._band - 1
            if dataset.transform.is_identity or dataset.transform.is_degenerate:
                raise voice.error(
                    f"is not georeferenced: '{path}' does not say where its cells lie. Put its world file "
                    "beside it, or export it again as a GeoTIFF."
                )
            if "complex" in dataset.dtypes[index]:
                raise voice.error(f"holds complex numbers in '{path}'. Save their amplitude as a raster.")
            stated = stated_crs(dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else "")
            if stated is None and "degrees_east" in dataset.tags().values():  # netCDF's way to say so
                stated = WGS84
            whole = dataset.width * dataset.height <= WHOLE_CELLS
            grid = reading.grid(tuple(dataset.transform)[:6], dataset.shape, whole, stated)
            decoder = reading.decoder.declaring(dataset.scales[index], dataset.offsets[index])
            stored, declared = np.dtype(dataset.dtypes[index]), dataset.nodatavals[index]
            self.has_palette = dataset.colorinterp[index].name == "palette"
            self.files = tuple(f for f in dataset.files if os.path.isfile(f) and not f.endswith(_DERIVED))
            self._stamp = stamp(self.files)
            text_grids.check_cells(dataset, self._stamp)
        super().__init__(grid, stored, decoder, reading, (self._path, self._stamp, self._band, str(declared)))
        self._facts = [os.path.basename(path) + (f" band {chosen}" if chosen else "")]
        self._facts += [] if declared is None else [f"nodata {declared:g}"]

    @contextlib.contextmanager
    def _open(self) -> Iterator[Reader]:
        if stamp(self.files) != self._stamp:
            raise self.voice.error(
                f"reads '{self._path}', which has since changed or gone. Make the Habitat again."
            )
        with open_raster(self._path) as dataset:
            yield lambda window: dataset.read(self._band, window=window, masked=True)

    def describe(self) -> str:
        return ", ".join([*self._facts, *self._describe_scale()])


@contextlib.contextmanager
def open_raster(path: str) -> Iterator[Any]:
    import rasterio

    require(path)
    try:
        with _OPENING, warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            dataset = rasterio.open(path)
    except rasterio.errors.RasterioError as error:
        if os.path.isdir(path):
            pattern = os.path.join(path, "*.tif")
            raise InputError(f"'{path}' is a folder. Give a raster, or a pattern: '{pattern}'.") from error
        text_grids.explain_unopened(path)
        raise InputError(
            f"Cannot open '{path}' as a raster ({error}). Give a GeoTIFF or another raster that GDAL reads; "
            "for a file of vector features, use Layer.distance_to(path)."
        ) from error
    try:
        with dataset:
            yield dataset
    except rasterio.errors.RasterioIOError as error:
        raise InputError(
            f"The raster '{path}' is truncated or damaged ({error.__cause__ or error}). Copy it again."
        ) from error


class Band(NamedTuple):
    """A band, or with no number a netCDF or HDF variable, which has bands of its own."""

    name: str | None
    dataset: str
    number: int | None


def bands(path: str) -> list[Band]:
    with open_raster(path) as dataset:
        if not dataset.count:
            variables = [Band(name.rsplit(":", 1)[-1].strip("/"), name, None) for name in dataset.subdatasets]
            return [band for band in variables if not str(band.name).endswith(CELL_BOUNDS)]
        return [
            Band(dataset.descriptions[number - 1] or dataset.tags(number).get("NETCDF_VARNAME"), path, number)
            for number in dataset.indexes
            if dataset.count == 1 or dataset.colorinterp[number - 1].name != "alpha"
        ]


def choose_variable(path: str, band: int | str | None, voice: Voice) -> tuple[str, int | str | None]:
    """The dataset that `band` points into, and what is left to choose within it."""
    choices = bands(path)
    if choices and choices[0].number is None:
        return _pick(path, choices, band, voice).dataset, None
    return path, None if band is not None and {choice.name for choice in choices} == {band} else band


def choose_band(path: str, band: int | str | None, voice: Voice) -> tuple[str, int, str]:
    """A dataset, a band's number in it, and that band's name where there were several."""
    choices = bands(path)
    name, dataset, number = _pick(path, choices, band, voice)
    if number is None:
        dataset, number, _ = choose_band(dataset, None, voice)
    return dataset, number, str(name or band) if len(choices) > 1 else ""


def _pick(path: str, choices: list[Band], band: int | str | None, voice: Voice) -> Band:
    names = [choice.name for choice in choices]
    if band is None and len(choices) == 1:
        return choices[0]
    if isinstance(band, str) and names.count(band) == 1:
        return choices[names.index(band)]
    if isinstance(band, int) and 1 <= band <= len(choices):
        return choices[band - 1]
    problem = "needs a band" if band is None else f"has no single band {band!r}"
    named = f" ({listing(dict.fromkeys(filter(None, names)))})" if any(names) else ""
    raise voice.error(
        f"{problem}: '{path}' has {len(choices)}{named}. Give (path, band), with a name or a number "
        "counted from 1; or, for one band a date, Layer(path, times=[...])."
    )
