"""The one file format that strata and fits are saved in."""

import contextlib
import datetime
import json
import os
import uuid
import zlib
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ssfbayes._version import __version__
from ssfbayes.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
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


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path that takes the place of `path` once the block has ended well."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if target.is_dir():
        raise InputError(f"Cannot write '{path}': it is a folder. Give a file name.")
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        partial.touch()
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        os.replace(partial, target)
    except OSError as error:
        raise InputError(
            f"Cannot write '{path}': {error.strerror or error}. Choose a writable folder with room to spare."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def require_writable(path: str | os.PathLike[str]) -> None:
    """Fail now, and not after a long fit. Nothing is written."""
    with contextlib.suppress(_Trial), replacing(path):
        raise _Trial


class _Trial(Exception):
    pass


def write(path: str | os.PathLike[str], kind: str, groups: "dict[str, xr.Dataset]", meta: dict) -> None:
    """Save named datasets and JSON metadata. A failed write leaves an earlier file as it was."""
    import h5py
    import xarray as xr

    attributes = {
        "ssfbayes_format_version": FORMAT_VERSION,
        "kind": kind,
        "versions": json.dumps(_versions()),
        "groups": json.dumps(list(groups)),
        "meta": json.dumps(meta, default=_plain),
    }
    with replacing(path) as partial:
        xr.Dataset(attrs=attributes).to_netcdf(partial, engine="h5netcdf")
        for name, dataset in groups.items():
            # Checksums make damage to the numbers an error on loading, not a wrong answer.
            encoding = {
                key: {"fletcher32": True}
                for key, variable in dataset.variables.items()
                if variable.dtype.kind in "biuf" and variable.ndim and variable.size
            }
            dataset.drop_encoding().to_netcdf(
                partial, mode="a", group=name, engine="h5netcdf", encoding=encoding
            )
        with h5py.File(partial, "r+") as root:
            root.attrs["checksum"] = _checksum(root)


def read(path: str | os.PathLike[str]) -> "tuple[str, dict[str, xr.Dataset], dict]":
    """The kind, datasets and metadata of a saved file, all in memory."""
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
        return str(attributes["kind"]), groups, json.loads(attributes["meta"])
    except InputError:
        raise
    except Exception as error:  # HDF5 reports damage through half a dozen exception types
        raise InputError(
            f"'{path}' is truncated or damaged ({error}). Copy it again from its source, or save it again."
        ) from error


def _checksum(root: Any) -> int:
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


def _versions() -> dict[str, str]:
    versions = {"ssfbayes": __version__}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise TypeError(f"A {type(value).__name__} cannot be saved as JSON.")


def frame_to_dataset(frame: pd.DataFrame, dim: str) -> "xr.Dataset":
    """A table as a dataset. Variables are numbered, since netCDF forbids many column names."""
    import xarray as xr

    variables: dict[str, Any] = {}
    layout: dict[str, Any] = {"rows": len(frame), "names": [_to_json(name) for name in frame.columns]}
    layout["columns"] = [
        _encode(column, f"{dim}_{number}", dim, variables) for number, (_, column) in enumerate(frame.items())
    ]
    if frame.index.name is not None or not frame.index.equals(pd.RangeIndex(len(frame))):
        layout["index_names"] = [_to_json(name) for name in frame.index.names]
        layout["index"] = [
            _encode(pd.Series(frame.index.get_level_values(level)), f"{dim}_index_{level}", dim, variables)
            for level in range(frame.index.nlevels)
        ]
    return xr.Dataset(variables, attrs={"table": json.dumps(layout)})


def dataset_to_frame(dataset: "xr.Dataset") -> pd.DataFrame:
    """The table that `frame_to_dataset` was given."""
    layout = json.loads(dataset.attrs["table"])
    columns = {number: _decode(column, dataset) for number, column in enumerate(layout["columns"])}
    frame = pd.DataFrame(columns, index=pd.RangeIndex(layout["rows"]))
    frame.columns = pd.Index([_from_json(name) for name in layout["names"]])
    if "index" in layout:
        levels = [pd.Index(_decode(level, dataset)) for level in layout["index"]]
        frame.index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
        frame.index.names = [_from_json(name) for name in layout["index_names"]]
    return frame


def _encode(column: pd.Series, key: str, dim: str, variables: dict[str, Any]) -> dict[str, Any]:
    """Add the column's arrays to `variables`, and say how to put them together again."""
    dtype = column.dtype
    layout: dict[str, Any] = {"key": key, "dtype": str(dtype)}
    if isinstance(dtype, pd.CategoricalDtype):
        levels = _encode(pd.Series(dtype.categories), f"{key}_levels", f"{key}_level", variables)
        layout |= {"form": "category", "levels": levels, "ordered": bool(dtype.ordered)}
        values = column.cat.codes.to_numpy()
    elif isinstance(dtype, pd.DatetimeTZDtype):
        offset = dtype.tz.utcoffset(None)
        zone = str(dtype.tz) if offset is None else offset.total_seconds()
        layout |= {"form": "time", "dtype": f"datetime64[{dtype.unit}]", "zone": zone}
        values = column.dt.tz_convert(None).to_numpy().view(np.int64)
    elif isinstance(dtype, np.dtype) and dtype.kind in "mM":
        layout["form"], values = "time", column.to_numpy().view(np.int64)
    elif dtype.kind in "biuf":
        layout["form"] = "number"
        if isinstance(dtype, np.dtype):
            values = column.to_numpy(np.float32 if dtype == np.float16 else dtype)
        else:
            values = column.to_numpy(getattr(dtype, "numpy_dtype", np.float64), na_value=0)
            variables[f"{key}_missing"] = (dim, column.isna().to_numpy())
    else:
        # Each distinct value once, as JSON: it holds any text, and keeps 1 apart from "1".
        if pd.api.types.infer_dtype(column) == "string":
            values, distinct = pd.factorize(column)
            texts = [json.dumps(text) for text in distinct]
        else:
            values, texts = pd.factorize(np.array([json.dumps(_to_json(v)) for v in column], dtype=object))
        layout["form"] = "object"
        variables[f"{key}_values"] = ((), "[" + ",".join(texts) + "]")
        values = values.astype(np.int32)
    variables[key] = (dim, values)
    return layout


def _decode(layout: dict[str, Any], dataset: "xr.Dataset") -> pd.Series:
    key, form, dtype = layout["key"], layout["form"], layout["dtype"]
    values = dataset[key].to_numpy()
    if form == "category":
        levels = pd.Index(_decode(layout["levels"], dataset))
        return pd.Series(pd.Categorical.from_codes(values, levels, ordered=layout["ordered"]))
    if form == "time":
        times, zone = pd.Series(values.view(dtype)), layout.get("zone")
        if zone is None:
            return times
        zone = zone if isinstance(zone, str) else datetime.timezone(datetime.timedelta(seconds=zone))
        return times.dt.tz_localize("UTC").dt.tz_convert(zone)
    if form == "number":
        numbers, missing = pd.Series(values).astype(dtype), dataset.get(f"{key}_missing")
        return numbers if missing is None else numbers.mask(missing.to_numpy())
    distinct = [*map(_from_json, json.loads(dataset[f"{key}_values"].item())), None]
    objects = pd.Series(np.fromiter(distinct, dtype=object)[values], dtype=object)
    if dtype.startswith("str"):
        return objects.astype(dtype).mask(values < 0)
    return objects


_ISO_TYPES: dict[str, Any] = {
    "timestamp": (datetime.datetime, pd.Timestamp),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
}


def _to_json(value: Any) -> Any:
    """One cell or column name. What JSON has no form for is kept as its text."""
    if isinstance(value, np.bool_ | np.integer | np.floating):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, tuple | list):
        return {"tuple" if isinstance(value, tuple) else "list": [_to_json(part) for part in value]}
    for tag, (kind, _) in _ISO_TYPES.items():
        if isinstance(value, kind):
            return {tag: value.isoformat()}
    return str(value)


def _from_json(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag in _ISO_TYPES:
        return _ISO_TYPES[tag][1](content)
    return (tuple if tag == "tuple" else list)(map(_from_json, content))
