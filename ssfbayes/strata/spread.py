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
from ssfbayes.strata.methods.lattice import Lattice
from ssfbayes.strata.methods.rule import Request, Rule
from ssfbayes.strata.strata import Strata

_EVERY = slice(None)
_MOST_CLASSES = 1000


@dataclasses.dataclass(eq=False, repr=False, kw_only=True)
class SpreadStrata(Strata):
    """Holds the observed points alone. A lattice needs no seed, so any steps' points can be made again
    here from the habitat; that is how checks read them, and how a saved file does without them."""

    _width: int
    _witnesses: np.ndarray  # steps whose points, between them, meet every class and every extreme
    _client: Any = None
    _shares: tuple[tuple[slice, Any], ...] = ()  # rows, and the future of their strata

    @property
    def n_points(self) -> int:
        return self._width

    @property
    def _on_workers(self) -> bool:
        return self._client is not None and self._client.status == "running"

    @functools.cached_property
    def _points_fingerprint(self) -> str:
        return f"{self._plain._points_fingerprint} {self._width}"

    @functools.cached_property
    def _plain(self) -> Strata:
        return Strata(**{field.name: getattr(self, field.name) for field in dataclasses.fields(Strata)})

    def _observed(self) -> Strata:
        return self._plain._observed()

    def _subset(self, rows: Any) -> Strata:
        """The last is kept, since its values, weights and region are asked for in turn."""
        rows, last = np.arange(len(self))[rows], vars(self).get("_last")
        if last is None or not np.array_equal(last[0], rows):
            old = dataclasses.replace(self._plain._subset(rows), _held_habitat=self._habitat)
            table = old._table.drop(columns=[f"{name}_start" for name in old._layers])
            given = self.crs, self._habitat, self._min_length, self._width, old._proposal
            request = Request(table, *given, radius=None, rng=np.random.default_rng(0))
            new = dataclasses.replace(old, **_fill(request).fields() | {"_table": old._table})
            require_same_habitat(old, new)
            last = vars(self)["_last"] = rows, new
        return last[1]

    def _value(self, name: str, rows: Any) -> Any:
        return self._subset(rows)._value(name, _EVERY) if self._varies(name) else super()._value(name, rows)

    def _inside(self, rows: Any = _EVERY) -> np.ndarray:
        return self._subset(rows)._inside()

    def _log_weight(self, rows: Any = _EVERY) -> np.ndarray:
        return self._subset(rows)._log_weight()

    def _to_learn_from(self, names: Iterable[str]) -> tuple[dict[str, Values], np.ndarray]:
        """The observed points, then each of the witnesses' points as a step whose first point is outside."""
        observed, some = self._observed(), self._subset(self._witnesses)
        step, point = np.nonzero(some._inside())
        data: dict[str, Values] = {}
        for name in names:
            if not self._varies(name):
                data[name] = observed._value(name, np.r_[: len(self), self._witnesses[step]])
                continue
            both = _join([observed._value(name, _EVERY), some._value(name, _EVERY)[step, point][:, None]])
            data[name] = both[:, [0, 0]]
        first = np.arange(len(self) + len(step)) < len(self)
        return data, np.column_stack([first, ~first])

    def _remake(self, **changes: Any) -> Strata:
        lattice = changes.get("method", "lattice") == "lattice" and "variant" not in changes
        return super()._remake(**changes, client=self._client if self._on_workers and lattice else None)

    def to_frame(self) -> pd.DataFrame:
        return self._subset(_EVERY).to_frame()

    def _to_groups(self) -> tuple[dict[str, Any], dict[str, Any]]:
        groups, meta = super()._to_groups()
        return groups, meta | {
            "unsaved_points": {"n_points": self._width, "witnesses": self._witnesses.tolist()}
        }

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_client": None, "_shares": (), "_last": None}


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
        "_table": pd.concat([request.table, pd.DataFrame(columns, index=request.table.index)], axis=1),
        "_points": {name: joined(points, name, name) for name in points[0]},
        "_sizes": np.full(len(request.table), rule.width, np.int32),
        "_in_region": np.ones((len(request.table), 1), bool),
        "_weights": np.concatenate(weights),
        "_width": rule.width,
        "_witnesses": np.concatenate([r.start + w for (r, _), w in zip(shares, witnesses, strict=True)]),
        "_client": client,
        "_shares": tuple(shares),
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
    fields: dict[str, Any] = filler.fields() | {"crs": request.crs, "_min_length": request.min_length}
    size = sum(array.nbytes for array in filler.arrays.values()) + 5 * filler.in_region.size
    return cluster.Heavy((Strata(method="lattice", dropped={}, **fields), filler.off_map), size)


def _summarise(share: cluster.Heavy) -> tuple:
    strata, off_map = share.value
    assert strata._weights is not None
    points = {name: values[:, :1] for name, values in strata._points.items()}
    starts = {}
    for name in (f"{layer}_start" for layer in strata._layers):
        values = strata._value(name, _EVERY)
        starts[name] = values if isinstance(values, Factor) else strata._table[[name]].to_numpy()
    witnesses = np.unique([step for name in strata._points for step in _witnesses_of(strata, name)])
    return points, starts, strata._weights[:, :1], witnesses, off_map


def _witnesses_of(strata: Strata, name: str) -> np.ndarray:
    """The steps that hold a variable's extremes and, if it may be a class, the first of each value."""
    values = strata._points[name]
    values = np.where(
        strata._in_region, values.codes if isinstance(values, Factor) else values, np.nan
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
