"""The flags that several commands share. Each has the name of the keyword that it fills."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import click

F = TypeVar("F", bound=Callable[..., object])


class Flags:
    """A titled set of flags: a decorator, and a way to take their values back out."""

    def __init__(self, title: str, *options: click.Option) -> None:
        self.title, self.options = title, options

    def __call__(self, command: "Command") -> "Command":
        command.params += self.options
        command.sections.insert(0, self)  # decorators apply from the bottom up
        return command

    def __iter__(self) -> Iterator[click.Option]:
        return iter(self.options)

    def given(self, values: dict[str, Any]) -> dict[str, Any]:
        """The values that the user gave. The library's defaults serve for the rest."""
        found = {str(option.name): values[str(option.name)] for option in self}
        return {name: value for name, value in found.items() if value is not None and value != ()}


class Command(click.Command):
    """A command whose help lists its flags by topic."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.sections: list[Flags] = []

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        in_sections = [option for section in self.sections for option in section]
        own = [p for p in self.get_params(ctx) if isinstance(p, click.Option) and p not in in_sections]
        for title, options in [("Options", own), *((s.title, list(s)) for s in self.sections)]:
            with formatter.section(title):
                formatter.write_dl([row for option in options if (row := option.get_help_record(ctx))], 32)


def flag(name: str, metavar: str | None, help: str, **settings: Any) -> click.Option:
    return click.Option([f"--{name}"], metavar=metavar, help=help, **settings)


def count(least: int = 1) -> click.IntRange:
    return click.IntRange(min=least)


def seed_option() -> Callable[[F], F]:
    return click.option("--seed", type=count(0), metavar="N", help="Makes the result repeatable.")


def overwrite_option() -> Callable[[F], F]:
    return click.option("--overwrite", is_flag=True, help="Replace earlier output.")


FILE = Flags(
    "Reading files",
    flag("id", "COLUMN", "The column that names the animal, or 'filename'."),
    flag("encoding", "NAME", "The text's encoding, such as cp1250."),
    flag("separator", "CHAR", "The character between cells, or 'tab' or 'space'."),
    flag("decimal", "MARK", "The decimal mark: . or ,"),
    flag("sheet", "NAME", "The sheet, layer or R object, by name or by position from 1."),
)
TRACKS = Flags(
    "Reading tracks",
    flag("time", "COLUMNS", "The column of times, or several: Date,Time."),
    flag("x", "COLUMN", "The column of longitude or easting."),
    flag("y", "COLUMN", "The column of latitude or northing."),
    flag("crs", "CRS", "What the coordinates are in, such as EPSG:32632, or 'none' for a plane."),
    flag("timezone", "ZONE", "The zone of times that state none, such as Europe/Rome. [default: UTC]"),
    flag("time-format", "FORMAT", "Such as '%d/%m/%Y %H:%M', or excel, unix, seconds, minutes, hours, days."),
    flag("date-order", "ORDER", "dmy, mdy or ymd, for dates that cannot settle it."),
    flag("max-speed", "SPEED", "Drop fixes that imply a faster move: m/s, or such as '5 km/h'."),
    flag("deployments", "FILE", "Keep only fixes within these windows: a table of id, start and end."),
)
STEPS = Flags(
    "Steps",
    flag("interval", "TIME", "A step's duration, such as 2h. [default: the commonest]"),
    flag("tolerance", "TIME", "How far a duration may be from the interval. [default: 10%]"),
    flag("min-length", "METRES", "Leave out shorter steps, as GPS noise.", type=float),
)
HABITAT = Flags(
    "Habitat",
    flag("raster", "NAME=PATH", "A layer; 'ndvi=ndvi/*.tif' is a time series. Repeatable.", multiple=True),
    flag("distance-to", "NAME=PATH", "A layer of distance to vector features. Repeatable.", multiple=True),
    flag("categorical", "NAME", "A layer, or a table's column, of class codes. Repeatable.", multiple=True),
    click.Option(
        ["--class", "classes"],
        metavar="NAME.CLASS=CODES",
        help="Name or merge classes: cover.forest=23,24,25. The first is the reference. Repeatable.",
        multiple=True,
    ),
    flag(
        "layer",
        "NAME.OPTION=VALUE",
        "A layer's band, crs, nodata, scale, offset, categorical, classes (a legend file), other, reference, "
        "interpolation, times or tolerance: cover.other=open. Repeatable.",
        multiple=True,
    ),
)
TABLE = Flags(
    "Reading a used/available table in place of tracks",
    flag("table", None, "The file is such a table. The flags below imply it.", is_flag=True, default=None),
    flag("stratum", "COLUMN", "The column that names a step. Repeatable.", multiple=True),
    flag("used", "COLUMN", "The column that is true in each stratum's used row."),
    flag("step-length", "COLUMN", "The column of lengths, in metres."),
    flag("turn-angle", "COLUMN", "The column of turns, in radians."),
    flag("log-h", "COLUMN", "The column of the log density that the points were drawn from."),
    flag("sequence", "COLUMN", "For --states: the steps' numbers, or their start times with --interval."),
)
