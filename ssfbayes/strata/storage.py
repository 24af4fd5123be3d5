"""Strata as the groups of a netCDF file."""

from typing import Any

import numpy as np
import pandas as pd

from ssfbayes.factor import Factor
from ssfbayes.storage import frames
from ssfbayes.strata.data import StrataData
from ssfbayes.strata.proposals.proposal import Proposal
from ssfbayes.strata.spread import SpreadStrata

_PLAIN = ("method", "dropped", "notes", "fixes_dropped", "min_length", "radius", "asked_points", "seed")


def to_groups(strata: StrataData) -> tuple[dict[str, Any], dict[str, Any]]:
    import xarray as xr

    dims = "step", "point"
    arrays: dict[str, Any] = {"sizes": ("step", strata.sizes), "in_region": (dims, strata.in_region)}
    if strata.weights is not None:
        arrays["log_weight"] = dims, strata.weights
    # Numbered, since netCDF forbids many names.
    for number, values in enumerate(strata.points.values()):
        arrays[f"variable_{number}"] = dims, values.codes if isinstance(values, Factor) else values
    parameters = strata.proposal._given if strata.proposal else {}
    for number, given in enumerate(parameters.values()):
        arrays[f"proposal_{number}"] = "step", given
    meta = {name: getattr(strata, name) for name in _PLAIN} | {
        "variables": [[name, getattr(values, "levels", None)] for name, values in strata.points.items()],
        "crs": None if strata.crs is None else strata.crs.to_wkt(),
        "interval": None if strata.interval is None else strata.interval.value,
        "proposal": strata.proposal and strata.proposal._to_dict(),
        "proposal_parameters": list(parameters),
        "habitat": strata.habitat_description,
    }
    if isinstance(strata, SpreadStrata):
        meta["unsaved_points"] = {"n_points": strata.width, "witnesses": strata.witnesses.tolist()}
    steps = frames.frame_to_dataset(strata.table, "step")
    return {"strata_steps": steps, "strata_points": xr.Dataset(arrays)}, meta


def from_groups(groups: dict[str, Any], meta: dict[str, Any]) -> StrataData:
    import pyproj

    arrays = {name: variable.to_numpy() for name, variable in groups["strata_points"].items()}
    points = {}
    for number, (name, levels) in enumerate(meta["variables"]):
        values = arrays[f"variable_{number}"]
        points[name] = values if levels is None else Factor(values, tuple(levels))
    parameters = {key: arrays[f"proposal_{number}"] for number, key in enumerate(meta["proposal_parameters"])}
    fields: dict[str, Any] = {name: meta[name] for name in _PLAIN} | {
        "crs": meta["crs"] and pyproj.CRS(meta["crs"]),
        "table": frames.dataset_to_frame(groups["strata_steps"]),
        "points": points,
        "sizes": arrays["sizes"],
        "in_region": arrays["in_region"].astype(bool),
        "weights": arrays.get("log_weight"),
        "interval": None if meta["interval"] is None else pd.Timedelta(meta["interval"]),
        "proposal": meta["proposal"] and Proposal._from_dict(meta["proposal"], parameters),
        "saved_habitat": meta["habitat"],
    }
    if unsaved := meta.get("unsaved_points"):
        return SpreadStrata(**fields, width=unsaved["n_points"], witnesses=np.array(unsaved["witnesses"]))
    return StrataData(**fields)
