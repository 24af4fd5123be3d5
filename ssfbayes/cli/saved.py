"""The commands for saved fits: `compare`, `simulate` and `report`."""

from pathlib import Path
from typing import Any

import click

import ssfbayes as ssf
from ssfbayes.cli import fitting, inputs, options, output
from ssfbayes.cli.console import print_status, show
from ssfbayes.cli.options import Flags, count, flag
from ssfbayes.errors import InputError

PATHS = Flags(
    "Paths",
    flag("n-steps", "N", "Steps in each path. [default: 500]", type=count()),
    flag("n-paths", "N", "Paths, each with its own draw of the coefficients. [default: 1]", type=count()),
    flag("animal", "NAME", "Simulate this animal. [default: the population's mean]"),
    flag("new-animal", None, "Make each path a new animal of the population.", is_flag=True, default=None),
    flag("start", "X Y", "Where the paths start. [default: at observed steps]", type=float, nargs=2),
    flag("crs", "CRS", "The CRS of --start. [default: the fit's]"),
    flag("heading", "RADIANS", "The direction of arrival, anticlockwise from east.", type=float),
    flag("start-time", "TIME", "When the paths start; UTC unless it has a zone."),
    flag("interval", "TIME", "A step's duration, for a fit that does not state it."),
)


def _file(text: str) -> Path:
    path = Path(text).expanduser()
    return path / output.FIT if path.is_dir() else path


def _name(text: str) -> str:
    """What a table calls a fit: the folder that the user named, or else the file."""
    path = _file(text)
    in_folder = path.name == output.FIT and Path(text) != Path(output.FIT)
    return path.absolute().parent.name if in_folder else path.stem


def _load(path: Path) -> "ssf.Estimate | ssf.Posterior":
    loaded = ssf.load(path)
    if isinstance(loaded, ssf.Strata):
        raise InputError(f"{path} holds strata, not a fit. Give the fit.nc that `ssfbayes fit` wrote.")
    return loaded


def _output(text: str, overwrite: bool, fits: list[Path]) -> Path:
    if Path(text).expanduser().resolve() in [path.resolve() for path in fits]:
        raise InputError(f"{text} is the fit itself. Choose another --out.")
    return output.output_file(text, overwrite)


@click.command()
@click.argument("fits", metavar="FIT...", nargs=-1, required=True)
@click.option("--out", metavar="FILE", help="Also write the table as CSV.")
@options.overwrite_option()
def compare(fits: tuple[str, ...], out: str | None, overwrite: bool) -> None:
    """Rank saved fits of the same steps, by AIC or LOO.

    Each FIT is a folder that `ssfbayes fit` wrote, or a saved file.
    """
    paths = [_file(text) for text in fits]
    if len({path.resolve() for path in paths}) < max(len(paths), 2):
        raise InputError("Give two or more different fits to compare.")
    target = None if out is None else _output(out, overwrite, paths)
    names = [_name(text) for text in fits]
    names = names if len(set(names)) == len(names) else list(fits)
    table = ssf.compare({name: _load(path) for name, path in zip(names, paths, strict=True)})
    show(output.table_text(table))
    if target:
        output.write_csv(table.rename_axis("model").reset_index(), target)
        print_status(f"Wrote {target}")


@PATHS
@options.HABITAT
@click.command(cls=options.Command)
@click.argument("fit")
@click.option("--out", required=True, metavar="FILE", help="The CSV file of id, time, x and y to write.")
@click.option("--covariate", multiple=True, metavar="NAME=VALUE", help="A track column's value. Repeatable.")
@options.seed_option()
@options.overwrite_option()
def simulate(fit: str, out: str, seed: int | None, overwrite: bool, **values: Any) -> None:
    """Simulate paths from a saved fit.

    They cross the fit's own rasters, unless --raster gives every layer anew: moved files, or a scenario.
    """
    from ssfbayes.crs import crs_name

    target = _output(out, overwrite, [_file(fit)])
    loaded = _load(_file(fit))
    covariates = dict(_covariate(text, loaded) for text in values["covariate"])
    tracks = ssf.simulate(
        loaded, inputs.habitat(values), covariates=covariates or None, seed=seed, **PATHS.given(values)
    )
    output.write_csv(tracks.to_frame(), target)
    print_status(f"Wrote {len(tracks):,} fixes to {target}. CRS: {crs_name(tracks.crs)}.")


def _covariate(text: str, fit: "ssf.Estimate | ssf.Posterior") -> tuple[str, str | float]:
    """A value of the type that the column had in the fit: the herd `007` is not the number 7."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise InputError(f"Write --covariate {text} as NAME=VALUE, such as sex=female.")
    from ssfbayes.strata.strata import data_of

    table = data_of(fit.strata).table
    kind = table[name].dtype.kind if name in table else "O"
    return name, inputs.number_or_boolean(value, f"--covariate {text}") if kind in "biuf" else value


@click.command()
@click.argument("fit")
@click.option("--out", metavar="FILE", help="The page to write. [default: report.html beside the fit]")
@options.seed_option()
@options.overwrite_option()
def report(fit: str, out: str | None, seed: int | None, overwrite: bool) -> None:
    """Write the HTML report of a saved fit."""
    path = _file(fit)
    usual = path.with_name(output.REPORT) if path.name == output.FIT else f"{path.parent / path.stem}.html"
    target = _output(out or str(usual), overwrite, [path])
    show(output.write_report(_load(path), target, seed), fitting.fit)
