"""Independent draws from a proposal h (Michelot et al. 2024, Equations 6 and 7).

With n points and h as a density in (L, α), the weights of `rule` are

    aₖ = (1 − F(min_length)) / (n h(Lₖ, αₖ))

where F is the CDF of the proposal's lengths, which are drawn above `min_length` by inverting it.
"""

import functools

import numpy as np

from ssfbayes.errors import InputError, warn
from ssfbayes.strata.methods.rule import Nodes, Request, Rule, step_name
from ssfbayes.strata.proposals.defaults import default_points, default_reach
from ssfbayes.strata.proposals.proposal import Proposal
from ssfbayes.strata.proposals.quantiles import Marginal

_WEIGHTLESS = 100.0  # a log density high enough that its point counts for nothing


class Importance(Rule):
    options = frozenset({"proposal"})
    random = True
    proposal: Proposal

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.width = request.n_points or default_points(len(request.table))
        self.proposal = self.choose_proposal()
        self.cut_off = np.zeros_like(self.length)  # the share of the proposal that min_length cuts off
        if request.min_length and self.proposal._families["step"]:
            self.cut_off = self.step.cdf(np.full_like(self.length, request.min_length))
        if self.cut_off.max() > 0.999:
            raise InputError(
                f"Nearly all of the proposal's steps are shorter than min_length, {request.min_length:g} m. "
                "Raise its step_mean, or leave proposal= out."
            )
        if not self.proposal._empirical:
            self.check_support()
            self.check_reach()

    def choose_proposal(self) -> Proposal:
        table = self.request.table
        proposal = self.request.proposal or default_reach(table).proposal(table)
        if proposal._empirical:
            raise InputError(
                "An empirical proposal has no density to weight points by. Use it with method='kernel', "
                "or name families, as in ssf.Proposal('gamma', 'von_mises')."
            )
        return proposal._resolve(table)

    @functools.cached_property
    def step(self) -> Marginal:
        return self.proposal._marginal("step")

    @functools.cached_property
    def turn(self) -> Marginal:
        return self.proposal._marginal("turn")

    def quantiles(self, kind: str, u: np.ndarray, rows: slice) -> np.ndarray:
        """The lengths (`kind` is "step") or the angles ("turn") at probabilities `u[step, point]`."""
        return (self.step if kind == "step" else self.turn).ppf(u, rows)

    def check_support(self) -> None:
        log_h = self.step.log_density(self.length) + self.turn.log_density(self.angle)
        if len(bad := np.flatnonzero(~np.isfinite(log_h))):
            raise InputError(
                f"The proposal has no density at {len(bad):,} observed steps, such as "
                f"{step_name(self.request.table, bad[0])}. Use one that covers them, or leave proposal= out."
            )

    def check_reach(self) -> None:
        if len(far := np.flatnonzero(self.step.cdf(self.length) > 1 - 1e-10)):
            worst = far[self.length[far].argmax()]
            warn(
                f"{len(far):,} observed steps are far beyond the proposal's reach, such as "
                f"{step_name(self.request.table, worst)} ({self.length[worst, 0]:,.0f} m). A model with a "
                "heavier tail will get too low a likelihood. Widen the proposal, or leave proposal= out.",
                code="beyond-proposal",
            )

    def nodes(self, rows: slice) -> Nodes:
        u, v = self.uniforms(rows)
        cut_off = self.cut_off[rows]
        length = self.quantiles("step", cut_off + (1 - cut_off) * u, rows)
        length, angle = self.as_stored(length, self.quantiles("turn", v, rows), rows)
        if self.proposal._empirical:
            return Nodes(length, angle, None, self.width)
        log_h = self.step.log_density(length, rows) + self.turn.log_density(angle, rows)
        # Rounding can put a point just past the edge of a bounded proposal, where 1 / h is infinite.
        log_h = np.where(log_h == -np.inf, _WEIGHTLESS, log_h)
        return Nodes(length, angle, np.log((1 - cut_off) / self.width) - log_h, self.width)
