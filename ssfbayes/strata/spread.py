"""Strata whose points are on a cluster's workers."""

import dataclasses
import functools
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ssfbayes.errors import DataWarning, InputError
from ssfbayes.factor import Factor, Values
from ssfbayes.machine import cluster
from ssfbayes.strata.covariates import Filler, require_same_habitat, sample_fixes
from ssfbayes.strata.data import StrataData
from ssfbayes.strata.methods.lattice import Lattice
from ssfbayes.strata.methods.rule import Request, Rule

_EVERY = slice(None)
_MOST_CLASSES = 1000


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class SpreadStrata(StrataData):
    """Holds the observed points alone. A lattice needs no seed, so any steps' points can be made again
    here from the habitat; that is how checks read them, and how a saved file does without them."""

    width: int
    witnesses: np.ndarray  # steps whose points, between them, meet every class and every extreme
    client: Any = None
    shares: tuple[tuple[slice, Any], ...] = ()  # rows, and the future of their strata

    @property
    def n_points(self) -> int:
        return self.width

    @property
    def on_workers(self) -> bool:
        return self.client is not None and self.client.status == "running"

    @functools.cached_property
    def points_fingerprint(self) -> str:
        return f"{self._plain.points_fingerprint} {self.width}"

    @functools.cached_property
    def _plain(self) -> StrataData:
        return StrataData(
            **{field.name: getattr(self, field.name) for field in dataclasses.fields(StrataData)}
        )

    def observed(self) -> StrataData:
        return self._plain.observed()

    def subset(self, rows: Any) -> StrataData:
        """The last is kept, since its values, weights and region are asked for in turn."""
        rows, last = np.arange(len(self))[rows], vars(self).get("_last")
        if last is None or not np.array_equal(last[0], rows):
            old = dataclasses.replace(self._plain.subset(rows), held_habitat=self.habitat)
            table = old.table.drop(columns=[f"{name}_start" for name in old.layers])
            given = self.crs, self.habitat, self.min_length, self.width, old.proposal
            request = Request(table, *given, radius=None, rng=np.random.default_rng(0))
            new = dataclasses.replace(old, **_fill(request).fields() | {"table": old.table})
            require_same_habitat(old, new)
            last = vars(self)["_last"] = rows, new
        return last[1]

    def value(self, name: str, rows: Any) -> Any:
        return self.subset(rows).value(name, _EVERY) if self.varies(name) else super().value(name, rows)

    def inside(self, rows: Any = _EVERY) -> np.ndarray:
        return self.subset(rows).inside()

    def log_weight(self, rows: Any = _EVERY) -> np.ndarray:
        return self.subset(rows).log_weight()

    def to_learn_from(self, names: Iterable[str]) -> tuple[dict[str, Values], np.ndarray]:
        """The observed points, then each of the witnesses' points as a step whose first point is outside."""
        observed, some = self.observed(), self.subset(self.witnesses)
        step, point = np.nonzero(some.inside())
        data: dict[str, Values] = {}
        for name in names:
            if not self.varies(name):
                data[name] = observed.value(name, np.r_[: len(self), self.witnesses[step]])
                continue
            both = _join([observed.value(name, _EVERY), some.value(name, _EVERY)[step, point][:, None]])
            data[name] = both[:, [0, 0]]
        first = np.arange(len(self) + len(step)) < len(self)
        return data, np.column_stack([first, ~first])

    def to_frame(self) -> pd.DataFrame:
        return self.subset(_EVERY).to_frame()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"client": None, "shares": (), "_last": None}


def spread(rule: Rule, client: Any) -> tuple[dict[str, Any], np.ndarray]:
    """Have each worker make a share of the points. Gives the strata's fields, and `Filler.off_map`."""
    if type(rule) is not Lattice:
        raise InputError("Only method='lattice' can be spread over a cluster. Leave out method=, or client=.")
    cluster.require_client(client)
    request, shares, summaries = rule.request, [], []
    workers = sorted(client.nthreads())
    for rows, worker in zip(_divide(request.table["id"], len(workers)), workers, strict=False):
        table, proposal = request.table.iloc[rows].reset_index(drop=True), rule.proposal._subset(rows)
        own = dataclasses.replace(request, table=table, proposal=proposal, n_points=rule.width)
        shares.append((rows, cluster.submit(client, _make_share, own, worker=worker)))
        summaries.append(cluster.submit(client, _summarise, shares[-1][1]))
    points, starts, weights, witnesses, off_map = zip(*client.gather(summaries), strict=True)

    def joined(parts: tuple[dict[str, Values], ...], name: str, layer: str) -> Any:
        values = _join([part[name] for part in parts])
        if not isinstance(values, Factor):
            return values
        levels = request.habitat._merge_levels(layer, values.levels)
        return Factor(values.recode(levels), levels)

    columns = {name: joined(starts, name, name.removesuffix("_start"))[:, 0] for name in starts[0]}
    columns = {name: v.to_pandas() if isinstance(v, Factor) else v for name, v in columns.items()}
    return {
        "table": pd.concat([request.table, pd.DataFrame(columns, index=request.table.index)], axis=1),
        "points": {name: joined(points, name, name) for name in points[0]},
        "sizes": np.full(len(request.table), rule.width, np.int32),
        "in_region": np.ones((len(request.table), 1), bool),
        "weights": np.concatenate(weights),
        "width": rule.width,
        "witnesses": np.concatenate([r.start + w for (r, _), w in zip(shares, witnesses, strict=True)]),
        "client": client,
        "shares": tuple(shares),
    }, np.concatenate(off_map)


def _divide(animals: pd.Series, workers: int) -> list[slice]:
    """Even shares. An edge moves to the nearest animal's first step, if that is close."""
    firsts, size = np.flatnonzero(np.diff(pd.factorize(animals)[0], prepend=-1)), len(animals) / workers
    edges = {0, len(animals)}
    for even in size * np.arange(1, workers):
        nearest = firsts[np.abs(firsts - even).argmin()]
        edges.add(int(nearest if abs(nearest - even) < size / 4 else even))
    ordered = sorted(edges)
    return [slice(ordered[i], ordered[i + 1]) for i in range(len(ordered) - 1)]


def _fill(request: Request) -> Filler:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # each was given once, for all the steps
        rule = Lattice(request)
    return Filler(rule, sample_fixes(request.habitat, request.table, "end", request.crs))


def _make_share(request: Request) -> cluster.Heavy:
    filler = _fill(request)
    fields: dict[str, Any] = filler.fields() | {"crs": request.crs, "min_length": request.min_length}
    size = sum(array.nbytes for array in filler.arrays.values()) + 5 * filler.in_region.size
    return cluster.Heavy((StrataData(method="lattice", dropped={}, **fields), filler.off_map), size)


def _summarise(share: cluster.Heavy) -> tuple:
    strata, off_map = share.value
    assert strata.weights is not None
    points = {name: values[:, :1] for name, values in strata.points.items()}
    starts = {}
    for name in (f"{layer}_start" for layer in strata.layers):
        values = strata.value(name, _EVERY)
        starts[name] = values if isinstance(values, Factor) else strata.table[[name]].to_numpy()
    witnesses = np.unique([step for name in strata.points for step in _witnesses_of(strata, name)])
    return points, starts, strata.weights[:, :1], witnesses, off_map


def _witnesses_of(strata: StrataData, name: str) -> np.ndarray:
    """The steps that hold a variable's extremes and, if it may be a class, the first of each value."""
    values = strata.points[name]
    values = np.where(
        strata.in_region, values.codes if isinstance(values, Factor) else values, np.nan
    ).ravel()
    found = [np.nanargmin(values), np.nanargmax(values)]
    if len(pd.unique(values[:100_000])) <= _MOST_CLASSES:
        found += pd.Series(values).drop_duplicates().index[: _MOST_CLASSES + 1].tolist()
    return np.array(found) // strata.n_points


def _join(parts: list[Any]) -> Values:
    if not isinstance(parts[0], Factor):
        return np.concatenate(parts)
    levels = tuple(dict.fromkeys(level for part in parts for level in part.levels))
    return Factor(np.concatenate([part.recode(levels) for part in parts]), levels)
