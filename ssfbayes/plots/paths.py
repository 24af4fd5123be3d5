"""A map of tracks over habitat."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pyproj import CRS

from ssfbayes.errors import InputError, checks_keywords, unknown
from ssfbayes.factor import Factor, label
from ssfbayes.habitat import Habitat
from ssfbayes.habitat.sources.series import Series
from ssfbayes.inference.results.fit import Fit
from ssfbayes.inference.results.public import Estimate, Posterior, fit_of
from ssfbayes.plots import style
from ssfbayes.prediction.decoding import states_design
from ssfbayes.prediction.subjects import Animals, as_list
from ssfbayes.tracks import Tracks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELLS = 400
# Paul Tol's light scheme, which is safe for colour-blind readers and stays behind dark lines.
_CLASSES = ("#EEDD88", "#44BB99", "#99DDFF", "#FFAABB", "#BBCC33", "#77AADD", "#EE8866", "#AAAA00")


@checks_keywords
def plot_tracks(
    source: Estimate | Posterior | Tracks,
    layer: str | None = None,
    *,
    habitat: Habitat | None = None,
    animal: Animals | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Map tracks over a habitat layer. The axes' data are in the CRS of the fit's strata, or of the tracks.

    Parameters
    ----------
    source : Estimate, Posterior or Tracks
        A fit shows the steps that it used.
    layer : str, optional
        The default is the first continuous layer, or else the first. A time series is shown at the
        tracks' median time.
    habitat : Habitat, optional
        The default is the fit's. With none, the tracks are drawn alone.
    animal : str or list of str, optional
        The default is all. Up to seven have a colour each, and a legend.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ssf.plot_tracks(fit, "cover").get_xlabel()
    'Easting (km)'
    >>> ax = ssf.plot_tracks(tracks, habitat=habitat)
    """
    if isinstance(source, Estimate | Posterior):
        fit = fit_of(source)
        fixes, crs = fixes_of(fit), fit.strata.crs
        habitat = fit.strata.habitat if habitat is None else habitat
    elif isinstance(source, Tracks):
        fixes, crs = source.to_frame(), source.crs
    else:
        raise InputError(f"plot_tracks() takes a fit or Tracks first, not {type(source).__name__}.")
    return _map(ax, _of_animals(fixes, animal), crs, habitat, layer, "id")


@checks_keywords
def plot_states(
    fit: Estimate | Posterior,
    layer: str | None = None,
    *,
    habitat: Habitat | None = None,
    animal: Animals | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Map the steps, each in the colour of the state that `decode` gives it. Slower states lie on top.

    Parameters
    ----------
    fit : Estimate or Posterior
        Of a model with states.
    layer, habitat, animal, ax
        As for `plot_tracks`.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> two = ssf.Model("forage", states=2).find_map(strata)
    >>> [text.get_text() for text in ssf.plot_states(two, animal="sim1").get_legend().get_texts()]
    ['slow', 'fast']
    """
    fitted = fit_of(fit, "plot_states")
    states_design(fitted, "plot_states")
    fixes = _of_animals(decoded_fixes(fitted), animal)
    habitat = fitted.strata.habitat if habitat is None else habitat
    return _map(ax, fixes, fitted.strata.crs, habitat, layer, "state")


def _map(
    ax: "Axes | None",
    fixes: pd.DataFrame,
    crs: CRS | None,
    habitat: Habitat | None,
    layer: str | None,
    by: str,
) -> "Axes":
    if habitat is not None and not isinstance(habitat, Habitat):
        raise InputError(f"habitat must be a Habitat, not {type(habitat).__name__}.")
    if habitat is None and layer is not None:
        raise InputError(f"There is no habitat to take the layer {layer!r} from. Give habitat=.")
    if habitat is not None and layer is not None and layer not in habitat.names:
        raise unknown("layer", layer, habitat.names)
    ax = style.one_axes(ax, (6.4, 5.2))
    draw_tracks(ax, fixes, crs, habitat, layer, by)
    return ax


def decoded_fixes(fit: Fit) -> pd.DataFrame:
    """Those of `fixes_of`, with each step's `state`."""
    fixes, codes = fixes_of(fit), fit.smoother().viterbi().repeat(3)
    return fixes.assign(state=pd.Categorical.from_codes(codes, pd.Index(fit.model.states)))


def fixes_of(fit: Fit) -> pd.DataFrame:
    """Each step's start and end, and then a gap."""
    if not fit.strata.made:
        raise InputError("These strata were read from a table, so the fit holds no tracks to map.")
    table = fit.strata.table
    gap = np.full(len(table), np.nan)
    xy = {a: np.column_stack([table[f"{a}_start"], table[f"{a}_end"], gap]).ravel() for a in "xy"}
    return pd.DataFrame(
        {"id": table["id"].array.repeat(3), "time": table["start_time"].array.repeat(3), **xy}
    )


def _of_animals(fixes: pd.DataFrame, animal: Animals | None) -> pd.DataFrame:
    if animal is None:
        return fixes
    ids = fixes["id"].astype(str)
    names = [label(one) for one in as_list(animal)]
    for name in names or [""]:
        if not (ids == name).any():
            raise unknown("animal", name, ids.unique())
    return fixes[ids.isin(names)]


def draw_tracks(
    ax: "Axes",
    fixes: pd.DataFrame,
    crs: CRS | None,
    habitat: Habitat | None,
    layer: str | None,
    by: str = "id",
) -> None:
    """With a colour for each "id", or for each "state"."""
    low, high = fixes[["x", "y"]].min().to_numpy(), fixes[["x", "y"]].max().to_numpy()
    longest = (high - low).max() or 1e-3
    half = np.maximum(0.54 * (high - low), 0.36 * longest)  # a thin strip of map would show no habitat
    (left, bottom), (right, top) = (low + high) / 2 - half, (low + high) / 2 + half
    extent = left, right, bottom, top
    entries = _draw_states(ax, fixes) if by == "state" else _draw_animals(ax, fixes)
    classes = [] if habitat is None else _background(ax, habitat, layer, crs, extent, fixes["time"].median())
    style.map_axes(ax, crs or (habitat.crs if habitat else None), extent)
    if entries := entries + classes:
        place: dict[str, object] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
        if not classes:
            place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": min(len(entries), 4)}
        for line in style.legend(ax, entries, **place).get_lines():
            line.set_linewidth(2.5)


def _draw_animals(ax: "Axes", fixes: pd.DataFrame) -> list[style.LegendEntry]:
    animals = fixes.groupby("id", sort=False, observed=True)
    entries = [_draw_path(ax, own, name, index, 0.7) for index, (name, own) in enumerate(animals)]
    return entries if 1 < len(entries) <= len(style.COLOURS) else []


def _draw_states(ax: "Axes", fixes: pd.DataFrame) -> list[style.LegendEntry]:
    """Slower states come last and thicker, or their short steps would not show."""
    states = list(enumerate(fixes["state"].cat.categories))
    return [
        _draw_path(ax, fixes[fixes["state"] == name], name, number, width, solid_capstyle="round")
        for (number, name), width in zip(states[::-1], np.linspace(0.6, 1.3, len(states)), strict=True)
    ][::-1]


def _draw_path(
    ax: "Axes", fixes: pd.DataFrame, name: object, number: int, width: float, **options: Any
) -> style.LegendEntry:
    colour = style.line_style(number)["color"]
    # Rasterised, since a vector file of every step is large and slow to open.
    (line,) = ax.plot(fixes["x"], fixes["y"], color=colour, linewidth=width, rasterized=True, **options)
    return line, style.plain(name, 24)


def _background(
    ax: "Axes",
    habitat: Habitat,
    layer: str | None,
    crs: CRS | None,
    extent: tuple[float, float, float, float],
    time: pd.Timestamp,
) -> list[style.LegendEntry]:
    """Draws the layer, and gives the legend's entries for its classes."""
    from matplotlib import colors, patches

    if layer is None:
        layer = min(habitat.names, key=lambda name: name in habitat.categorical)
    centres = (np.arange(_CELLS) + 0.5) / _CELLS
    x, y = np.meshgrid(*(a + (b - a) * centres for a, b in (extent[:2], extent[2:])))
    values = habitat._sample(x, y, crs, time, [layer])[layer]
    name = style.plain(layer, 30)
    if isinstance(habitat._covariate(layer).source, Series):
        name += f" on {time:%Y-%m-%d}"
    draw = partial(ax.imshow, origin="lower", extent=extent, zorder=0)
    if not isinstance(values, Factor):
        greys = colors.LinearSegmentedColormap.from_list("pale", ["#FAFAFA", "#9A9A9A"])
        style.colour_bar(ax, draw(values, greys), name)
        return []
    counts = np.bincount(values.codes[values.codes >= 0], minlength=len(values.levels))
    commonest = [code for code in np.argsort(-counts, kind="stable")[: len(_CLASSES)] if counts[code]]
    palette = np.array([*[colors.to_rgba(style.PALE, 0.6)] * len(counts), (0, 0, 0, 0)])
    for code, colour in zip(commonest, _CLASSES, strict=False):
        palette[code] = colors.to_rgba(colour, 0.4)
    draw(palette[values.codes], interpolation="nearest")
    labels = [(palette[code], style.plain(values.levels[code], 24)) for code in sorted(commonest)]
    labels += [(colors.to_rgba(style.PALE, 0.6), "other")] * bool(np.count_nonzero(counts) > len(commonest))
    return [(patches.Patch(facecolor=colour), f"{name}: {text}") for colour, text in labels]
