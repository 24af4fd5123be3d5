"""Strata as the groups of a netCDF file."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyproj

from ssfbayes.errors import Doubt
from ssfbayes.factor import Factor, Values
from ssfbayes.storage import frames
from ssfbayes.strata.data import PointFields, StepHistory, StrataData, StrataSettings
from ssfbayes.strata.proposals.proposal import Proposal
from ssfbayes.strata.remote import RemoteStrata
from ssfbayes.tracks.sun import SUN_COLUMNS, doubt_of_zone

if TYPE_CHECKING:
    import xarray as xr

_PLAIN = ("method", "dropped", "notes", "fixes_dropped", "min_length", "radius", "asked_points", "seed")


def to_groups(strata: StrataData) -> tuple[dict[str, "xr.Dataset"], dict[str, Any]]:
    """The datasets to write, by group, and the JSON that goes with them."""
    import xarray as xr

    dims = "step", "point"
    arrays: dict[str, object] = {"sizes": ("step", strata.sizes), "in_region": (dims, strata.in_region)}
    if strata.weights is not None:
        arrays["log_weight"] = dims, strata.weights
    if strata.sequence is not None:
        arrays["sequence"] = "step", strata.sequence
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
        "doubts": [one._asdict() for one in strata.doubts],
    }
    if isinstance(strata, RemoteStrata):
        meta["unsaved_points"] = {"n_points": strata.width, "witnesses": strata.covering_steps.tolist()}
    steps = frames.frame_to_dataset(strata.table, "step")
    return {"strata_steps": steps, "strata_points": xr.Dataset(arrays)}, meta


def from_groups(groups: Mapping[str, "xr.Dataset"], meta: dict[str, Any]) -> StrataData:
    arrays = {name: variable.to_numpy() for name, variable in groups["strata_points"].items()}
    points: dict[str, Values] = {}
    for number, (name, levels) in enumerate(meta["variables"]):
        values = arrays[f"variable_{number}"]
        points[name] = values if levels is None else Factor(values, tuple(levels))
    parameters = {key: arrays[f"proposal_{number}"] for number, key in enumerate(meta["proposal_parameters"])}
    fields = PointFields(
        table=frames.dataset_to_frame(groups["strata_steps"]),
        points=points,
        sizes=arrays["sizes"],
        in_region=arrays["in_region"].astype(bool),
        weights=arrays.get("log_weight"),
    )
    history = StepHistory(
        crs=meta["crs"] and pyproj.CRS(meta["crs"]),
        dropped=meta["dropped"],
        notes=meta["notes"],
        doubts=_doubts(meta, fields["table"]),
        fixes_dropped=meta["fixes_dropped"],
        interval=None if meta["interval"] is None else pd.Timedelta(meta["interval"]),
        min_length=meta["min_length"],
    )
    settings = StrataSettings(
        method=meta["method"],
        proposal=meta["proposal"] and Proposal._from_dict(meta["proposal"], parameters),
        radius=meta["radius"],
        asked_points=meta["asked_points"],
        seed=meta["seed"],
    )
    if not (unsaved := meta.get("unsaved_points")):
        return StrataData(
            **fields, **history, **settings, saved_habitat=meta["habitat"], sequence=arrays.get("sequence")
        )
    return RemoteStrata(
        **fields,
        **history,
        **settings,
        saved_habitat=meta["habitat"],
        width=unsaved["n_points"],
        covering_steps=np.array(unsaved["witnesses"]),
    )


def _doubts(meta: dict[str, Any], table: pd.DataFrame) -> tuple[Doubt, ...]:
    if "doubts" in meta:
        return tuple(Doubt(one["text"], one["code"], tuple(one["variables"])) for one in meta["doubts"])
    # Older files say that the zone was assumed only in their notes, and always in these words.
    notes = " ".join(meta["notes"])
    if not meta["crs"] or "taken to be UTC (timezone=" not in notes:
        return ()
    own = [name for name in SUN_COLUMNS if f"{name!r} is the tracks' own column" in notes]
    return tuple(doubt_of_zone(table.drop(columns=own), pyproj.CRS(meta["crs"])))
