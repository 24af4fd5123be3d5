"""From files to Tracks."""

from typing import Any

import pandas as pd

from ssfbayes.errors import checks_keywords
from ssfbayes.tables import read_table
from ssfbayes.tracks.fixes import Tracks
from ssfbayes.tracks.ground import WGS84, as_crs


@checks_keywords
def read_tracks(
    source: Any, *, id: Any = None, time: Any = None, x: Any = None, y: Any = None, crs: Any = None
) -> Tracks:
    """Read GPS fixes."""
    table = read_table(source, text=[id or "id"])
    frame = table.frame

    def find(given: Any, *names: str) -> str:
        return table.column(given or next((name for name in names if name in frame), names[0]))

    x, y, time = (
        find(x, "x", "lon", "longitude"),
        find(y, "y", "lat", "latitude"),
        find(time, "time", "timestamp"),
    )
    id = table.column(id) if id else "id"
    fixes = pd.DataFrame(
        {
            "id": frame[id] if id in frame else "animal",
            "time": pd.to_datetime(frame[time], utc=True, format="mixed").dt.as_unit("ns"),
            "x": table.numbers(x),
            "y": table.numbers(y),
        }
    )
    fixes = fixes.join(frame.drop(columns=[id, time, x, y], errors="ignore"))
    fixes = (
        fixes.dropna(subset=["time", "x", "y"])
        .drop_duplicates(["id", "time"])
        .sort_values(["id", "time"], ignore_index=True)
    )
    crs = as_crs(crs) if crs else WGS84 if x.startswith("lon") else None
    lost = len(frame) - len(fixes)
    return Tracks(fixes, crs, {"failed or repeated fix": lost} if lost else {}, table.notes)
