"""Groupings of steps, and which coefficients vary by each."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ssfbayes.errors import InputError, listing
from ssfbayes.factor import Factor, Values
from ssfbayes.strata.data import StrataData
from ssfbayes.terms.formula.columns import Columns
from ssfbayes.terms.selection import SelectionTerms

Parts = list[tuple[int, Columns | SelectionTerms]]  # each formula's columns, after the index of its first


@dataclass(frozen=True, eq=False)
class SharedScale:
    """Effects on several coefficients with one standard deviation σ: they are σ `root` z, for z ~ N(0, I).

    `root` is known and lower triangular. The coefficients belong to one linear predictor.
    """

    name: str  # as in sd_h[name]
    coefficients: tuple[int, ...]
    root: list[list[float]]

    @classmethod
    def of_classes(cls, name: str, contrasts: Sequence[int]) -> "SharedScale":
        """Each class has an independent effect uₖ ~ N(0, σ²). A constant cancels within a step, so only the
        contrasts uₖ − u₀ matter, and their covariance is σ² (I + 11ᵀ) whichever class is the reference."""
        return cls(name, tuple(contrasts), np.linalg.cholesky(np.eye(len(contrasts)) + 1).tolist())


@dataclass(frozen=True, eq=False)
class Group:
    """A grouping, such as `id` or `id:year`, with its random effects.

    `blocks` holds the coefficients that each have a standard deviation; those in one block are correlated.
    `shared` holds the rest. `parents` gives each level's level in every grouping that contains this one.
    A trait `(varying, fixed, values)` says that the column `fixed` is the column `varying` times a value
    that belongs to the level, as `forest:sex[M]` is to `forest`, so that it is part of the level's own
    coefficient.
    """

    columns: tuple[str, ...]
    levels: tuple[tuple[str, ...], ...]
    blocks: tuple[tuple[int, ...], ...]
    parents: dict[str, list[int]]
    traits: tuple[tuple[int, int, list[float]], ...]
    shared: tuple[SharedScale, ...] = ()

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    @property
    def labels(self) -> list[str]:
        return [":".join(level) for level in self.levels]

    @property
    def coefficients(self) -> list[int]:
        return [coefficient for scale in self.scales for coefficient in scale]

    @property
    def scales(self) -> list[tuple[int, ...]]:
        """For each standard deviation, the coefficients whose effects it scales."""
        return [*((one,) for block in self.blocks for one in block), *(s.coefficients for s in self.shared)]

    @property
    def known_root(self) -> np.ndarray:
        """[effect, effect]: each shared scale's root, in an identity matrix."""
        return block_diag(np.eye(sum(map(len, self.blocks))), *(scale.root for scale in self.shared))

    def level_of_step(self, strata: StrataData) -> np.ndarray:
        """Each step's index in `levels`, or -1 for a level that is not among them."""
        codes, levels = levels_of(strata, self.columns)
        known = {level: index for index, level in enumerate(self.levels)}
        return np.array([known.get(level, -1) for level in levels])[codes]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Group":
        levels, blocks, traits = (tuple(map(tuple, saved[name])) for name in ("levels", "blocks", "traits"))
        shared = [
            SharedScale(s["name"], tuple(s["coefficients"]), s["root"]) for s in saved.get("shared", ())
        ]
        return cls(tuple(saved["columns"]), levels, blocks, saved["parents"], traits, tuple(shared))


def levels_of(strata: StrataData, columns: Sequence[str]) -> tuple[np.ndarray, tuple[tuple[str, ...], ...]]:
    """Each step's code for its combination of these columns, and the combinations."""
    factors = []
    for name, values in strata.values(columns).items():
        if strata.varies(name):
            raise InputError(
                f"{name!r} changes within a step, so it cannot group steps. Use a track column. A layer's "
                f"classes can have intercepts alone, as in (1 | id:{name}) in the habitat formula."
            )
        factor = values[:, 0] if isinstance(values, Factor) else Factor.from_values(values[:, 0])
        if (missing := np.flatnonzero(factor.codes < 0)).size:
            raise InputError(
                f"The grouping column {name!r} is missing for {len(missing):,} steps, first for the animal "
                f"{strata.table['id'].iloc[missing[0]]!r}. Fill it in, or leave those steps out."
            )
        factors.append(factor)
    codes, first = combine([factor.codes for factor in factors])
    return codes, tuple(tuple(f.levels[f.codes[step]] for f in factors) for step in first)


def combine(codes: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """A code for each distinct combination of codes, in their order, and where each first occurs."""
    combined = np.zeros(len(codes[0]), np.int64)
    for one in codes:
        combined = pd.factorize(combined * (int(one.max()) + 2) + one, sort=True)[0]
    return combined, np.unique(combined, return_index=True)[1]


def lies_within(inner: np.ndarray, outer: np.ndarray) -> bool:
    """Whether each of the codes 0, 1, ... in `inner` goes with just one value of `outer`."""
    return bool((outer[np.unique(inner, return_index=True)[1]][inner] == outer).all())


def groups_without_levels(parts: Parts) -> list[Group]:
    """The groupings in the formulas, with the coefficients that vary by each."""
    shared: dict[tuple[str, ...], list[SharedScale]] = {}
    blocks: dict[tuple[str, ...], dict[object, list[int]]] = {}
    spelling: dict[frozenset[str], tuple[str, ...]] = {}
    for first, columns in parts:
        for effect in columns.effects:
            group = spelling.setdefault(frozenset(effect.group), effect.group)
            own, coefficients = blocks.setdefault(group, {}), [first + column for column in effect.columns]
            if effect.classes_of:
                shared.setdefault(group, []).append(SharedScale.of_classes(effect.classes_of, coefficients))
                continue
            for coefficient in coefficients:
                block = effect.tag or ((first, effect) if effect.correlated else coefficient)
                own.setdefault(block, []).append(coefficient)
    return [
        Group(group, (), tuple(map(tuple, own.values())), {}, (), tuple(shared.get(group, ())))
        for group, own in blocks.items()
    ]


def learn_groups(parts: Parts, names: Sequence[str], strata: StrataData) -> tuple[Group, ...]:
    """The groupings of all formulas, with the most levels first."""
    found = []
    for bare in groups_without_levels(parts):
        codes, levels = levels_of(strata, bare.columns)
        group = replace(bare, levels=levels)
        if len(levels) < 2:
            raise InputError(
                f"The random effects by {group.name!r} need at least two levels, and there is only "
                f"{listing(group.labels)}. Remove them from the model."
            )
        found.append((group, codes, np.unique(codes, return_index=True)[1]))
    found.sort(key=lambda item: -len(item[0].levels))

    groups = []
    for group, codes, first_step in found:
        parents = {}
        for other, other_codes, _ in found:
            if other is not group and (other_codes[first_step][codes] == other_codes).all():
                shared = [names[c] for c in group.coefficients if c in other.coefficients]
                if shared and len(other.levels) == len(group.levels):
                    raise InputError(
                        f"{group.name!r} and {other.name!r} group the steps in the same way, so their "
                        f"effects on {listing(shared)} cannot be told apart. Keep one of them."
                    )
                parents[other.name] = other_codes[first_step].tolist()
        inherited = [c for other, _, _ in found if other.name in parents for c in other.coefficients]
        traits = _traits(parts, {*group.coefficients, *inherited}, strata, codes, first_step)
        groups.append(replace(group, parents=parents, traits=traits))
    return tuple(groups)


def _traits(
    parts: Parts,
    varying: set[int],
    strata: StrataData,
    codes: np.ndarray,
    first_step: np.ndarray,
) -> tuple[tuple[int, int, list[float]], ...]:
    traits = []
    for first, columns in parts:
        if not isinstance(columns, Columns):
            continue
        per_step = strata.values([name for name in columns.variables if not strata.varies(name)])
        own = {
            name: values[first_step, 0]
            for name, values in per_step.items()
            if _constant_within(values[:, 0], codes, first_step)
        }
        for fixed in columns.fixed:
            if first + fixed not in varying and (split := columns.split(fixed, own)):
                column, values = split
                if first + column in varying:
                    traits.append((first + column, first + fixed, values.tolist()))
    return tuple(traits)


def _constant_within(values: Values, codes: np.ndarray, first_step: np.ndarray) -> bool:
    values = values.codes if isinstance(values, Factor) else values
    return bool((values[first_step][codes] == values).all())


@dataclass(frozen=True, eq=False)
class Units:
    """The sets of steps that share all their coefficients. A pooled model has one."""

    of_step: np.ndarray
    levels: np.ndarray  # [unit, group]

    @classmethod
    def of(cls, groups: Sequence[Group], strata: StrataData) -> "Units":
        if not groups:
            return cls(np.zeros(len(strata), np.int64), np.empty((1, 0), np.int64))
        codes = [group.level_of_step(strata) for group in groups]
        of_step, first = combine(codes)
        return cls(of_step, np.column_stack(codes)[first])

    def __len__(self) -> int:
        return len(self.levels)
