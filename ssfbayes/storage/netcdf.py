"""The one file format that strata and fits are saved in."""

import contextlib
import json
import os
import zlib
from importlib import metadata
from typing import TYPE_CHECKING

import numpy as np

from ssfbayes._version import __version__
from ssfbayes.errors import InputError
from ssfbayes.storage.writing import replacing

if TYPE_CHECKING:
    import h5py
    import xarray as xr

FORMAT_VERSION = 2
_PACKAGES = (
    "numpy",
    "pandas",
    "xarray",
    "pymc",
    "pytensor",
    "arviz",
    "nutpie",
    "numba",
    "rasterio",
    "pyproj",
)
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def write(path: str | os.PathLike[str], kind: str, groups: "dict[str, xr.Dataset]", meta: dict) -> None:
    """Save named datasets and JSON metadata. A failed write leaves an earlier file as it was."""
    import h5py
    import xarray as xr
    from xarray.backends.locks import HDF5_LOCK

    attributes = {
        "ssfbayes_format_version": FORMAT_VERSION,
        "kind": kind,
        "versions": json.dumps(package_versions()),
        "groups": json.dumps(list(groups)),
        "meta": json.dumps(meta, default=_plain),
    }
    with replacing(path) as file:
        for name, dataset in [(None, xr.Dataset(attrs=attributes)), *groups.items()]:
            # Checksums make damage to the numbers an error on loading, not a wrong answer.
            encoding = {
                key: {"fletcher32": True}
                for key, variable in dataset.variables.items()
                if variable.dtype.kind in "biuf" and variable.ndim and variable.size
            }
            # Left to choose a lock while a Dask client is open, xarray would send the file to the scheduler.
            options = {"mode": "a" if name else "w", "group": name, "lock": HDF5_LOCK}
            with xr.backends.H5NetCDFStore.open(file, **options) as store:
                dataset.drop_encoding().compute().dump_to_store(store, encoding=encoding)
            file.check()
        with h5py.File(file, "r+") as root:
            root.attrs["checksum"] = _checksum(root)


def read(path: str | os.PathLike[str]) -> "tuple[str, dict[str, xr.Dataset], dict]":
    """The kind, datasets and metadata of a saved file, all in memory. The metadata gain "format_version"."""
    import h5py
    import xarray as xr

    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a saved file, not a {type(path).__name__}.")
    file = os.path.abspath(os.path.expanduser(path))
    foreign = f"'{path}' was not saved by ssfbayes. Give a file that a fit's or strata's save() wrote."
    try:
        with open(file, "rb") as stream:
            start = stream.read(len(_HDF5_SIGNATURE))
    except OSError as error:
        raise InputError(f"Cannot read '{path}': {error.strerror}. Give the path of a saved file.") from error
    if not _HDF5_SIGNATURE.startswith(start):
        raise InputError(foreign)
    try:
        with h5py.File(file, "r") as root:
            attributes = dict(root.attrs)
            intact = "checksum" in attributes and attributes["checksum"] == _checksum(root)
        if "ssfbayes_format_version" not in attributes:
            raise InputError(foreign)
        version = np.asarray(attributes["ssfbayes_format_version"]).item()
        if version > FORMAT_VERSION:
            raise InputError(
                f"'{path}' was saved by a newer ssfbayes, in format {version}; ssfbayes {__version__} "
                f"reads up to format {FORMAT_VERSION}. Upgrade ssfbayes to load it."
            )
        if not intact:
            raise OSError("its checksum differs")
        groups = {
            name: xr.load_dataset(file, group=name, engine="h5netcdf", decode_timedelta=True).drop_encoding()
            for name in json.loads(attributes["groups"])
        }
        return str(attributes["kind"]), groups, json.loads(attributes["meta"]) | {"format_version": version}
    except InputError:
        raise
    except Exception as error:  # HDF5 reports damage through half a dozen exception types
        raise InputError(
            f"'{path}' is truncated or damaged ({error}). Copy it again from its source, or save it again."
        ) from error


def _checksum(root: "h5py.File") -> int:
    """Of what HDF5's own checksums leave out: names, attributes, text, times and scalars."""
    nodes = [root]
    root.visititems(lambda _, node: nodes.append(node))
    total = 0
    for node in sorted(nodes, key=lambda node: node.name):
        # Attributes in capitals or with an underscore are netCDF's own.
        keys = sorted(key for key in node.attrs if key != "checksum" and not key.isupper() and key[0] != "_")
        parts = [node.name, *keys, *(node.attrs[key] for key in keys)]
        if not getattr(node, "fletcher32", True) and node.id.get_storage_size():
            parts.append(node[()])
        for part in parts:
            total = zlib.crc32(json.dumps(np.asarray(part).tolist(), default=repr).encode(), total)
    return total


def package_versions() -> dict[str, str]:
    versions = {"ssfbayes": __version__}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise TypeError(f"A {type(value).__name__} cannot be saved as JSON.")
