"""Maps of w, of space use, and of where one step may end."""

from typing import TYPE_CHECKING

import numpy as np

from ssfbayes.crs import as_crs
from ssfbayes.errors import InputError, checks_keywords, unknown
from ssfbayes.inference.results.public import Estimate, Posterior
from ssfbayes.plots import style
from ssfbayes.plots.style import AxesLike
from ssfbayes.simulation.maps.redistribution import redistribution_kernel
from ssfbayes.simulation.maps.selection import selection_map

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

_LABELS = {
    "utilization": "Share of time in a cell (%)",
    "sd": "SD of the share of time (%)",
    "mcse": "Simulation error of the share of time (%)",
    "log_w": "log w, less its mean over the map",
    "log_w_sd": "SD of log w",
    "w": "Selection w (relative)",
    "phi": "Movement kernel φ (per m²)",
    "density": "Step density (per m²)",
    "density_sd": "SD of the step density (per m²)",
}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
KERNEL_PANEL = (3.1, 4.3)


@checks_keywords
def plot_map(
    source: "xr.Dataset | Estimate | Posterior",
    variable: str | None = None,
    *,
    state: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a map from `selection_map`, `utilization` or `redistribution_kernel`.

    The axes' data are in the map's CRS. Places outside the study region are grey.

    Parameters
    ----------
    source : xarray.Dataset, Estimate or Posterior
        A fit stands for its `selection_map`.
    variable : str, optional
        The default is `log_w`, `utilization` or `density`.
    state : str
        For a fit with states: the one to map.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> ssf.plot_map(ssf.selection_map(fit, resolution=500)).get_title()
    'Habitat selection w'
    """
    maps = selection_map(source, state=state) if isinstance(source, Estimate | Posterior) else source
    maps = _checked(maps, state, "plot_map")
    if variable is None:
        variable = next((name for name in ("utilization", "log_w", "density") if name in maps), None)
    if not isinstance(variable, str) or variable not in maps.data_vars:
        raise unknown("variable", variable, maps.data_vars, "this map")
    ax = style.one_axes(ax, (5.8, 4.6))
    _draw(ax, maps, variable)
    title = "Habitat selection w" if variable in ("w", "log_w", "log_w_sd") else "The next step"
    if (kind := maps.attrs.get("kind")) is not None:
        title = "Steady-state space use" if kind == "steady" else f"Space use over {maps.n_steps:,} steps"
    title += _in_state(maps)
    if (subject := maps.attrs.get("subject", "population")) != "population":
        title += f": {subject}"
    ax.set_title(style.plain(title + " (not converged)" * (not maps.attrs.get("converged", 1)), 80))
    return ax


@checks_keywords
def plot_redistribution_kernel(
    source: "xr.Dataset | Estimate | Posterior", *, state: str | None = None, ax: AxesLike | None = None
) -> np.ndarray:
    """Draw selection w, the movement kernel φ and their product, as in Figure 1 of Michelot et al. (2024).

    An arrow shows the direction in which the animal arrived.

    Parameters
    ----------
    source : xarray.Dataset, Estimate or Posterior
        The result of `redistribution_kernel`, or a fit for that function's defaults.
    state : str
        For a fit with states: the one in which the step is taken.
    ax : three matplotlib.axes.Axes, optional

    Returns
    -------
    numpy.ndarray of three matplotlib.axes.Axes

    Examples
    --------
    >>> w, phi, product = ssf.plot_redistribution_kernel(ssf.redistribution_kernel(fit, n_draws=10))
    """
    maps = redistribution_kernel(source, state=state) if isinstance(source, Estimate | Posterior) else source
    if not {"w", "phi", "density"} <= set(_checked(maps, state, "plot_redistribution_kernel")):
        raise InputError("This map is not from redistribution_kernel. Draw it with plot_map.")
    axes = style.some_axes(ax, 3, KERNEL_PANEL)
    titles = {
        "w": "Habitat selection, w" + style.plain(_in_state(maps)),
        "phi": "× movement, φ",
        "density": "= where the step ends",
    }
    for one, (name, title) in zip(axes, titles.items(), strict=True):
        _draw(one, maps, name, below=True)
        one.set_title(title)
        if name != "w":
            one.set_ylabel("")
            one.tick_params(labelleft=False)
    return axes


def _in_state(maps: "xr.Dataset") -> str:
    return f" ({maps.attrs['state']})" if "state" in maps.attrs else ""


def _checked(maps: object, state: str | None, function: str) -> "xr.Dataset":
    import xarray as xr

    if not isinstance(maps, xr.Dataset) or set(maps.dims) != {"x", "y"}:
        raise InputError(
            f"{function}() takes a fit, or the whole result of ssf.selection_map, ssf.utilization or "
            f"ssf.redistribution_kernel, not this {type(maps).__name__}."
        )
    if state is not None and state != maps.attrs.get("state"):
        raise InputError(
            f"This map was not made for the state {state!r}. Give state= to the function that makes it."
        )
    return maps


def _draw(ax: "Axes", maps: "xr.Dataset", name: str, below: bool = False) -> None:
    from matplotlib import colormaps, colors, ticker

    layer = maps[name].transpose("y", "x").sortby(["y", "x"])
    values = layer.to_numpy() * (100 if name in ("utilization", "sd", "mcse") else 1)
    known = values[np.isfinite(values)]
    if not known.size:
        raise InputError(f"The map of {name!r} has no values. Choose a place inside the study region.")
    norm: colors.Normalize
    palette = "viridis"
    if name == "log_w":
        # A few extreme cells would leave the rest one colour.
        reach = np.quantile(np.abs(known), 0.99) or np.abs(known).max() or 1
        norm, palette = colors.Normalize(-reach, reach), "BrBG"
    elif name in ("phi", "density"):
        # One scale for both, over the cells with nearly all the probability: φ may be infinite at the start.
        ordered = np.sort(np.nan_to_num(maps["density" if "density" in maps else name].to_numpy()), None)
        top = ordered[-1] or 1
        low = ordered[np.searchsorted(ordered.cumsum(), 0.005 * ordered.sum())]
        norm, values = colors.LogNorm(np.clip(low, top / 1e6, top / 100), top), np.maximum(values, 1e-300)
    elif name == "utilization":
        norm = colors.PowerNorm(0.5, 0, known.max() or 1)  # or a few busy cells would hide the rest
    else:
        norm = colors.Normalize(0, np.quantile(known, 0.995) or known.max() or 1)
    extent = [edge for axis in "xy" for edge in _edges(layer[axis].to_numpy(), maps)]
    image = ax.imshow(
        values,
        colormaps[palette].with_extremes(bad=style.PALE),
        norm,
        origin="lower",
        extent=(extent[0], extent[1], extent[2], extent[3]),
    )
    lowest, highest = image.get_clim()
    ends = ("neither", "min", "max", "both")[int(known.min() < lowest) + 2 * int(known.max() > highest)]
    bar = style.colour_bar(ax, image, _LABELS.get(name, style.plain(name)), below=below, extend=ends)
    if isinstance(norm, colors.LogNorm):
        bar.locator, bar.minorlocator = ticker.LogLocator(numticks=5), ticker.NullLocator()
        bar.formatter = ticker.FuncFormatter(
            lambda value, _: "10" + f"{np.log10(value):.0f}".translate(_RAISED)
        )
    else:
        bar.locator = ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
        bar.formatter = ticker.StrMethodFormatter("{x:.3g}")
    style.map_axes(ax, as_crs(maps.attrs.get("crs")), extent)
    if "heading" in maps.attrs:
        start, heading = np.array([maps.x_start, maps.y_start]), maps.heading
        tail = start - 0.2 * (extent[1] - extent[0]) * np.array([np.cos(heading), np.sin(heading)])
        arrow = {"arrowstyle": "simple", "facecolor": "white", "edgecolor": "black", "linewidth": 0.6}
        ax.annotate("", tuple(start), tuple(tail), arrowprops=arrow)


def _edges(centres: np.ndarray, maps: "xr.Dataset") -> tuple[float, float]:
    half = (centres[1] - centres[0] if len(centres) > 1 else maps.attrs.get("resolution", 1)) / 2
    return centres[0] - half, centres[-1] + half
