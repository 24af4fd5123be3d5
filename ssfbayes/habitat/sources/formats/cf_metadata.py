"""Which coordinates of an xarray object are x, y and time, by chapters 4, 5 and 7 of the CF conventions.

CF keeps a coordinate's cell bounds and a map's CRS in separate variables, which a DataArray loses when it is
taken from its Dataset. Here they become coordinates of the DataArray, so that they stay with each slice.
"""

import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

_DEGREES = {"X": re.compile(r"degrees?_?(east|e)"), "Y": re.compile(r"degrees?_?(north|n)")}
_STANDARD_NAMES = {
    "X": ("longitude", "grid_longitude", "projection_x_coordinate", "projection_x_angular_coordinate"),
    "Y": ("latitude", "grid_latitude", "projection_y_coordinate", "projection_y_angular_coordinate"),
}
_NAMES = {
    "X": ("x", "lon", "long", "longitude", "rlon", "easting", "eastings", "nav_lon", "xlong"),
    "Y": ("y", "lat", "latitude", "rlat", "northing", "northings", "nav_lat", "xlat"),
}
_BOUNDS_SUFFIXES = ("_bnds", "_bounds")


def is_data_array(value: object) -> TypeGuard["xr.DataArray"]:
    return _is_xarray(value, "DataArray")


def is_dataset(value: object) -> TypeGuard["xr.Dataset"]:
    return _is_xarray(value, "Dataset")


def _is_xarray(value: object, kind: str) -> bool:
    """Without importing xarray, which is slow."""
    return any(base.__name__ == kind and base.__module__.startswith("xarray") for base in type(value).__mro__)


def attribute(array: "xr.DataArray", name: str) -> str:
    """A text attribute, wherever xarray's decoding has left it; "" if there is none."""
    value = array.attrs.get(name, array.encoding.get(name, ""))
    return value.strip() if isinstance(value, str) else ""


def axis_of(coordinate: "xr.DataArray") -> str:
    """ "X", "Y" or "". What the attributes say comes before what the name suggests."""
    if coordinate.dtype.kind not in "iuf":
        return ""
    for axis in "XY":
        if in_degrees(coordinate, axis) or attribute(coordinate, "standard_name") in _STANDARD_NAMES[axis]:
            return axis
    if stated := attribute(coordinate, "axis").upper():
        return stated if stated in ("X", "Y") else ""
    return next((axis for axis in "XY" if str(coordinate.name).lower() in _NAMES[axis]), "")


def in_degrees(coordinate: "xr.DataArray", axis: str) -> bool:
    """Whether the units are those of longitude (X) or latitude (Y)."""
    return bool(_DEGREES[axis].fullmatch(attribute(coordinate, "units").lower().replace(" ", "_")))


def horizontal(array: "xr.DataArray") -> "tuple[xr.DataArray, xr.DataArray] | None":
    """The one-dimensional y and x coordinates, if it has them."""

    def preference(coordinate: "xr.DataArray") -> tuple[bool, bool]:
        # A dimension's own coordinate comes first, unless it only counts the rows or the columns.
        counts = coordinate.dtype.kind in "iu" and not coordinate.attrs
        return counts, coordinate.name not in array.dims

    lines = [coordinate for coordinate in array.coords.values() if coordinate.ndim == 1 and coordinate.size]
    y, x = ([line for line in lines if axis_of(line) == axis] for axis in "YX")
    y, x = (sorted(found, key=preference) if len(found) > 1 else found for found in (y, x))
    return (y[0], x[0]) if y and x and y[0].dims != x[0].dims else None


def is_curvilinear(array: "xr.DataArray") -> bool:
    return not horizontal(array) and any(c.ndim >= 2 and axis_of(c) for c in array.coords.values())


def straightened(array: "xr.DataArray") -> "xr.DataArray":
    """With one-dimensional coordinates in the place of two-dimensional ones that only repeat a line."""
    if not is_curvilinear(array):
        return array
    for name, coordinate in array.coords.items():
        if coordinate.ndim == 2 and axis_of(coordinate):
            for dim in coordinate.dims:
                line = coordinate.variable.isel({dim: 0})
                if (coordinate.variable == line).all():
                    array = array.assign_coords({name: line})
    return array


def bounds_names(coordinate: Hashable) -> tuple[str, str]:
    """The coordinates that hold the two bounds of each cell of another."""
    return f"{coordinate}:first_bound", f"{coordinate}:second_bound"


def bounds_of(array: "xr.DataArray", coordinate: Hashable) -> "list[xr.DataArray]":
    """Both bounds, or none."""
    return [array.coords[name] for name in bounds_names(coordinate) if name in array.coords]


def mapping_name(array: "xr.DataArray") -> str:
    """The variable that states the CRS. Of several, as in "a: x y b: lat lon", the one for the map's axes."""
    text, axes = attribute(array, "grid_mapping"), horizontal(array)
    if ":" not in text:
        return text
    parts = re.split(r"(\S+):", text)[1:]
    pairs = zip(parts[::2], parts[1::2], strict=True)
    return next((name for name, listed in pairs if axes and axes[1].name in listed.split()), "")


def maps_of(dataset: "xr.Dataset") -> "dict[str, xr.DataArray]":
    """The variables that are maps, each with its bounds and its CRS. If none is, all that might have been."""
    bounds = {
        attribute(dataset[name], key) for name in dataset.variables for key in ("bounds", "climatology")
    }
    # Scalars such as spatial_ref, and axes that are not named after their dimension.
    dataset = dataset.set_coords(
        [name for name, one in dataset.data_vars.items() if one.ndim == 0 or (one.ndim == 1 and axis_of(one))]
    )
    names = [
        name
        for name, one in dataset.data_vars.items()
        if one.ndim >= 2 and name not in bounds and not str(name).endswith(_BOUNDS_SUFFIXES)
    ]
    if not any(horizontal(dataset[name]) for name in names):
        places = [name for name in names if axis_of(dataset[name])]
        dataset, names = dataset.set_coords(places), [name for name in names if name not in places]
    arrays = {str(name): _completed(straightened(dataset[name]), dataset) for name in names}
    return {name: array for name, array in arrays.items() if horizontal(array)} or arrays


def _completed(array: "xr.DataArray", dataset: "xr.Dataset") -> "xr.DataArray":
    added = {}
    for name, coordinate in array.coords.items():
        bounds = dataset.variables.get(attribute(coordinate, "bounds"))
        if bounds is None or coordinate.ndim > 1 or not set(coordinate.dims) < set(bounds.dims):
            continue
        ends = [dim for dim in bounds.dims if dim not in coordinate.dims]
        if [bounds.sizes[dim] for dim in ends] == [2]:
            # Bounds are in their coordinate's units and calendar.
            shared = {key: coordinate.attrs[key] for key in ("units", "calendar") if key in coordinate.attrs}
            for end, bound in enumerate(bounds_names(name)):
                added[bound] = (
                    coordinate.dims,
                    bounds.isel({ends[0]: end}).to_numpy(),
                    bounds.attrs | shared,
                )
    mapping = mapping_name(array)
    if mapping in dataset.variables and mapping not in array.coords:  # some writers give it a dimension
        added[mapping] = ((), np.array(0), dataset[mapping].attrs)
    array = array.assign_coords(added)
    if "crs" in dataset.attrs:
        array.attrs = {"crs": dataset.attrs["crs"]} | array.attrs
    return array
