"""What printing strata shows."""

from typing import TYPE_CHECKING

import numpy as np

from ssfbayes.crs import crs_name
from ssfbayes.errors import listing
from ssfbayes.factor import Factor
from ssfbayes.strata.columns import is_missing
from ssfbayes.tracks.display import block, counted, reasons

if TYPE_CHECKING:
    from ssfbayes.strata.strata import Strata


def describe(strata: "Strata") -> str:
    fewest, most = strata._sizes.min(initial=strata.n_points), strata.n_points
    points = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    method = [strata.method]
    method += [f"on a disc of {strata._radius:,.6g} m"] if strata._radius else []
    method += [f"lengths from {strata._min_length:g} m"] if strata._min_length else []
    method += [f"seed {strata._seed}"] if strata._seed is not None else []
    method += [] if strata._has_weights else ["no weights, so for Model(..., step=None, turn=None) only"]
    held = strata._in_region.shape[1] == most
    method += [] if held else ["made on a cluster"]
    outside = held and int(strata._sizes.sum() - strata._in_region.sum())
    fields = {
        "Animals": listing(strata.animals, 12),
        "Method": ", ".join(method),
        "Proposal": strata._proposal and repr(strata._proposal),
        "CRS": strata.crs and crs_name(strata.crs),
        "By point": ", ".join(_variable(strata, name) for name in strata._names if strata._varies(name)),
        "By step": ", ".join(str(name) for name in strata._names if not strata._varies(name)),
        "Off the map": outside and f"{counted(outside, 'point')} ({outside / strata._sizes.sum():.2%})",
        "Steps dropped": strata._made and reasons(strata.dropped),
    }
    title = f"Strata: {counted(len(strata), 'step')} of {counted(len(strata.animals), 'animal')}"
    shown = {name: str(text) for name, text in fields.items() if text}
    return block(f"{title}, {points} points each", shown, [], strata._notes)


def _variable(strata: "Strata", name: str) -> str:
    values = strata._points.get(name)
    if values is None:
        return name
    facts = [listing(values.levels, 6)] if isinstance(values, Factor) else []
    if count := np.count_nonzero(is_missing(values) & strata._in_region):
        facts.append(f"{count:,} missing")
    return f"{name} ({'; '.join(facts)})" if facts else name
