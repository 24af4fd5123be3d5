"""The likelihood of strata that are spread over a cluster. A gradient sends only coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ssfbayes.errors import InputError
from ssfbayes.likelihood.base import Likelihood
from ssfbayes.machine import cluster
from ssfbayes.strata.data import StrataData
from ssfbayes.strata.remote import RemoteStrata
from ssfbayes.terms.design import Design
from ssfbayes.terms.grouping import Units
from ssfbayes.terms.survey import Survey


def on_workers(strata: StrataData) -> bool:
    return isinstance(strata, RemoteStrata) and strata.on_workers


def require_local(strata: StrataData, client: Any) -> None:
    """Independent fits each need all the points on one worker."""
    if client is not None and on_workers(strata):
        raise InputError(
            "These strata are spread over a cluster, so each fit already uses all its workers. "
            "Leave out client=."
        )


def survey(design: Design, strata: Any) -> Survey:
    futures = [cluster.submit(strata.client, _survey, design, share) for _, share in strata.shares]
    first, *rest = strata.client.gather(futures)
    return sum(rest, first)


def _survey(design: Design, share: cluster.Heavy) -> Survey:
    return Survey.of(design, share.value[0])


@dataclass(frozen=True, eq=False)
class RemoteLikelihood:
    """A `Likelihood`. Dask makes a lost share again on another worker, from the steps and the habitat."""

    client: Any
    rows: tuple[slice, ...]
    units: tuple[np.ndarray, ...]  # those that each share holds
    parts: tuple[Any, ...]  # futures of the shares' likelihoods

    @classmethod
    def of(
        cls,
        make: Callable[..., Likelihood],
        design: Design,
        strata: Any,
        units: Units,
        directions: np.ndarray,
    ) -> "RemoteLikelihood":
        held, parts = [], []
        for rows, share in strata.shares:
            own, of_step = np.unique(units.of_step[rows], return_inverse=True)
            arguments = make, design, share, Units(of_step, units.levels[own]), directions
            held.append(own)
            parts.append(cluster.submit(strata.client, _pack, *arguments))
        return cls(strata.client, tuple(rows for rows, _ in strata.shares), tuple(held), tuple(parts))

    def _ask(self, function: Callable[..., Any], coefficients: np.ndarray) -> list:
        if self.client.status != "running":
            raise InputError(
                "The cluster that held these strata is closed. Make them again with a new client."
            )
        pairs = zip(self.parts, self.units, strict=True)
        return self.client.gather(
            [self.client.submit(function, p, coefficients[u], pure=False) for p, u in pairs]
        )

    def __call__(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradient = np.zeros(len(coefficients)), np.zeros(coefficients.shape)
        for own, (value, slopes) in zip(self.units, self._ask(_gradient, coefficients), strict=True):
            values[own] += value
            gradient[own] += slopes
        return values, np.where(np.isfinite(values)[:, None], gradient, 0)

    def pointwise(self, coefficients: np.ndarray) -> np.ndarray:
        return np.concatenate(self._ask(_pointwise, coefficients))

    def weighted(self, weights: np.ndarray) -> "RemoteLikelihood":
        pairs = zip(self.parts, self.rows, strict=True)
        return replace(
            self, parts=tuple(cluster.submit(self.client, _weigh, p, weights[r]) for p, r in pairs)
        )

    def threaded(self, threads: int) -> "RemoteLikelihood":
        return self


def _pack(make: Callable[..., Likelihood], design: Design, share: Any, units: Units, directions: Any) -> Any:
    strata = share.value[0]
    likelihood = make(design, strata, units, directions).threaded(cluster.worker_threads())
    return cluster.Heavy(likelihood, 4 * strata.in_region.size * (1 + design.size))


def _gradient(part: Any, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return part.value(coefficients)


def _pointwise(part: Any, coefficients: np.ndarray) -> np.ndarray:
    return part.value.pointwise(coefficients)


def _weigh(part: Any, weights: np.ndarray) -> Any:
    return cluster.Heavy(part.value.weighted(weights), part.nbytes)  # Dask cannot know what is shared
