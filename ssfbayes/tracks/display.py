"""The shared parts of what Tracks and Steps print."""

import textwrap
from collections.abc import Iterable, Mapping

from ssfbayes.errors import listing


def counted(n: int, one: str, many: str = "") -> str:
    return f"{n:,} {one if n == 1 else many or one + 's'}"


def reasons(dropped: Mapping[str, int]) -> str:
    return "; ".join(f"{reason}: {count:,}" for reason, count in dropped.items()) or "none"


def rates_text(rates: Mapping[str, str]) -> str:
    """Each fix rate with the animals that have it."""
    animals: dict[str, list[str]] = {}
    for animal, rate in rates.items():
        animals.setdefault(rate, []).append(animal)
    return "; ".join(f"{rate} for {listing(names, 6)}" for rate, names in list(animals.items())[:12])


def block(title: str, fields: Mapping[str, str], body: Iterable[str], notes: Iterable[str]) -> str:
    def wrapped(text: str, first: str) -> str:
        return textwrap.fill(
            text, 110, initial_indent=first, subsequent_indent="    ", break_on_hyphens=False
        )

    lines = [title, *(wrapped(f"{name}: {text}", "  ") for name, text in fields.items())]
    return "\n".join([*lines, *(f"  {line}" for line in body), *(wrapped(note, "  - ") for note in notes)])
