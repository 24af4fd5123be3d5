"""Run by test_full_disk.py in a process of its own, which a crash may end: a writer with too little room.

Usage: full_disk.py FOLDER WRITER. Prints what each attempt led to, as JSON.
"""

import json
import os
import resource
import sys
import warnings
from pathlib import Path

import ssfbayes as ssf

SAVED = Path(__file__).parent / "saved" / "1"
TRUTH = {"beta_h[forage]": 1, "step_mean": 300, "step_shape": 1.5, "turn_concentration": 0.5}


def writer(kind, folder):
    """A function that writes one file in the folder."""
    if kind in ("strata", "estimate", "posterior"):
        saved = ssf.load(SAVED / f"{kind}.nc")
        return lambda: saved.save(folder / "file.nc")
    if kind == "csv":
        from ssfbayes.cli.output import write_csv

        table = ssf.load(SAVED / "estimate.nc").summary()
        return lambda: write_csv(table, folder / "summary.csv")
    if kind == "report":
        fit = ssf.load(SAVED / "estimate.nc")
        return lambda: ssf.report(fit, folder / "report.html")
    if kind == "features":
        import geopandas

        wells = geopandas.GeoSeries.from_xy([5e5, 5.1e5], [5e6, 5e6], crs=32633)
        return lambda: ssf.Habitat({"wells": ssf.Layer.distance_to(wells)}).save(folder)
    if kind == "layer":
        import numpy as np
        import xarray as xr

        axis = np.arange(600.0)
        cells = xr.DataArray(np.random.default_rng(0).random((600, 600)), {"y": axis, "x": axis})
        return lambda: ssf.Habitat({"noise": ssf.Layer(cells, crs=32633)}).save(folder)
    habitat = ssf.simulate_landscape(size=40, seed=1)
    return lambda: ssf.selection_map(ssf.Model("forage"), habitat, parameters=TRUTH, path=folder / "w.tif")


def attempts(write, folder, shares):
    write()
    (path,) = folder.iterdir()
    size, unlimited = path.stat().st_size, resource.getrlimit(resource.RLIMIT_FSIZE)
    for room in (min(int(share * size), size - 1) for share in shares):
        path.write_bytes(b"earlier")
        # Python ignores SIGXFSZ, so a write past this limit fails just as it does on a full disk.
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, unlimited[1]))
        try:
            write()
            error = None
        except ssf.InputError as refusal:
            error = str(refusal)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, unlimited)
        yield {"error": error, "kept": path.read_bytes() == b"earlier", "files": len(os.listdir(folder))}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, kind = Path(sys.argv[1]), sys.argv[2]
    shares = [0.5] if kind == "report" else [0, 0.01, 0.3, 0.9, 1]
    print(json.dumps(list(attempts(writer(kind, folder), folder, shares))))
