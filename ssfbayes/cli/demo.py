"""`ssfbayes demo`: a whole analysis in which the truth is known."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

import ssfbayes as ssf
from ssfbayes.cli import fitting, options, output
from ssfbayes.cli.console import print_status, show

if TYPE_CHECKING:
    import pandas as pd

FORMULA, STEP_MEAN = "forage + cover + (forage | id)", "(1 | id)"
ANIMALS, STEPS = 8, 200
TRUTH = {
    "beta_h[forage]": 0.8,
    "beta_h[cover[forest]]": 0.5,
    "beta_h[cover[wetland]]": -0.7,
    "step_mean": 300.0,
    "step_shape": 1.5,
    "turn_concentration": 0.5,
    "sd_h[forage]": 0.4,
    "sd_m[mean]": 0.25,
}
_TRUTH_FILE, _TRACKS_FILE, _MAPS = "demo-truth.csv", "demo-tracks.csv", "demo-maps"


@click.command()
@click.option("--out", default="ssfbayes-demo", show_default=True, metavar="FOLDER", help="Gets the results.")
@click.option(
    "--seed", type=options.count(0), default=1, metavar="N", help="Another seed gives another herd."
)
@click.option("--no-report", is_flag=True, help="Skip report.html and its model checks.")
@options.overwrite_option()
def demo(out: str, seed: int, no_report: bool, overwrite: bool) -> None:
    """Fit a simulated herd, and print the truth beside the estimates.

    The folder also gets the herd's tracks and rasters, to try the other commands on.
    """
    folder = Path(out).expanduser()
    again = _holds_a_demo(folder)
    output.check_writable(folder, [*output.RESULTS, _TRUTH_FILE, _TRACKS_FILE], overwrite or again)
    print_status(f"Replacing the earlier demo in {folder}.\n" * again + f"Simulating {ANIMALS} animals ...")
    habitat = ssf.simulate_landscape(seed=seed).save(folder / _MAPS)
    model = ssf.Model(FORMULA, step=ssf.Gamma(mean=STEP_MEAN))
    tracks = ssf.simulate(model, habitat, parameters=TRUTH, n_paths=ANIMALS, n_steps=STEPS, seed=seed)
    assert tracks.crs is not None
    named = {axis: f"{axis}_epsg{tracks.crs.to_epsg()}" for axis in "xy"}  # so that the file states its CRS
    output.write_csv(tracks.to_frame().rename(columns=named), folder / _TRACKS_FILE)

    print_status(f"Fitting {FORMULA} with NUTS. The first run also compiles the model ...")
    posterior = model.sample(ssf.make_strata(tracks.steps(), habitat), seed=seed)
    table = _beside_truth(output.save_fit(posterior, folder).table)
    output.write_csv(table.rename_axis("parameter").reset_index(), folder / _TRUTH_FILE)
    show(output.table_text(table))
    output.stop_if_interrupted(posterior, folder)
    if not no_report:
        show(output.write_report(posterior, folder / output.REPORT, seed), fitting.fit)


def _holds_a_demo(folder: Path) -> bool:
    """Is the fit in this folder the demo's own, and not one that a user wrote there later?"""
    try:
        return (folder / _TRUTH_FILE).stat().st_mtime_ns >= (folder / output.FIT).stat().st_mtime_ns
    except OSError:
        return False


def _beside_truth(summary: "pd.DataFrame") -> "pd.DataFrame":
    table = summary.loc[list(TRUTH), [name for name in summary if not name.startswith(("mcse", "ess_tail"))]]
    table.insert(0, "truth", list(TRUTH.values()))
    return table
