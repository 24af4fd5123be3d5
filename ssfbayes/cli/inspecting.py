"""`ssfbayes inspect`: what is understood of the files, before any model."""

from typing import TYPE_CHECKING, Any

import click

from ssfbayes.cli import inputs, options
from ssfbayes.cli.console import show
from ssfbayes.errors import InputError, listing, warn

if TYPE_CHECKING:
    from ssfbayes import Habitat, Tracks


@options.HABITAT
@options.STEPS
@options.FILE
@options.TRACKS
@click.command(cls=options.Command)
@click.argument("paths", metavar="TRACKS...", nargs=-1, required=True)
def inspect(paths: tuple[str, ...], **values: Any) -> None:
    """Show what is understood of tracks and rasters.

    Prints the columns, CRS, animals and fix rates, the steps, each layer's coverage of the fixes, and all
    that was dropped, by reason.
    """
    habitat = inputs.habitat(values)
    tracks = inputs.read_tracks(paths, values)
    show(tracks)
    asked = options.STEPS.given(values)
    try:
        show(tracks.steps(**asked)._describe(with_fixes=False))
    except InputError as error:
        if asked:
            raise
        warn(str(error), code="steps-not-made")  # a few fixes are still worth inspecting
    if habitat is not None:
        show(habitat)
        show(_coverage(tracks, habitat))


def _coverage(tracks: "Tracks", habitat: "Habitat") -> str:
    from ssfbayes.crs import crs_name

    fixes = tracks._frame
    if tracks.crs is None and habitat.crs is not None:
        warn(
            f"The tracks state no CRS, so they are taken to be in the rasters', {crs_name(habitat.crs)}.",
            code="tracks-crs-assumed",
        )
    known = habitat.sample(fixes["x"], fixes["y"], crs=tracks.crs, time=fixes["time"]).notna()
    shares = {**known, "every layer": known.all(axis=1)}
    width = max(map(len, shares))
    lines = [f"Coverage of the {len(fixes):,} fixes"]
    lines += [f"  {name:{width}}  {has.sum():>9,}  {has.mean():6.1%}" for name, has in shares.items()]
    if not shares["every layer"].any():
        show("\n".join(lines))
        raise habitat._miss_error(fixes["x"], fixes["y"], tracks.crs)
    by_animal = shares["every layer"].groupby(fixes["id"]).mean()
    if (by_animal < 0.5).any():
        lines.append(f"  Most fixes of {listing(by_animal.index[by_animal < 0.5])} have no habitat data.")
    return "\n".join(lines)
