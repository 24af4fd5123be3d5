"""A pandas table as an xarray dataset that netCDF can hold, and back again with the same types."""

import datetime
import json
from collections.abc import Callable
from typing import TYPE_CHECKING, TypedDict

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    import xarray as xr

_Variables = dict[str, tuple[str | tuple[()], np.ndarray | str]]  # each one's dimension and values


class _Layout(TypedDict, total=False):
    """How one column is stored."""

    key: str
    dtype: str
    form: str  # category, time, number or object
    levels: "_Layout"
    ordered: bool
    zone: str | float  # a name, or an offset in seconds


def frame_to_dataset(frame: pd.DataFrame, dim: str) -> "xr.Dataset":
    """A table as a dataset. Variables are numbered, since netCDF forbids many column names."""
    import xarray as xr

    variables: _Variables = {}
    layout: dict[str, object] = {"rows": len(frame), "names": [_to_json(name) for name in frame.columns]}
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


def _encode(column: pd.Series, key: str, dim: str, variables: _Variables) -> _Layout:
    """Add the column's arrays to `variables`, and say how to put them together again."""
    dtype = column.dtype
    layout: _Layout = {"key": key, "dtype": str(dtype)}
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


def _decode(layout: _Layout, dataset: "xr.Dataset") -> pd.Series:
    key, form, dtype = layout["key"], layout["form"], layout["dtype"]
    values = dataset[key].to_numpy()
    if form == "category":
        levels = pd.Index(_decode(layout["levels"], dataset))
        return pd.Series(pd.Categorical.from_codes(values, levels, ordered=layout["ordered"]))
    if form == "time":
        times, zone = pd.Series(values.view(dtype)), layout.get("zone")
        if zone is None:
            return times
        tz = zone if isinstance(zone, str) else datetime.timezone(datetime.timedelta(seconds=zone))
        return times.dt.tz_localize("UTC").dt.tz_convert(tz)
    if form == "number":
        numbers, missing = pd.Series(values).astype(dtype), dataset.get(f"{key}_missing")
        return numbers if missing is None else numbers.mask(missing.to_numpy())
    distinct = [*map(_from_json, json.loads(dataset[f"{key}_values"].item())), None]
    objects = pd.Series(np.fromiter(distinct, dtype=object)[values], dtype=object)
    if dtype.startswith("str"):
        return objects.astype(dtype).mask(values < 0)
    return objects


_ISO_TYPES: dict[str, tuple[type[datetime.date | datetime.time], Callable[[str], object]]] = {
    "timestamp": (datetime.datetime, pd.Timestamp),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
}


def _to_json(value: object) -> object:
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


def _from_json(value: object) -> object:
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag in _ISO_TYPES:
        return _ISO_TYPES[tag][1](content)
    return (tuple if tag == "tuple" else list)(map(_from_json, content))
