"""netCDF files as lazy DataArrays, with their numbers still as they are stored."""

import posixpath
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from ssfbayes.habitat.sources.files import damaged
from ssfbayes.habitat.sources.formats import cf_metadata

if TYPE_CHECKING:
    import xarray as xr

# The rare 64-bit data format, CDF-5, has no reader here and is left to GDAL.
ENGINES = {b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"\x89HDF": "h5netcdf"}


class Contents(NamedTuple):
    """The maps in a file, by name. Reading one opens the file again, until `close` is called."""

    arrays: "dict[str, xr.DataArray]"
    close: Callable[[], None] = lambda: None


def read_netcdf(path: str, engine: str) -> Contents:
    """No arrays where CF does not say where the cells lie, since GDAL knows some other conventions."""
    import xarray as xr

    stores: dict[str, xr.backends.AbstractDataStore] = {}

    def close() -> None:  # a Dataset's own close works only once
        for store in stores.values():
            store.close()

    # Decoding is left to our own code, which a DataArray also goes through.
    options = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False, "cache": False}
    try:
        if engine == "scipy":
            stores["/"] = xr.backends.ScipyDataStore(path)
        else:
            for group in _group_names(path):
                stores[group] = xr.backends.H5NetCDFStore.open(path, group=group, phony_dims="sort")
        groups = {group: xr.open_dataset(store, engine="store", **options) for group, store in stores.items()}
        for dataset in groups.values():
            for variable in dataset.variables.values():
                if variable.ndim <= 1:  # so that looking at a coordinate does not open the file again
                    variable.load()
        arrays = {
            posixpath.join(group, name).strip("/"): array
            for group in groups
            for name, array in cf_metadata.maps_of(_with_inherited(group, groups)).items()
        }
    except (OSError, ValueError, TypeError, IndexError, KeyError) as error:
        if engine == "h5netcdf" and not isinstance(error, OSError):  # HDF5, but not netCDF
            return Contents({})
        raise damaged(path, error) from error
    finally:
        close()
    maps = {name: array for name, array in arrays.items() if cf_metadata.horizontal(array)}
    return Contents(
        maps or {name: one for name, one in arrays.items() if cf_metadata.is_curvilinear(one)}, close
    )


def _group_names(path: str) -> list[str]:
    import h5py

    names = ["/"]
    with h5py.File(path, "r") as file:
        file.visititems(lambda name, item: names.append(f"/{name}") if isinstance(item, h5py.Group) else None)
    return names


def _with_inherited(group: str, groups: "dict[str, xr.Dataset]") -> "xr.Dataset":
    """A group sees the coordinates, bounds and grid mappings of those above it (CF, section 2.7)."""
    dataset = groups[group]
    while group.strip("/"):
        group = posixpath.dirname(group)
        above = groups.get(group or "/")
        if above is None:
            continue
        bounds = {cf_metadata.attribute(one, "bounds") for one in above.coords.values()}
        dataset = dataset.assign_coords(
            {
                name: one
                for name, one in above.variables.items()
                if name not in dataset.variables
                and (one.ndim <= 1 or name in bounds)
                and all(dataset.sizes.get(dim, size) == size for dim, size in one.sizes.items())
            }
        )
    return dataset
