"""The fused kernel, bound to its data."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ssfbayes.likelihood.fused import kernel
from ssfbayes.likelihood.fused.lanes import LANES
from ssfbayes.likelihood.fused.packing import Packed
from ssfbayes.likelihood.fused.reweighting import weighted_gradient
from ssfbayes.machine.cores import usable_cores

Pullback = Callable[[np.ndarray], np.ndarray]  # from weights[step] to the weighted gradient[unit, term]

_WORTH_A_THREAD = 200_000  # points; with fewer, waking a thread costs more than it saves
_NO_VALUES = np.empty((0, LANES))


@dataclass(frozen=True, eq=False)
class FusedLikelihood:
    """A `Likelihood` for exponential selection with the built-in families."""

    packed: Packed
    position: np.ndarray
    shape: tuple[int, int]
    threads: int = 1

    def __call__(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        totals = self._totals(self._checked(coefficients), _NO_VALUES)
        return kernel.by_unit(totals, self.packed.segments, self.packed.basis, len(coefficients))

    def pointwise(self, coefficients: np.ndarray) -> np.ndarray:
        values = np.empty((len(self.packed.points), LANES))
        self._totals(self._checked(coefficients), values)
        return values.ravel()[self.position]

    def step_gradients(self, coefficients: np.ndarray) -> np.ndarray:
        basis = self.packed.basis
        gradients = self._by_step(coefficients).reshape(1 + self.shape[1], -1)[1:, self.position].T
        gradients[:, : len(basis)] = gradients[:, : len(basis)] @ basis
        return gradients

    def pointwise_with_pullback(self, coefficients: np.ndarray) -> tuple[np.ndarray, Pullback]:
        """`pointwise`, and the gradient under any weights without another pass over the points."""
        by_step, packed = self._by_step(coefficients), self.packed

        def pullback(weights: np.ndarray) -> np.ndarray:
            return weighted_gradient(
                by_step, weights, self.position, packed.segments, packed.basis, self.shape[0]
            )

        return by_step.take(self.position), pullback

    def _by_step(self, coefficients: np.ndarray) -> np.ndarray:
        values = np.empty(((1 + self.shape[1]) * len(self.packed.points), LANES))
        self._totals(self._checked(coefficients), values)
        return values

    def weighted(self, weights: np.ndarray) -> "FusedLikelihood":
        steps = self.packed.steps.copy()
        steps[self.position // LANES, 0, self.position % LANES] = weights
        return replace(self, packed=self.packed._replace(steps=steps))

    def threaded(self, threads: int) -> "FusedLikelihood":
        points = self.packed.flags[:, :, 0].size * LANES
        return replace(self, threads=max(1, min(threads, points // _WORTH_A_THREAD)))

    def _checked(self, coefficients: np.ndarray) -> np.ndarray:
        if coefficients.shape != self.shape:  # the kernel checks no bounds
            raise ValueError(f"Expected coefficients of shape {self.shape}, not {coefficients.shape}.")
        return np.ascontiguousarray(coefficients, np.float64)

    def _totals(self, coefficients: np.ndarray, values: np.ndarray) -> np.ndarray:
        packed = self.packed
        totals = np.empty((len(packed.segments), self.shape[1] + 1))
        if self.threads == 1:
            kernel.sum_segments(coefficients, *packed, totals, values, kernel.workspace(self.shape[1]))
            return totals

        def run(share: slice) -> None:
            data = packed._replace(segments=packed.segments[share])
            kernel.sum_segments(coefficients, *data, totals[share], values, kernel.workspace(self.shape[1]))

        others = [_pool(os.getpid()).submit(run, share) for share in self._shares[1:]]
        run(self._shares[0])
        for other in others:
            other.result()
        return totals

    @cached_property
    def _shares(self) -> list[slice]:
        blocks = np.linspace(0, len(self.packed.points), self.threads + 1)
        edges = np.searchsorted(self.packed.segments[:, 1], blocks)
        return [slice(edges[i], edges[i + 1]) for i in range(self.threads)]


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for all chains. A forked process needs its own, since threads do not survive a fork."""
    return ThreadPoolExecutor(usable_cores(), thread_name_prefix="ssfbayes")
