"""A study whose names would be markup or mathematics, if they were not kept as text."""

import functools

import numpy as np
import xarray as xr

import ssfbayes as ssf
from tests.prediction import support

ANIMALS = ["<b>Bo</b>", r"$\nope{$", "_Åsa & 雪", "{{ 7 * 7 }}"]
CLASSES = ["<i>open</i>", "$5 to $6", '"wet"']
LAYER, COLUMN = "_føde", "<u>food</u> $x^$"  # a layer's name must be an identifier; a table's need not
TITLE = "</title><h1>Elk & $deer$</h1>"


@functools.cache
def fit():
    frame, plain = support.tracks().to_frame(), support.habitat()
    frame["id"] = frame["id"].map(dict(zip(support.strata().animals, ANIMALS, strict=True)))
    x, y = (np.arange(frame[a].min() - 1000, frame[a].max() + 1000, 100.0) for a in "xy")
    cells = plain.sample(*(a.ravel() for a in np.meshgrid(x, y)))

    def layer(values, **options):
        grid = xr.DataArray(np.asarray(values, float).reshape(len(y), len(x)), {"y": y, "x": x}, ("y", "x"))
        return ssf.Layer(grid, crs=plain.crs, **options)

    codes = cells["cover"].cat.codes.replace(-1, np.nan)
    habitat = ssf.Habitat(
        {LAYER: layer(cells["forage"]), "cover": layer(codes, classes=dict(enumerate(CLASSES)))}
    )
    strata = ssf.make_strata(ssf.read_tracks(frame, crs=plain.crs).steps(), habitat, n_points=34)
    return ssf.Model(f"{LAYER} + cover + ({LAYER} | id)", step=ssf.Gamma(mean="(1 | id)")).find_map(strata)


@functools.cache
def table_fit():
    points = ssf.make_strata(support.tracks().steps(), support.habitat(), method="kernel", n_points=8, seed=1)
    table = points.to_frame().query("in_study_region")[["stratum", "id", "used", "forage"]]
    model = ssf.Model(f"`{COLUMN}` + (`{COLUMN}` | id)", step=None, turn=None)
    return model.find_map(ssf.read_strata(table.rename(columns={"forage": COLUMN})))
