"""What all plots share: colours, axes, and labels that stay text."""

import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Final, TypedDict, Union

import numpy as np
from pyproj import CRS

from ssfbayes.errors import InputError
from ssfbayes.strata.data import StrataData

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.colorbar import Colorbar
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage
    from matplotlib.legend import Legend

AxesLike = Union["Axes", Sequence["Axes"], np.ndarray]  # one for each panel
Panel = Callable[["Axes"], object]  # draws one panel of a figure
LegendEntry = tuple[Union["Artist", tuple["Artist", ...]], str]

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000")
BLUE, RED = COLOURS[:2]
GREY, PALE = "#555555", "#D4D4D4"
LAYOUT: Final = "compressed"  # which keeps a colour bar as long as its map
_DASHES = ("-", "--", ":", "-.")
MARKERS = dict(zip(_DASHES, "os^D", strict=True))  # what stands for a dash where there are only points
_LONGEST_LABEL = 60


class LineStyle(TypedDict):
    color: str
    linestyle: str


def line_style(index: int) -> LineStyle:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index // len(COLOURS) % 4]}


def state_style(state: int | None, index: int = 0, count: int = 1) -> LineStyle:
    """For a state, or for all together, under one of `count` sets of conditions.

    A state has the same colour in every plot, unless there are too many conditions to tell apart by dashes.
    """
    if count <= len(_DASHES):
        return {
            "color": "black" if state is None else line_style(state)["color"],
            "linestyle": _DASHES[index],
        }
    return {
        "color": line_style(index)["color"],
        "linestyle": _DASHES[0 if state is None else (state + 1) % 4],
    }


def plain(text: object, most: int = _LONGEST_LABEL) -> str:
    """A user's text as a label: never mathematics, and with nothing that would break an SVG."""
    text = re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", str(text))
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")


def length_unit(strata: StrataData) -> str:
    return "map units" if strata.made and strata.crs is None else "m"


def axis_label(name: str, strata: StrataData) -> str:
    """A layer's units are not known, so it has only its name."""
    if name == "step_length":
        return f"Step length ({length_unit(strata)})"
    return "Turning angle (radians)" if name == "turn_angle" else plain(name)


def angle_ticks(ax: "Axes") -> None:
    ax.set_xticks(np.pi * np.linspace(-1, 1, 5), ["−π", "−π/2", "0", "π/2", "π"])
    ax.set_xlim(-np.pi, np.pi)


def legend(ax: "Axes", entries: Sequence[LegendEntry], **options: Any) -> "Legend":
    """Labels are set afterwards, since matplotlib may leave out one that starts with an underscore."""
    options = {"frameon": False, "fontsize": "small", **options}
    box = ax.legend([handle for handle, _ in entries], ["x"] * len(entries), **options)
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set_text(label)
    return box


def one_axes(ax: AxesLike | None, size: tuple[float, float] = (5.5, 3.8)) -> "Axes":
    return some_axes(ax, 1, size)[0]


def some_axes(
    ax: AxesLike | None, count: int, size: tuple[float, float] = (3.4, 2.9), across: int = 3
) -> np.ndarray:
    """The user's axes as a flat array, or a new figure's. `size` is one panel's, in inches."""
    from matplotlib.axes import Axes

    if ax is None:
        import matplotlib.pyplot as plt

        return panels(plt.figure(layout=LAYOUT), count, size, across)
    axes = np.ravel(np.asarray(ax, object))
    if len(axes) != count or not all(isinstance(one, Axes) for one in axes):
        raise InputError(f"ax must be {count} matplotlib Axes, one for each panel, or None for a new figure.")
    return axes


def panels(figure: "Figure", count: int, size: tuple[float, float], across: int) -> np.ndarray:
    rows = -(-count // across)
    across = -(-count // rows)
    figure.set_size_inches(size[0] * across, size[1] * rows)
    axes = figure.subplots(rows, across, squeeze=False).ravel()
    for spare in axes[count:]:
        spare.remove()
    for one in axes[:count]:
        one.spines[["top", "right"]].set_visible(False)
    return axes[:count]


def map_axes(ax: "Axes", crs: CRS | None, extent: Sequence[float]) -> None:
    """The data stay in the CRS's own units, so that users can draw on top; only the ticks are in km."""
    left, right, bottom, top = extent
    ax.set(xlim=(left, right), ylim=(bottom, top), aspect=1)
    ax.locator_params(nbins=5, steps=[1, 2, 5, 10])
    ax.spines[:].set_visible(True)
    unit = "map units" if crs is None else crs.axis_info[0].unit_name
    per_tick = 1000 if unit == "metre" else 1
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(lambda value, _: f"{value / per_tick + 0:,.9g}".replace("-", "−"))
    if crs is not None and crs.is_geographic:
        ax.set(xlabel="Longitude (°)", ylabel="Latitude (°)")
        ax.set_aspect(1 / np.cos(np.radians((bottom + top) / 2)))
    else:
        unit = "km" if unit == "metre" else unit
        ax.set(xlabel=f"Easting ({unit})", ylabel=f"Northing ({unit})")


def colour_bar(
    ax: "Axes", image: "AxesImage", label: str, *, below: bool = False, extend: str = "neither"
) -> "Colorbar":
    if below:
        return ax.figure.colorbar(image, ax=ax, label=label, extend=extend, location="bottom", aspect=18)
    return ax.figure.colorbar(image, ax=ax, label=label, extend=extend, aspect=25, pad=0.03)
