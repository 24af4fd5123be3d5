"""What printing strata shows."""

import numpy as np

from ssfbayes.crs import crs_name
from ssfbayes.errors import listing
from ssfbayes.factor import Factor
from ssfbayes.strata.columns import is_missing
from ssfbayes.strata.data import StrataData
from ssfbayes.tracks.display import block, counted, reasons


def describe(strata: StrataData) -> str:
    fewest, most = strata.sizes.min(initial=strata.n_points), strata.n_points
    points = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    method = [strata.method]
    method += [f"on a disc of {strata.radius:,.6g} m"] if strata.radius else []
    method += [f"lengths from {strata.min_length:g} m"] if strata.min_length else []
    method += [f"seed {strata.seed}"] if strata.seed is not None else []
    method += [] if strata.has_weights else ["no weights, so for Model(..., step=None, turn=None) only"]
    held = strata.in_region.shape[1] == most
    method += [] if held else ["made on a cluster"]
    outside = held and int(strata.sizes.sum() - strata.in_region.sum())
    fields = {
        "Animals": listing(strata.animals, 12),
        "Method": ", ".join(method),
        "Proposal": strata.proposal and repr(strata.proposal),
        "CRS": strata.crs and crs_name(strata.crs),
        "By point": ", ".join(_variable(strata, name) for name in strata.names if strata.varies(name)),
        "By step": ", ".join(str(name) for name in strata.names if not strata.varies(name)),
        "Off the map": outside and f"{counted(outside, 'point')} ({outside / strata.sizes.sum():.2%})",
        "Steps dropped": strata.made and reasons(strata.dropped),
    }
    title = f"Strata: {counted(len(strata), 'step')} of {counted(len(strata.animals), 'animal')}"
    shown = {name: str(text) for name, text in fields.items() if text}
    return block(f"{title}, {points} points each", shown, [], strata.notes)


def _variable(strata: StrataData, name: str) -> str:
    values = strata.points.get(name)
    if values is None:
        return name
    facts = [listing(values.levels, 6)] if isinstance(values, Factor) else []
    if count := np.count_nonzero(is_missing(values) & strata.in_region):
        facts.append(f"{count:,} missing")
    return f"{name} ({'; '.join(facts)})" if facts else name
