"""Points drawn uniformly over a disc about the step's start (Michelot et al. 2024, Equation 5).

With n points on an area A, the weights of `rule` are aₖ = A / (n Lₖ).
"""

import math

import numpy as np

from ssfbayes.errors import InputError
from ssfbayes.strata.methods.rule import Nodes, Request, Rule, step_name

N_POINTS = 1000  # most of a disc is far from where animals go, so it needs many more than a proposal
_MARGIN = 1.25  # a disc that ends at the longest step cuts off enough of the kernel to bias its mean


class OnDisc(Rule):
    """A rule whose integral runs from the minimum length out to a radius."""

    options = frozenset({"radius"})
    radius: float

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        row = int(self.length.argmax())
        longest = float(self.length[row, 0])
        self.radius = request.radius or _MARGIN * longest
        if self.radius < longest * (1 - 1e-9):
            raise InputError(
                f"radius={self.radius:g} is too small for {np.sum(self.length > self.radius):,} observed "
                f"steps. The longest is {step_name(request.table, row)}, of {longest:,.6g} m. "
                f"Use radius={math.ceil(longest)} or more, or leave it out."
            )
        self.area = np.pi * (self.radius**2 - request.min_length**2)
        if self.area <= 0:
            raise InputError(f"radius must be more than min_length, {request.min_length:g} m.")


class Uniform(OnDisc):
    random = True

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.width = request.n_points or N_POINTS

    def nodes(self, rows: slice) -> Nodes:
        u, v = self.uniforms(rows)
        length = np.sqrt(self.radius**2 - u * self.area / np.pi)
        length, angle = self.as_stored(length, (v - 0.5) * 2 * np.pi, rows)
        return Nodes(length, angle, np.log(self.area / self.width / length), self.width)
