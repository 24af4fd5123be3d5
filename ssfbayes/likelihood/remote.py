"""The likelihood of strata that are spread over a cluster. A gradient sends only coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ssfbayes.errors import InputError
from ssfbayes.likelihood.base import Likelihood
from ssfbayes.machine import cluster
from ssfbayes.strata.data import StrataData
from ssfbayes.strata.remote import RemoteStrata
from ssfbayes.terms.design import Design
from ssfbayes.terms.grouping import Units
from ssfbayes.terms.survey import Survey

if TYPE_CHECKING:
    from distributed import Client, Future

T = TypeVar("T")
MakeLikelihood = Callable[[Design, StrataData, Units, np.ndarray], Likelihood]


def on_workers(strata: StrataData) -> bool:
    return isinstance(strata, RemoteStrata) and strata.on_workers


def require_local(strata: StrataData, client: "Client | None") -> None:
    """Independent fits each need all the points on one worker."""
    if client is not None and on_workers(strata):
        raise InputError(
            "These strata are spread over a cluster, so each fit already uses all its workers. "
            "Leave out client=."
        )


def _client_and_shares(strata: StrataData) -> "tuple[Client, tuple[tuple[slice, Future], ...]]":
    assert isinstance(strata, RemoteStrata) and strata.client is not None
    return strata.client, strata.shares


def survey(design: Design, strata: StrataData) -> Survey:
    """The `Survey` of strata that are `on_workers`."""
    client, shares = _client_and_shares(strata)
    first, *rest = client.gather([cluster.submit(client, _survey, design, share) for _, share in shares])
    return sum(rest, first)


def _survey(design: Design, share: cluster.Heavy) -> Survey:
    return Survey.of(design, share.value.strata)


@dataclass(frozen=True, eq=False)
class RemoteLikelihood:
    """A `Likelihood`. Dask makes a lost share again on another worker, from the steps and the habitat."""

    client: "Client"
    rows: tuple[slice, ...]
    units: tuple[np.ndarray, ...]  # those that each share holds
    parts: "tuple[Future, ...]"  # futures of the shares' likelihoods

    @classmethod
    def of(
        cls,
        make: MakeLikelihood,
        design: Design,
        strata: StrataData,
        units: Units,
        directions: np.ndarray,
    ) -> "RemoteLikelihood":
        client, shares = _client_and_shares(strata)
        held, parts = [], []
        for rows, share in shares:
            own, of_step = np.unique(units.of_step[rows], return_inverse=True)
            arguments = make, design, share, Units(of_step, units.levels[own]), directions
            held.append(own)
            parts.append(cluster.submit(client, _make_part, *arguments))
        return cls(client, tuple(rows for rows, _ in shares), tuple(held), tuple(parts))

    def _gather(
        self, function: Callable[[cluster.Heavy, np.ndarray], T], coefficients: np.ndarray
    ) -> list[T]:
        """What `function` gives for each share's likelihood and its own units' coefficients."""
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
        for own, (value, own_gradient) in zip(self.units, self._gather(_gradient, coefficients), strict=True):
            values[own] += value
            gradient[own] += own_gradient
        return values, np.where(np.isfinite(values)[:, None], gradient, 0)

    def pointwise(self, coefficients: np.ndarray) -> np.ndarray:
        return np.concatenate(self._gather(_pointwise, coefficients))

    def step_gradients(self, coefficients: np.ndarray) -> np.ndarray:
        return np.concatenate(self._gather(_step_gradients, coefficients))

    def weighted(self, weights: np.ndarray) -> "RemoteLikelihood":
        pairs = zip(self.parts, self.rows, strict=True)
        return replace(
            self, parts=tuple(cluster.submit(self.client, _weighted, p, weights[r]) for p, r in pairs)
        )

    def threaded(self, threads: int) -> "RemoteLikelihood":
        return self


def _make_part(
    make: MakeLikelihood, design: Design, share: cluster.Heavy, units: Units, directions: np.ndarray
) -> cluster.Heavy:
    strata = share.value.strata
    likelihood = make(design, strata, units, directions).threaded(cluster.worker_threads())
    return cluster.Heavy(likelihood, 4 * strata.in_region.size * (1 + design.size))


def _gradient(part: cluster.Heavy, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return part.value(coefficients)


def _pointwise(part: cluster.Heavy, coefficients: np.ndarray) -> np.ndarray:
    return part.value.pointwise(coefficients)


def _step_gradients(part: cluster.Heavy, coefficients: np.ndarray) -> np.ndarray:
    return part.value.step_gradients(coefficients)


def _weighted(part: cluster.Heavy, weights: np.ndarray) -> cluster.Heavy:
    return cluster.Heavy(part.value.weighted(weights), part.nbytes)  # Dask cannot know what is shared
