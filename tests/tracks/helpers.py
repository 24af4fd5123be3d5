"""A small track whose every value is known, to save in many ways."""

from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import ssfbayes as ssf


def walk(n=40, start="2021-03-10 01:02:03", every="6h", lon=11.05, lat=46.01, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({
        "time": pd.date_range(start, periods=n, freq=every, tz="UTC").as_unit("ns"),
        "lon": (lon + np.cumsum(rng.normal(0, 0.004, n))).round(6),
        "lat": (lat + np.cumsum(rng.normal(0, 0.003, n))).round(6),
    })  # fmt: skip


def on_plane(minutes, x=None, y=None, **columns):
    """Tracks from minutes after midnight. By default each fix's x is 1000 plus its minute."""
    minutes = np.asarray(minutes)
    frame = pd.DataFrame({
        "time": pd.Timestamp("2020-01-01") + pd.to_timedelta(minutes, unit="min"),
        "x": 1000 + minutes if x is None else x,
        "y": 1000 if y is None else y,
        **columns,
    })  # fmt: skip
    return ssf.read_tracks(frame, crs="none")


def read_saved(frame, folder, **keywords):
    path = folder / "fixes.csv"
    frame.to_csv(path, index=False)
    return ssf.read_tracks(path, **keywords)


def assert_same(tracks, truth, x="lon", y="lat"):
    frame = tracks.to_frame()
    assert frame["time"].tolist() == truth["time"].tolist()
    np.testing.assert_allclose(frame[["x", "y"]], truth[[x, y]], rtol=1e-9)


@contextmanager
def warns(code, text):
    """Expect a DataWarning of this code, whose message has these details."""
    with pytest.warns(ssf.DataWarning, match=text) as caught:
        yield
    assert code in [getattr(warning.message, "code", None) for warning in caught]
