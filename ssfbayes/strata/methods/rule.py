"""What every integration method is given, and what it gives back.

Each method approximates a step's integral I = ∫ w(z) φ(z) dz (Michelot et al. 2024, Equation 2) by a sum
over points k, which are held as a length L and a turning angle α:

    I ≈ Σₖ aₖ w(zₖ) f(Lₖ, αₖ)

Here f = L φ is the kernel's density in (L, α), since dz = L dL dα. A method gives L, α and log a as
[steps, points] arrays. Point 0 is the observed one.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
import pyproj

from ssfbayes.habitat import Habitat
from ssfbayes.strata.proposals.proposal import Proposal


@dataclass(frozen=True)
class Request:
    """The steps, and the user's choices. None asks for the method's default."""

    table: pd.DataFrame
    crs: pyproj.CRS | None
    habitat: Habitat | None
    min_length: float
    n_points: int | None
    proposal: Proposal | None
    radius: float | None
    rng: np.random.Generator


class Nodes(NamedTuple):
    """[steps, points] arrays, with the observed point first. Weights are in (length, angle) space."""

    length: np.ndarray
    angle: np.ndarray
    log_weight: np.ndarray | None
    sizes: np.ndarray | int  # columns beyond a step's size are padding


class Rule:
    """A way to place points about each step."""

    options: ClassVar[frozenset[str]]  # which of proposal and radius it takes
    random: ClassVar[bool] = False
    width: int  # no step has more points than this
    proposal: Proposal | None = None
    radius: float | None = None

    def __init__(self, request: Request) -> None:
        self.request = request
        self.length = request.table["step_length"].to_numpy(float)[:, None]
        self.angle = request.table["turn_angle"].to_numpy(float)[:, None]

    def nodes(self, rows: slice) -> Nodes:
        raise NotImplementedError

    def uniforms(self, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """Independent points of the unit square, the same however the steps are cut into chunks."""
        u = self.request.rng.random((rows.stop - rows.start, 2, self.width))
        return u[:, 0], u[:, 1]

    def as_stored(self, length: np.ndarray, angle: np.ndarray, rows: slice) -> tuple[np.ndarray, np.ndarray]:
        """Round to float32 before weights and covariates are found, and put the observed point first."""
        length = np.clip(length, max(_ceiling32(self.request.min_length), 1e-30), 1e30)
        angle = np.clip(angle, -_PI32, _PI32)
        length, angle = length.astype(np.float32).astype(float), angle.astype(np.float32).astype(float)
        length[:, :1], angle[:, :1] = self.length[rows], self.angle[rows]
        return length, angle


_PI32 = float(np.nextafter(np.float32(np.pi), np.float32(0)))  # float32 rounds π itself up


def _ceiling32(value: float) -> float:
    return float(np.nextafter(np.float32(value), np.float32(np.inf)))


def step_name(table: pd.DataFrame, row: int) -> str:
    return f"the step of {table['id'].iloc[row]!r} at {table['start_time'].iloc[row]:%Y-%m-%d %H:%M} UTC"
