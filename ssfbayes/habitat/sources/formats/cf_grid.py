"""Where the cells of a DataArray lie: its CRS, and the edges of its rows and columns."""

import contextlib
import functools
import json
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyproj

from ssfbayes.crs import WGS84, stated_crs
from ssfbayes.errors import InputError, listing
from ssfbayes.habitat.sources.formats import cf_metadata
from ssfbayes.habitat.sources.formats.cf_metadata import attribute
from ssfbayes.habitat.sources.formats.cf_values import Attributes, numbers, packing_of
from ssfbayes.habitat.sources.grid import Grid, UnevenAxis
from ssfbayes.habitat.sources.source import ReadOptions, Reporter

if TYPE_CHECKING:
    import xarray as xr

# Attributes that hold a whole CRS, in lower case. The first ones are trusted over CF's own parameters.
_CRS_NAMES = ("crs_wkt", "spatial_ref", "epsg_code", "epsg", "esri_pe_string")
_LOOSER_CRS_NAMES = ("crs", "proj4", "proj4text", "proj4string", "proj4_params", "projection")
_KILOMETRES = ("km", "kilometer", "kilometers", "kilometre", "kilometres")
_RADIANS = ("rad", "radian", "radians")
_HOLE = 4  # a step between centres that is this many times both of its neighbours is a hole in the map


class _Axis(NamedTuple):
    """The outer edge of the first cell, and the mean size of a cell, which is negative going down."""

    edge: float
    size: float
    uneven: UnevenAxis | None


def axes(array: "xr.DataArray", reporter: Reporter) -> "tuple[xr.DataArray, xr.DataArray]":
    """The y and x coordinates."""
    if found := cf_metadata.horizontal(array):
        return found
    if cf_metadata.is_curvilinear(array):
        raise reporter.error(
            "gives a longitude and a latitude for each cell, and its rows and columns do not follow the axes "
            "of a CRS. Put it on a grid first, with gdalwarp -geoloc or cdo remapnn."
        )
    missing = "x" if any(cf_metadata.axis_of(one) == "Y" for one in array.coords.values()) else "y"
    raise reporter.error(
        f"has no {missing} coordinates among its dimensions {listing(array.dims)}. A map needs dimensions "
        "x and y (or lon and lat), with the centres of the cells as their coordinates."
    )


def north_up(array: "xr.DataArray", reporter: Reporter) -> "xr.DataArray":
    """As GDAL shows a netCDF file, so that a point on a cell's edge falls on the same side."""
    y, _ = axes(array, reporter)
    values = _values(y)
    return array.isel({y.dims[0]: slice(None, None, -1)}) if values[0] < values[-1] else array


def grid_of(array: "xr.DataArray", whole: bool, options: ReadOptions) -> Grid:
    y, x = axes(array, options.reporter)
    mapping = _mapping(array)
    stated = _stated_crs(array, x, mapping)
    crs = options.crs or stated
    rows, columns = (_axis(array, line, mapping, crs, options.reporter) for line in (y, x))
    coefficients = (columns.size, 0.0, columns.edge, 0.0, rows.size, rows.edge)
    return options.grid(Grid(coefficients, (y.size, x.size), whole, stated, (rows.uneven, columns.uneven)))


def _values(coordinate: "xr.DataArray") -> np.ndarray:
    scale, offset = packing_of(coordinate.attrs)
    return coordinate.to_numpy().astype(np.float64) * scale + offset


def _axis(
    array: "xr.DataArray",
    line: "xr.DataArray",
    mapping: Attributes,
    crs: pyproj.CRS | None,
    reporter: Reporter,
) -> _Axis:
    unit = _unit(line, mapping, crs)
    centres = _values(line) * unit
    bounds = np.array([_values(bound) * unit for bound in cf_metadata.bounds_of(array, line.name)])
    is_x = cf_metadata.axis_of(line) == "X"
    if is_x and crs is not None and crs.is_geographic:
        if not _in_order(centres):  # as in 179, -180, -179
            centres = np.unwrap(centres, period=360)
        if bounds.size:
            bounds -= 360 * np.trunc((bounds - centres) / 180.001).clip(-1, 1)
    if not _in_order(centres):
        raise reporter.error(
            f"has {line.name!r} coordinates that are out of order, repeated or missing. Sort them with "
            f".sortby({line.name!r}), after .drop_duplicates({line.name!r})."
        )
    # Work with coordinates that rise.
    sign = np.sign(centres[-1] - centres[0]) or (1 if is_x else -1)
    centres, bounds = sign * centres, np.sort(sign * bounds, axis=0)
    if not (bounds.size and (bounds[0] < bounds[1]).all() and (np.diff(bounds) > 0).all()):
        bounds = _halfway(centres) if len(centres) > 1 else _lone_cell(line, centres, mapping, reporter)

    start, size = bounds[0, 0], (bounds[1, -1] - bounds[0, 0]) / len(centres)
    slack = 0.01 * size + unit * float(
        np.spacing(np.abs(line.to_numpy()).max().astype(line.dtype, copy=False))
    )
    if len(centres) > 1:
        # The end centres fix an even grid more exactly than half of a rounded step beyond them does.
        step = (centres[-1] - centres[0]) / (len(centres) - 1)
        if np.abs(bounds - centres[0] - step * _cell_edges(len(centres)) + step / 2).max() <= slack:
            return _Axis(float(sign * (centres[0] - step / 2)), float(sign * step), None)
    lower, upper = (bounds - start) / size
    if np.abs(bounds - start - size * _cell_edges(len(centres))).max() <= slack:
        return _Axis(float(sign * start), float(sign * size), None)
    if attribute(line, "bounds") and not cf_metadata.bounds_of(array, line.name):
        warn_of_lost_bounds(line, "each cell is taken to reach halfway to the next", reporter)
    # Neighbours whose bounds differ only by rounding still touch.
    upper[:-1] = np.where(lower[1:] - upper[:-1] < 0.01 * (upper - lower)[:-1], lower[1:], upper[:-1])
    uneven = UnevenAxis(*(tuple(part.tolist()) for part in (lower, upper, (centres - start) / size)))
    return _Axis(float(sign * start), float(sign * size), uneven)


def warn_of_lost_bounds(coordinate: "xr.DataArray", outcome: str, reporter: Reporter) -> None:
    reporter.warn(
        f"keeps the bounds of {coordinate.name!r} in the variable {attribute(coordinate, 'bounds')!r}, which "
        f"is not there, so {outcome}. A DataArray cannot hold bounds: give the file's path, or "
        "Layer(dataset, band=name).",
        code="bounds-lost",
    )


def _cell_edges(count: int) -> np.ndarray:
    return np.arange(count) + np.array([[0], [1]])


def _in_order(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(np.isfinite(values).all() and ((steps > 0).all() or (steps < 0).all()))


def _halfway(centres: np.ndarray) -> np.ndarray:
    """[2, cell] bounds halfway between the centres. A cell at an end, or beside a hole, is symmetric."""
    halves = np.diff(centres) / 2
    below, above = np.r_[halves[0], halves], np.r_[halves, halves[-1]]
    before_hole = 1 + np.flatnonzero(halves[1:-1] > _HOLE * np.maximum(halves[:-2], halves[2:]))
    above[before_hole], below[before_hole + 1] = below[before_hole], above[before_hole + 1]
    return np.array([centres - below, centres + above])


def _lone_cell(
    line: "xr.DataArray", centre: np.ndarray, mapping: Attributes, reporter: Reporter
) -> np.ndarray:
    coefficients = numbers(mapping.get("GeoTransform"))  # which GDAL and rioxarray write
    if len(coefficients) != 6:
        raise reporter.error(
            f"has only one {line.name!r} coordinate and no bounds, so the size of its cells is not known. "
            "Cut out at least two rows and two columns."
        )
    half = abs(coefficients[1 if cf_metadata.axis_of(line) == "X" else 5]) / 2
    return np.array([centre - half, centre + half])


def _unit(line: "xr.DataArray", mapping: Attributes, crs: pyproj.CRS | None) -> float:
    """The coordinate's unit, in those of the CRS."""
    units = attribute(line, "units").lower()
    if crs is None or not crs.is_projected:
        return 1.0
    if units in _RADIANS and (height := numbers(mapping.get("perspective_point_height"))):
        return height[0]  # a geostationary satellite's scanning angles
    return 1000 / crs.axis_info[0].unit_conversion_factor if units in _KILOMETRES else 1.0


def _mapping(array: "xr.DataArray") -> Attributes:
    """The attributes of the grid mapping variable."""
    if (name := cf_metadata.mapping_name(array)) in array.coords:
        return array.coords[name].attrs
    keys = {"grid_mapping_name", *_CRS_NAMES, *_LOOSER_CRS_NAMES}
    found = (one.attrs for one in array.coords.values() if not one.ndim)
    return next((attrs for attrs in found if keys.intersection(str(key).lower() for key in attrs)), {})


def _stated_crs(array: "xr.DataArray", x: "xr.DataArray", mapping: Attributes) -> pyproj.CRS | None:
    crs = _named_crs(mapping, _CRS_NAMES)
    if crs is None and "grid_mapping_name" in mapping:
        parameters = {str(key): np.asarray(value).tolist() for key, value in mapping.items()}
        if attribute(x, "units").lower() in _KILOMETRES:  # CF gives these in the coordinates' units
            parameters |= {
                k: 1000 * v for k in ("false_easting", "false_northing") for v in numbers(mapping.get(k))
            }
        crs = _crs_from_parameters(json.dumps(parameters, default=str))
    crs = (
        crs
        or _named_crs(mapping, _LOOSER_CRS_NAMES)
        or _named_crs(array.attrs, _CRS_NAMES + _LOOSER_CRS_NAMES)
    )
    could_be_degrees = np.abs(_values(x)).max() <= 720
    if could_be_degrees and cf_metadata.in_degrees(x, "X"):
        # Such a grid is in degrees, even if the file names the projection that it was made from.
        return WGS84 if crs is None else crs.geodetic_crs if crs.is_projected else crs
    is_longitude = attribute(x, "standard_name") == "longitude" or str(x.name).lower().startswith("lon")
    return crs or (WGS84 if could_be_degrees and is_longitude else None)


def _named_crs(attrs: Attributes, names: tuple[str, ...]) -> pyproj.CRS | None:
    found = {str(key).lower(): value for key, value in attrs.items()}
    for value in (found[name] for name in names if name in found):
        text = value.to_wkt() if hasattr(value, "to_wkt") else str(value).strip()
        # PROJ would match free text to the name of some CRS. Without a CRS, the user is told so later.
        if text.isdecimal() or set(text) & set(":[={"):
            with contextlib.suppress(InputError):
                return stated_crs(text)
    return None


@functools.lru_cache(maxsize=16)
def _crs_from_parameters(parameters: str) -> pyproj.CRS | None:
    try:
        return pyproj.CRS.from_cf(json.loads(parameters))
    except (pyproj.exceptions.CRSError, KeyError, ValueError, TypeError):
        return None
