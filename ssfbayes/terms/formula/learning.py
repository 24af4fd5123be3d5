"""From a formula and the strata's values to columns: centres, spreads, knots and levels."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ssfbayes.errors import InputError, listing, unknown
from ssfbayes.factor import Factor, Values
from ssfbayes.terms.formula.algebra import Formula, RandomTerms, Term, repeated_effect
from ssfbayes.terms.formula.columns import Columns, Effect
from ssfbayes.terms.formula.contrasts import Column, code
from ssfbayes.terms.formula.evaluation import Evaluator, as_factor, as_values, level_name
from ssfbayes.terms.formula.functions import FUNCTIONS, gives
from ssfbayes.terms.formula.syntax import Node, Scalar, located
from ssfbayes.terms.formula.transforms import State

MOST_LEVELS = 1000


class _Learner(Evaluator):
    """Learns each function's state as it first meets it, and refuses levels that do not exist."""

    def state(self, node: Node, x: np.ndarray) -> State:
        finite = x[np.isfinite(x)]
        if finite.size == 0:
            raise InputError(
                f"{node.args[0].text} has no finite value at any observed point. "
                "Look for missing data, or a logarithm or root of values below zero."
            )
        function = FUNCTIONS[node.value].learn
        assert function is not None
        state = self.states[node.key] = function(finite, **node.options)
        if not all(np.isfinite(np.asarray(value)).all() for value in state.values()):
            raise InputError(
                "Its values are too large to work with. Change their units, or mask no-data values."
            )
        return state

    def matches(self, node: Node, factor: Factor, wanted: Sequence[Scalar]) -> np.ndarray:
        for name in map(level_name, wanted):
            if name not in factor.levels:
                raise unknown("level", name, factor.levels, repr(node.text))
        return super().matches(node, factor, wanted)


def learn(formula: Formula, data: Mapping[str, Values], inside: np.ndarray | None = None) -> Columns:
    """The formula's columns on `data`, whose values are [steps, points] or [steps, 1].

    Scales and knots come from the observed points (column 0), and levels from all points `inside`.
    """
    for name in formula.variables:
        if name not in data:
            raise unknown("variable", name, data, formula.where)
    # Numbers stay as they are, since float64 copies of all their points would be large.
    observed = {
        name: data[name][slice(None) if inside is None else inside[:, 0], 0] for name in formula.variables
    }
    categorical = frozenset(name for name, x in observed.items() if isinstance(as_values(name, x), Factor))
    learner = _Learner(observed, {}, categorical)
    everywhere = Evaluator(data, learner.states, categorical)
    widths: dict[Node, int] = {}
    part_levels: dict[Node, tuple[str, ...]] = {}
    with np.errstate(all="ignore"):
        for part in formula.parts:
            with located(f"the term {part.text!r} of {formula.where}"):
                value = learner.value(part)
                if isinstance(value, Factor):
                    part_levels[part] = _levels(part, _met(everywhere.value(part), inside))
                widths[part] = len(part_levels.get(part, value if isinstance(value, list) else [value]))

    levels: dict[str, tuple[str, ...]] = {}
    for part, found in part_levels.items():
        while gives(part) == "factor":
            part = part.args[0]
        if part.kind == "name":
            levels.setdefault(part.value, found)
    for name in sorted(categorical - set(levels)):
        levels[name] = _met(as_factor(everywhere.variable(name)), inside)

    per_step = {part for part in formula.parts if all(data[name].shape[1] == 1 for name in part.variables)}
    table = _Table(widths, set(part_levels), None if formula.intercept else per_step)
    with located(formula.where):
        fixed = table.add(formula.terms)
        effects = _effects(formula, table, fixed)
        names = _names(table.columns, part_levels)
        _check_repeats(effects, names)
    position = {part: index for index, part in enumerate(formula.parts)}
    products = tuple(tuple((position[part], choice) for part, choice in column) for column in table.columns)
    coded = tuple(map(part_levels.get, formula.parts))
    return Columns(names, fixed, effects, levels, formula.parts, coded, products, learner.states, categorical)


class _Table:
    """The distinct columns so far. One that comes again, in any order of its parts, keeps its index."""

    def __init__(self, widths: dict[Node, int], factors: set[Node], per_step: set[Node] | None) -> None:
        self.factors, self.coding = factors, (widths, factors, per_step)
        self.spelling = {part: part for part in widths}
        self.columns: list[Column] = []
        self.index: dict[frozenset[tuple[Node, int]], int] = {}

    def add(self, terms: tuple[Term, ...]) -> tuple[int, ...]:
        indices = []
        for column in code(terms, *self.coding):
            indices.append(self.index.setdefault(frozenset(column), len(self.columns)))
            if indices[-1] == len(self.columns):
                self.columns.append(tuple((self.spelling[part], choice) for part, choice in column))
        return tuple(indices)


def _met(factor: Factor, inside: np.ndarray | None) -> tuple[str, ...]:
    codes = factor.codes
    if inside is not None:
        codes = codes[inside.any(axis=1) if codes.shape[1] == 1 else inside]
    present = np.zeros(len(factor.levels) + 1, dtype=bool)
    present[codes] = True  # a missing value, -1, lands on the spare last place
    return tuple(level for level, met in zip(factor.levels, present, strict=False) if met)


def _levels(part: Node, met: tuple[str, ...]) -> tuple[str, ...]:
    """The levels that were met, in the order that the formula asks for."""
    if len(met) < 2:
        found = f"only the level {met[0]!r}" if met else "no level"
        raise InputError(f"The data hold {found}, so there is nothing to compare. Remove the term.")
    if len(met) > MOST_LEVELS:
        raise InputError(f"It has {len(met):,} levels. Merge them, or use it as a number or a grouping.")
    if gives(part) != "factor":
        return met
    levels = _levels(part.args[0], met)
    listed = [level_name(level) for level in part.options.get("levels", levels)]
    first = [level_name(part.options["ref"])] if "ref" in part.options else []
    for level in first + listed:
        if level not in levels:
            raise unknown("level", level, levels)
    if left_out := [level for level in levels if level not in listed]:
        raise InputError(f"levels leaves out {listing(left_out)}. List them all, or give only ref.")
    return tuple(dict.fromkeys(first + listed))


def _effects(formula: Formula, table: _Table, fixed: tuple[int, ...]) -> tuple[Effect, ...]:
    effects = []
    groups: dict[frozenset[str], tuple[str, ...]] = {}  # id:year and year:id are one grouping
    for random in formula.random:
        group = groups.setdefault(frozenset(random.group), random.group)
        layer = _categorical_layer(random, table.factors) if random.by_class else None
        columns = table.add(random.terms)
        effects.append(Effect(group, columns, random.correlated, random.tag, classes_of=layer))
    for name in formula.implied:
        taken = {column for effect in effects if effect.group == (name,) for column in effect.columns}
        if rest := tuple(column for column in fixed if column not in taken):
            effects.append(Effect((name,), rest, correlated=False, implied=True))
    return tuple(effects)


def _categorical_layer(random: RandomTerms, factors: set[Node]) -> str:
    ((part,),), group = random.terms, ":".join(random.group)
    if part not in factors:
        raise InputError(
            f"(1 | {group}:{part.text}) needs classes, and {part.text!r} holds numbers. Let its slope vary, "
            f"with ({part.text} | {group}); or, if the numbers are classes, add the term factor({part.text})."
        )
    return part.variables[0]


def _names(columns: Iterable[Column], levels: dict[Node, tuple[str, ...]]) -> tuple[str, ...]:
    def name(part: Node, choice: int) -> str:
        if part in levels:
            return f"{part.text}[{levels[part][choice]}]"
        return f"{part.text}[{choice + 1}]" if gives(part) == "basis" else part.text

    names = tuple(":".join(name(*item) for item in column) or "Intercept" for column in columns)
    if clashes := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"Two columns would be named {clashes[0]!r}. Rename the variable or level.")
    return names


def _check_repeats(effects: tuple[Effect, ...], names: tuple[str, ...]) -> None:
    counts = Counter((effect.group, column) for effect in effects for column in effect.columns)
    for (group, column), count in counts.items():
        if count > 1:
            raise repeated_effect(names[column], group)
