"""A formula's terms, by R's algebra, with lme4's and brms's random effects."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from ssfbayes.errors import InputError, listing
from ssfbayes.terms.formula.functions import check, gives
from ssfbayes.terms.formula.syntax import DEEPEST, Node, located, name_node, read

MOST_TERMS = 1000

Term = tuple[Node, ...]  # the parts that are multiplied; the intercept has none


@dataclass(frozen=True)
class RandomTerms:
    """One `(terms | group)`. With `by_class` it was `(1 | group:layer)`, and its one term is the layer."""

    terms: tuple[Term, ...]
    group: tuple[str, ...]
    correlated: bool
    tag: str | None
    by_class: bool = False


@dataclass(frozen=True, repr=False)
class Formula:
    """A checked formula, which has seen no data. `intercept` is False for a habitat formula."""

    text: str
    where: str
    intercept: bool
    terms: tuple[Term, ...]
    random: tuple[RandomTerms, ...]
    implied: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

    @property
    def parts(self) -> tuple[Node, ...]:
        """The distinct variables and calls that the terms multiply."""
        terms = [*self.terms, *(term for random in self.random for term in random.terms)]
        return tuple(dict.fromkeys(part for term in terms for part in term))

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in self.parts for name in part.variables))

    @property
    def groups(self) -> tuple[str, ...]:
        names = [name for random in self.random for name in random.group]
        return tuple(dict.fromkeys([*names, *self.implied]))

    @property
    def is_intercept_only(self) -> bool:
        return not self.parts and not self.groups

    def with_random_effects(self, group: str) -> "Formula":
        """With an independent effect by `group` for each fixed column that has none by it."""
        if not isinstance(group, str) or not group:
            raise InputError(f'random_effects must be the name of a column, such as "id", not {group!r}.')
        return replace(self, implied=tuple(dict.fromkeys([*self.implied, group])))

    def with_layers(self, varies: Callable[[str], bool]) -> "Formula":
        """A habitat formula with each `(1 | id:cover)` read as effects by `id` on the classes of `cover`.

        Only data can say which of those names is the layer: the one that `varies` within a step.
        """
        with located(self.where):
            random = [self._by_class(one, varies) if one.terms == ((),) else one for one in self.random]
        return replace(self, random=tuple(random))

    def _by_class(self, random: RandomTerms, varies: Callable[[str], bool]) -> RandomTerms:
        written, layers = ":".join(random.group), [name for name in random.group if varies(name)]
        if not layers:
            raise _cancels(f"1 | {written}", written)
        if len(layers) > 1:
            raise InputError(
                f"(1 | {written}) names the layers {listing(layers)}. Write one term for each, as in "
                f"(1 | id:{layers[0]})."
            )
        # The effects go on the columns that the formula already has, whichever reference class it chose.
        spellings = [part for part in self.parts if part.variables == (layers[0],)]
        factors = [part for part in spellings if gives(part) == "factor"]
        part = next(iter(factors), name_node(layers[0]))
        group = tuple(name for name in random.group if name not in layers)
        return RandomTerms(((part,),), group, correlated=False, tag=None, by_class=True)


def parse(text: str, *, intercept: bool, where: str) -> Formula:
    """Check a formula's syntax and functions. `where` names it in errors, as in "the habitat formula"."""
    if not isinstance(text, str):
        raise InputError(f'In {where}: Expected text, such as "forest + scale(elev)", and found {text!r}.')
    shown = text if len(text) <= 200 else text[:200] + "..."
    with located(f"{where} {shown!r}"):
        bars: list[Node] = []
        terms = _model(read(text), intercept, bars)
        if intercept and not terms:
            raise InputError('It has no fixed term. Write "1" for one value that every step shares.')
        random = tuple(effect for bar in bars for effect in _random(bar, intercept))
        _check_repeats(random)
    return Formula(text, where, intercept, terms, random)


def term_label(term: Term) -> str:
    return ":".join(part.text for part in term) or "Intercept"


def repeated_effect(name: str, group: tuple[str, ...]) -> InputError:
    remedy = "Start the other terms with 0, as in (0 + x | id)." if name == "Intercept" else "Keep one."
    return InputError(f"{name!r} has two random effects by {':'.join(group)!r}. {remedy}")


def _model(node: Node, intercept: bool, bars: list[Node] | None) -> tuple[Term, ...]:
    """Terms in R's order: the intercept, main effects, then interactions by degree."""
    terms = _sum(node, [()], bars, 0)
    return tuple(sorted((term for term in terms if term or intercept), key=len))


def _sum(node: Node, terms: list[Term], bars: list[Node] | None, depth: int) -> list[Term]:
    """`terms` after the node's additions and removals. Random terms go to `bars`, where they may stand."""
    signed = []
    while node.is_binary("+", "-"):
        signed.append((node.value == "+", node.args[1]))
        node = node.args[0]
    for adding, item in [(True, node), *reversed(signed)]:
        while item.kind == "unary" and item.value != "!":
            adding, item = adding == (item.value == "+"), item.args[0]
        if item.kind == "constant" and item.key in ("0.0", "1.0"):
            terms = [term for term in terms if term] + ([()] if adding == bool(item.value) else [])
        elif item.kind == "brackets" and item.args[0].is_binary("|", "||") and adding and bars is not None:
            bars.append(item.args[0])
        elif item.kind == "brackets" and adding:
            inner = _sum(item.args[0], [term for term in terms if not term], bars, depth + 1)
            terms = _distinct([*filter(None, terms), *inner])
        elif adding:
            terms = _distinct([*terms, *_expand(item, depth + 1)])
        else:
            removed = {frozenset(term) for term in _expand(item, depth + 1)}
            if removed.isdisjoint(map(frozenset, terms)):
                raise InputError(
                    f"'- {item.text}' removes no term that comes before it. Write a difference as I(a - b)."
                )
            terms = [term for term in terms if frozenset(term) not in removed]
    return terms


def _expand(node: Node, depth: int) -> list[Term]:
    if depth > DEEPEST:
        raise InputError("It is nested too deeply. Use shorter interactions.")
    if node.kind == "name" and node.value == ".":
        raise InputError("'.' does not stand for all variables here. Name each term.")
    if node.kind in ("name", "call"):
        with located(f"the term {node.text[:200]!r}"):
            return [(check(node),)]
    if node.kind == "brackets":
        terms = _sum(node.args[0], [], None, depth + 1)
        if not terms or () in terms:
            raise InputError(f"{node.text} cannot be part of an interaction. Put only terms in the brackets.")
        return terms
    if node.is_binary("^"):
        return _power(node, depth)
    if node.is_binary(":", "%in%", "*", "/"):
        left, right = (_expand(arg, depth + 1) for arg in node.args)
        if node.value == "/":
            return _distinct([*left, *_cross([sum(left, ())], right)])
        return _distinct([*(left + right if node.value == "*" else []), *_cross(left, right)])
    if node.is_binary("|", "||"):
        raise InputError("A random term stands in brackets and is added on its own, as in x + (x | id).")
    if node.kind == "constant" and isinstance(node.value, str):
        raise InputError(f"The text {node.text} is no term. Write a name with no quotes, or in `backticks`.")
    raise InputError(f"{node.text} is no term. Put arithmetic and comparisons inside I(), as in I(x/1000).")


def _power(node: Node, depth: int) -> list[Term]:
    base, order = _expand(node.args[0], depth + 1), node.args[1].value
    # R would quietly read x^2 as x.
    if len(base) == 1 or not isinstance(order, float) or not order.is_integer() or order < 1:
        raise InputError(
            f"Outside I(), a power crosses terms, as in (a + b)^2. For arithmetic write I({node.text})."
        )
    terms = base
    for _ in range(min(int(order), len(base)) - 1):
        terms = _distinct([*terms, *_cross(terms, base)])
    return terms


def _cross(left: list[Term], right: list[Term]) -> list[Term]:
    return _distinct(tuple(dict.fromkeys(a + b)) for a in left for b in right)


def _distinct(terms: Iterable[Term]) -> list[Term]:
    found: dict[frozenset[Node], Term] = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
        if len(found) > MOST_TERMS:
            raise InputError(f"It expands to more than {MOST_TERMS:,} terms. Use fewer interactions.")
    return list(found.values())


def _random(bar: Node, intercept: bool) -> list[RandomTerms]:
    left, right = bar.args
    tag = None
    if left.is_binary("|", "||"):
        if "||" in (bar.value, left.value) or left.args[1].kind not in ("name", "constant"):
            raise InputError(f"({bar.text}) is no random term. Write (x | id), (x || id) or (x |p| id).")
        left, tag = left.args[0], left.args[1].text
    terms = _model(left, intercept, None)
    if not terms and intercept:
        raise InputError(f"({bar.text}) has no term to vary. Write (1 | {right.text}), or remove it.")
    groups = _groups(right, 0)
    if not terms:  # a habitat formula's intercept cancels, unless its grouping names a layer too
        if not _model(left, True, None) or min(map(len, groups)) < 2:
            raise _cancels(bar.text, right.text)
        if tag:
            raise InputError(f"The effects in ({bar.text}) cannot be correlated. Write (1 | {right.text}).")
        return [RandomTerms(((),), group, correlated=False, tag=None) for group in groups]
    return [RandomTerms(terms, group, bar.value == "|", tag) for group in groups]


def _cancels(bar: str, group: str) -> InputError:
    return InputError(
        f"({bar}) has no effect: an intercept is the same at every point of a step, so it cancels from the "
        f"likelihood. Let a slope vary, as in (forest | {group}); name a categorical layer, as in "
        f"(1 | id:cover); or put (1 | {group}) in a movement formula."
    )


def _groups(node: Node, depth: int) -> list[tuple[str, ...]]:
    """`a/b` is a, and b within a; `a:b` is their combinations."""
    if node.kind == "name":
        return [(node.value,)]
    if node.kind == "brackets":
        return _groups(node.args[0], depth + 1)
    if not node.is_binary(":", "/") or depth > DEEPEST:
        raise InputError(f"{node.text} is no grouping. After '|' name columns, as in id, herd/id or id:year.")
    left, right = (_groups(arg, depth + 1) for arg in node.args)
    nested = [tuple(dict.fromkeys(left[-1] + inner)) for inner in right]
    if node.value == ":" and len(left) + len(right) > 2:
        raise InputError(f"{node.text} is ambiguous. Write one random term for each grouping.")
    return nested if node.value == ":" else left + nested


def _check_repeats(random: tuple[RandomTerms, ...]) -> None:
    seen = set()
    for effect in random:
        for term in effect.terms:
            key = frozenset(effect.group), frozenset(term)
            if key in seen:
                raise repeated_effect(term_label(term), effect.group)
            seen.add(key)
