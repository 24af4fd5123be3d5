"""What every sampler is given, and what it gives back."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import pymc as pm

SAVE_EVERY = 30.0  # seconds, or ten times what a save takes
Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Settings:
    draws: int = 1000
    tune: int = 300
    chains: int = 4
    cores: int = 1
    seed: int = 0
    target_accept: float = 0.8
    sampler: str = "nutpie"
    progress: bool = False
    checkpoint: Path | None = None

    @property
    def at_once(self) -> int:
        return min(self.chains, self.cores)

    @property
    def threads(self) -> int:
        """Those that share each chain's gradient."""
        return self.cores // self.at_once


class Chain(NamedTuple):
    """One chain's draws after warm-up. Every array has the draw first, and `stats` have ArviZ's names."""

    values: Arrays
    stats: Arrays
    warmup_gradients: int = 0

    @property
    def length(self) -> int:
        return len(self.stats["diverging"])

    def followed_by(self, other: "Chain") -> "Chain":
        values, stats = (joined([a, b], np.concatenate) for a, b in zip(self[:2], other[:2], strict=True))
        return Chain(values, stats, self.warmup_gradients + other.warmup_gradients)


Recipe = Callable[[], "pm.Model"]  # builds the model that `to_pymc` returns
Keep = Callable[[list[Chain]], None] | None  # is given the draws so far, from time to time
# After Ctrl-C, a runner returns the chains as far as they have come, which may be none.
Runner = Callable[[Recipe, Settings, Keep], list[Chain]]


def joined(parts: Sequence[Arrays], join: Callable, length: int | None = None) -> Arrays:
    """The arrays that all parts have, each cut to `length`."""
    names = [name for name in parts[0] if all(name in part for part in parts)]
    return {name: join([part[name][:length] for part in parts]) for name in names}


def common_length(chains: Sequence[Chain]) -> int:
    """Of unequal chains, the length that keeps the most draws when shorter ones are left out."""
    lengths = [chain.length for chain in chains]
    return max(lengths, key=lambda one: one * sum(other >= one for other in lengths))


def when_due(keep: Keep, so_far: Callable[[], list[Chain]]) -> Callable[[], None]:
    """A function to call often, which passes the draws to `keep` seldom."""
    due = time.monotonic() + SAVE_EVERY

    def perhaps_keep() -> None:
        nonlocal due
        if keep and (began := time.monotonic()) > due and (chains := so_far()):
            keep(chains)
            due = time.monotonic() + max(SAVE_EVERY, 10 * (time.monotonic() - began))

    return perhaps_keep
