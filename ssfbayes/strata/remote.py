"""Strata whose points are on a cluster's workers."""

import dataclasses
import functools
import itertools
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ssfbayes.errors import DataWarning, InputError
from ssfbayes.factor import Factor, Values
from ssfbayes.machine import cluster
from ssfbayes.strata.covariates import PointBuilder, require_same_habitat, sample_fixes
from ssfbayes.strata.data import PointFields, Rows, StrataData
from ssfbayes.strata.methods.lattice import Lattice
from ssfbayes.strata.methods.rule import Request, Rule

if TYPE_CHECKING:
    from distributed import Client, Future

_EVERY = slice(None)
_MOST_CLASSES = 1000


class Share(NamedTuple):
    """What one worker holds: the strata of some consecutive steps, and their `PointBuilder.off_map`."""

    strata: StrataData
    off_map: np.ndarray


class RemoteFields(PointFields):
    """The fields of `RemoteStrata` that come from placing the points."""

    width: int
    covering_steps: np.ndarray
    client: "Client"
    shares: "tuple[tuple[slice, Future], ...]"


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RemoteStrata(StrataData):
    """Holds the observed points alone. A lattice needs no seed, so any steps' points can be made again
    here from the habitat; that is how checks read them, and how a saved file does without them."""

    width: int  # each step's points, on the workers
    covering_steps: np.ndarray  # steps whose points, between them, meet every class and every extreme
    client: "Client | None" = None
    shares: "tuple[tuple[slice, Future], ...]" = ()  # rows, and the future of their `Share`

    @property
    def n_points(self) -> int:
        return self.width

    @property
    def on_workers(self) -> bool:
        return self.client is not None and self.client.status == "running"

    @functools.cached_property
    def points_fingerprint(self) -> str:
        return f"{self._local.points_fingerprint} {self.width}"

    @functools.cached_property
    def _local(self) -> StrataData:
        """What this process holds, as ordinary strata."""
        return StrataData(
            **{field.name: getattr(self, field.name) for field in dataclasses.fields(StrataData)}
        )

    def observed(self) -> StrataData:
        return self._local.observed()

    def subset(self, rows: Rows) -> StrataData:
        """The last is kept, since its values, weights and region are asked for in turn."""
        rows, last = np.arange(len(self))[rows], vars(self).get("_last")
        if last is None or not np.array_equal(last[0], rows):
            old = dataclasses.replace(self._local.subset(rows), held_habitat=self.habitat)
            table = old.table.drop(columns=[f"{name}_start" for name in old.layers])
            given = self.crs, self.habitat, self.min_length, self.width, old.proposal
            fields = _build_lattice(
                Request(table, *given, radius=None, rng=np.random.default_rng(0))
            ).fields()
            fields["table"] = old.table
            new = dataclasses.replace(old, **fields)
            require_same_habitat(old, new)
            last = vars(self)["_last"] = rows, new
        return last[1]

    def value(self, name: str, rows: Rows) -> Values:
        return self.subset(rows).value(name, _EVERY) if self.varies(name) else super().value(name, rows)

    def inside(self, rows: Rows = _EVERY) -> np.ndarray:
        return self.subset(rows).inside()

    def log_weight(self, rows: Rows = _EVERY) -> np.ndarray:
        return self.subset(rows).log_weight()

    def to_learn_from(self, names: Iterable[str]) -> tuple[dict[str, Values], np.ndarray]:
        """The observed points, then each point of the covering steps as a step whose first is outside."""
        observed, some = self.observed(), self.subset(self.covering_steps)
        step, point = np.nonzero(some.inside())
        data: dict[str, Values] = {}
        for name in names:
            if not self.varies(name):
                data[name] = observed.value(name, np.r_[: len(self), self.covering_steps[step]])
                continue
            both = _join([observed.value(name, _EVERY), some.value(name, _EVERY)[step, point][:, None]])
            data[name] = both[:, [0, 0]]
        first = np.arange(len(self) + len(step)) < len(self)
        return data, np.column_stack([first, ~first])

    def to_frame(self) -> pd.DataFrame:
        return self.subset(_EVERY).to_frame()

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"client": None, "shares": (), "_last": None}


class _Summary(NamedTuple):
    """What a worker sends back of its share. Arrays of values are [steps, 1]."""

    observed: dict[str, Values]
    at_starts: dict[str, Values]  # by layer
    weights: np.ndarray
    covering_steps: np.ndarray
    off_map: np.ndarray


def build_on_workers(rule: Rule, client: "Client") -> tuple[RemoteFields, np.ndarray]:
    """Have each worker make a share of the points. Gives the strata's fields, and `PointBuilder.off_map`."""
    if type(rule) is not Lattice:
        raise InputError("Only method='lattice' can be spread over a cluster. Leave out method=, or client=.")
    cluster.require_client(client)
    request, shares, futures = rule.request, [], []
    workers = sorted(client.nthreads())
    for rows, worker in zip(_divide(request.table["id"], len(workers)), workers, strict=False):
        table, proposal = request.table.iloc[rows].reset_index(drop=True), rule.proposal._subset(rows)
        own = dataclasses.replace(request, table=table, proposal=proposal, n_points=rule.width)
        shares.append((rows, cluster.submit(client, _make_share, own, worker=worker)))
        futures.append(cluster.submit(client, _summarise, shares[-1][1]))
    summaries: list[_Summary] = client.gather(futures)

    def joined(name: str, parts: list[Values]) -> Values:
        values = _join(parts)
        if not isinstance(values, Factor) or request.habitat is None:
            return values
        levels = request.habitat._merge_levels(name, values.levels)
        return Factor(values.recode(levels), levels)

    starts = {}
    for name in summaries[0].at_starts:
        values = joined(name, [one.at_starts[name] for one in summaries])[:, 0]
        starts[f"{name}_start"] = values.to_pandas() if isinstance(values, Factor) else values
    covering = [rows.start + one.covering_steps for (rows, _), one in zip(shares, summaries, strict=True)]
    fields = RemoteFields(
        table=pd.concat([request.table, pd.DataFrame(starts, index=request.table.index)], axis=1),
        points={
            name: joined(name, [one.observed[name] for one in summaries]) for name in summaries[0].observed
        },
        sizes=np.full(len(request.table), rule.width, np.int32),
        in_region=np.ones((len(request.table), 1), bool),
        weights=np.concatenate([one.weights for one in summaries]),
        width=rule.width,
        covering_steps=np.concatenate(covering),
        client=client,
        shares=tuple(shares),
    )
    return fields, np.concatenate([one.off_map for one in summaries])


def _divide(animals: pd.Series, workers: int) -> list[slice]:
    """Even shares. An edge moves to the nearest animal's first step, if that is close."""
    firsts, size = np.flatnonzero(np.diff(pd.factorize(animals)[0], prepend=-1)), len(animals) / workers
    edges = {0, len(animals)}
    for even in size * np.arange(1, workers):
        nearest = firsts[np.abs(firsts - even).argmin()]
        edges.add(int(nearest if abs(nearest - even) < size / 4 else even))
    return [slice(start, stop) for start, stop in itertools.pairwise(sorted(edges))]


def _build_lattice(request: Request) -> PointBuilder:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # each was given once, for all the steps
        rule = Lattice(request)
    return PointBuilder(rule, sample_fixes(request.habitat, request.table, "end", request.crs))


def _make_share(request: Request) -> cluster.Heavy:
    built = _build_lattice(request)
    strata = StrataData(
        method="lattice", dropped={}, crs=request.crs, min_length=request.min_length, **built.fields()
    )
    size = sum(array.nbytes for array in built.arrays.values()) + 5 * built.in_region.size
    return cluster.Heavy(Share(strata, built.off_map), size)


def _summarise(share: cluster.Heavy) -> _Summary:
    strata, off_map = share.value
    assert strata.weights is not None
    observed = {name: values[:, :1] for name, values in strata.points.items()}
    at_starts = {}
    for layer in strata.layers:
        values = strata.value(name := f"{layer}_start", _EVERY)
        at_starts[layer] = values if isinstance(values, Factor) else strata.table[[name]].to_numpy()
    covering = np.unique([step for name in strata.points for step in _covering_steps(strata, name)])
    return _Summary(observed, at_starts, strata.weights[:, :1], covering, off_map)


def _covering_steps(strata: StrataData, name: str) -> np.ndarray:
    """The steps that hold a variable's extremes and, if it may be a class, the first of each value."""
    values = strata.points[name]
    values = np.where(
        strata.in_region, values.codes if isinstance(values, Factor) else values, np.nan
    ).ravel()
    found = [np.nanargmin(values), np.nanargmax(values)]
    if len(pd.unique(values[:100_000])) <= _MOST_CLASSES:
        found += pd.Series(values).drop_duplicates().index[: _MOST_CLASSES + 1].tolist()
    return np.array(found) // strata.n_points


def _join(parts: Sequence[Values]) -> Values:
    """Arrays, or Factors, one below the other."""
    factors = [part for part in parts if isinstance(part, Factor)]
    if not factors:
        return np.concatenate([np.asarray(part) for part in parts])
    levels = tuple(dict.fromkeys(level for part in factors for level in part.levels))
    return Factor(np.concatenate([part.recode(levels) for part in factors]), levels)
