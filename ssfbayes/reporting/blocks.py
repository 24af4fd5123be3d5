"""What a report is built from. Each holds plain text, which the template escapes."""

import base64
import io
import math
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ssfbayes.errors import DataWarning, FitWarning, InputError
from ssfbayes.plots import style
from ssfbayes.plots.style import Panel

_WIDTH = 9.4  # inches of figure that fill the page's width
_RC: Any = {  # matplotlib's type for these differs between its versions
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.titlesize": "medium",
    "figure.constrained_layout.hspace": 0.07,
    "figure.constrained_layout.wspace": 0.05,
    "svg.fonttype": "none",  # the browser has glyphs for more scripts than matplotlib's font
    "svg.hashsalt": "ssfbayes",
}


@dataclass(frozen=True)
class Text:
    text: str
    css_class: str = "plain"  # or "note", "warning" or "missing"
    kind: ClassVar[str] = "text"


@dataclass(frozen=True)
class Table:
    """A row that is one string is a subheading. `css_classes` has one class for each column."""

    header: Sequence[str]
    rows: Sequence[Sequence[str] | str]
    css_classes: Sequence[str]
    kind: ClassVar[str] = "table"


@dataclass(frozen=True)
class Figure:
    source: str
    name: str
    caption: str
    width: int  # per cent of the page's
    kind: ClassVar[str] = "figure"


Block = Text | Table | Figure


@dataclass
class Section:
    title: str
    blocks: list[Block] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)  # errors that no input explains

    def add(self, *blocks: Block) -> None:
        self.blocks += blocks

    @contextmanager
    def part(self, name: str, ignore: Collection[str] = ()) -> Iterator[None]:
        """If the block fails, the page says why. Its warnings go there too, but for the codes in `ignore`."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                yield
            except InputError as error:
                self.add(Text(f"{name} could not be made. {error}", "missing"))
            except Exception as error:  # one broken figure must not cost the user the page
                message = f"{name} could not be made, because of {type(error).__name__}: {error}"
                self.add(Text(message, "missing"))
                self.failures.append(message)
        for one in caught:
            if not isinstance(one.message, DataWarning | FitWarning):
                warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
                continue
            text = Text(str(one.message), "warning")
            if one.message.code not in ignore and text not in self.blocks:
                self.add(text)


def figure(
    draw: Callable[[np.ndarray], object],
    name: str,
    caption: str,
    count: int = 1,
    size: tuple[float, float] = (3.1, 2.6),
) -> Figure:
    """`draw` gets `count` axes. The figure is no concern of pyplot, nor of the user's own style."""
    import matplotlib as mpl
    from matplotlib import figure as figures
    from matplotlib import style as styles

    with styles.context("default"), mpl.rc_context(_RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        canvas, file = figures.Figure(layout=style.LAYOUT), io.BytesIO()
        draw(style.panels(canvas, count, size, max(1, int(_WIDTH / size[0]))))
        nothing = dict.fromkeys(["Date", "Creator", "Format", "Type"])
        # A map's shape is the data's, so the space around it is cropped.
        crop = "tight" if canvas.axes[0].get_aspect() != "auto" else None
        canvas.savefig(file, format="svg", dpi=130, metadata=nothing, bbox_inches=crop, pad_inches=0.05)
    points = float(re.findall(rb'<svg [^>]*?width="([\d.]+)pt"', file.getvalue())[0])
    source = "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()
    return Figure(source, name, caption, min(100, round(100 * points / 72 / _WIDTH)))


def panel_figure(
    drawers: Sequence[Panel], name: str, caption: str, size: tuple[float, float] = (3.1, 2.6)
) -> list[Figure]:
    """Figures of at most six panels, so that each fits on a printed page. The last has the caption."""
    found = []
    for first in range(0, len(drawers), 6):
        some = drawers[first : first + 6]

        def draw(axes: np.ndarray, some: Sequence[Panel] = some) -> None:
            for one, ax in zip(some, axes, strict=True):
                one(ax)

        found.append(figure(draw, name, caption * (first + 6 >= len(drawers)), len(some), size))
    return found


def rounded(value: float, error: float = math.nan) -> str:
    """To the second digit of its error; without one, to three digits."""
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞" if value > 0 else "−∞"
    last = error / 10 if 0 < error < math.inf else abs(value) / 100 or 1
    decimals = max(0, -math.floor(math.log10(last)))
    if decimals > 7 or abs(value) >= 1e9:
        return f"{value:.3g}".replace("-", "−")
    return f"{round(value, decimals) + 0:,.{decimals}f}".replace("-", "−")


def in_words(items: Sequence[str], most: int = 6, conjunction: str = "and") -> str:
    items = [*items[:most], f"{len(items) - most} more"] if len(items) > most + 1 else list(items)
    return f" {conjunction} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
