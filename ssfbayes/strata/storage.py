"""Strata as the groups of a netCDF file."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from ssfbayes.factor import Factor
from ssfbayes.storage import frames
from ssfbayes.strata.proposals.proposal import Proposal

if TYPE_CHECKING:
    from ssfbayes.strata.strata import Strata

_PLAIN = ("method", "dropped", "_notes", "_fixes_dropped", "_min_length", "_radius", "_asked_points", "_seed")


def to_groups(strata: "Strata") -> tuple[dict[str, Any], dict[str, Any]]:
    import xarray as xr

    dims = "step", "point"
    arrays: dict[str, Any] = {"sizes": ("step", strata._sizes), "in_region": (dims, strata._in_region)}
    if strata._weights is not None:
        arrays["log_weight"] = dims, strata._weights
    # Numbered, since netCDF forbids many names.
    for number, values in enumerate(strata._points.values()):
        arrays[f"variable_{number}"] = dims, values.codes if isinstance(values, Factor) else values
    parameters = strata._proposal._given if strata._proposal else {}
    for number, given in enumerate(parameters.values()):
        arrays[f"proposal_{number}"] = "step", given
    meta = {name.lstrip("_"): getattr(strata, name) for name in _PLAIN} | {
        "variables": [[name, getattr(values, "levels", None)] for name, values in strata._points.items()],
        "crs": None if strata.crs is None else strata.crs.to_wkt(),
        "interval": None if strata._interval is None else strata._interval.value,
        "proposal": strata._proposal and strata._proposal._to_dict(),
        "proposal_parameters": list(parameters),
        "habitat": strata._habitat_description,
    }
    steps = frames.frame_to_dataset(strata._table, "step")
    return {"strata_steps": steps, "strata_points": xr.Dataset(arrays)}, meta


def fields_from_groups(groups: dict[str, Any], meta: dict[str, Any]) -> dict[str, Any]:
    import pyproj

    arrays = {name: variable.to_numpy() for name, variable in groups["strata_points"].items()}
    points = {}
    for number, (name, levels) in enumerate(meta["variables"]):
        values = arrays[f"variable_{number}"]
        points[name] = values if levels is None else Factor(values, tuple(levels))
    parameters = {key: arrays[f"proposal_{number}"] for number, key in enumerate(meta["proposal_parameters"])}
    return {name: meta[name.lstrip("_")] for name in _PLAIN} | {
        "crs": meta["crs"] and pyproj.CRS(meta["crs"]),
        "_table": frames.dataset_to_frame(groups["strata_steps"]),
        "_points": points,
        "_sizes": arrays["sizes"],
        "_in_region": arrays["in_region"].astype(bool),
        "_weights": arrays.get("log_weight"),
        "_interval": None if meta["interval"] is None else pd.Timedelta(meta["interval"]),
        "_proposal": meta["proposal"] and Proposal._from_dict(meta["proposal"], parameters),
        "_saved_habitat": meta["habitat"],
    }
