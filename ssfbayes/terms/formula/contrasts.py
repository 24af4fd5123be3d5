"""Which columns a term gets, so that no column repeats what others span.

A term is a sum of margins: its numeric parts times the contrasts of some of its factors. Margins that an
earlier term spans are left out, and the rest are merged into factors with all their levels where they can
be. This gives R's columns, except where those are redundant or incomplete.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, product
from math import prod

from ssfbayes.errors import InputError
from ssfbayes.terms.formula.algebra import Term, term_label
from ssfbayes.terms.formula.syntax import Node

MOST_COLUMNS = 5000

Column = tuple[tuple[Node, int], ...]  # each part, and which of its levels or basis columns


def code(
    terms: Sequence[Term], widths: Mapping[Node, int], factors: set[Node], per_step: set[Node] | None
) -> Iterator[Column]:
    """The terms' columns. `per_step` holds the parts that cancel within a step, or is None for movement."""
    spanned: set[frozenset[Node]] = set() if per_step is None else {frozenset()}
    for term in terms:
        if prod(widths[part] for part in term) > MOST_COLUMNS:
            raise InputError(f"{term_label(term)} has more than {MOST_COLUMNS:,} columns. Use fewer levels.")
        own = [part for part in term if part in factors]
        numeric = frozenset(term) - factors
        margins = [frozenset(some) for size in range(len(own) + 1) for some in combinations(own, size)]
        needed = [margin for margin in margins if numeric | margin not in spanned]
        # A term that is wholly per-step keeps its columns, so that the checks can name it.
        if per_step is not None and not per_step.issuperset(term):
            needed = [margin for margin in needed if not per_step.issuperset(numeric | margin)]
        spanned.update(numeric | margin for margin in margins)
        if own and needed == margins[1:]:
            # Only the constant is spanned: the first combination of levels is the reference.
            yield from _columns(term, widths, frozenset())[1:]
            continue
        for reduced, full in _merge(needed):
            parts = tuple(part for part in term if part in numeric | reduced | full)
            yield from _columns(parts, widths, reduced)


def _merge(margins: list[frozenset[Node]]) -> list[tuple[frozenset[Node], frozenset[Node]]]:
    """Pairs of the factors with a reference level and those with all levels: a + a:b is a with all of b."""
    merged: list[tuple[frozenset[Node], frozenset[Node]]] = []
    for reduced in margins:
        full: frozenset[Node] = frozenset()
        while smaller := [r for r, f in merged if f == full and r < reduced and len(reduced - r) == 1]:
            merged.remove((smaller[0], full))
            reduced, full = smaller[0], full | (reduced - smaller[0])
        merged.append((reduced, full))
    return merged


def _columns(parts: Term, widths: Mapping[Node, int], reduced: frozenset[Node]) -> list[Column]:
    """Every combination, with the first part changing fastest, as in R."""
    choices = [[(part, index) for index in range(part in reduced, widths[part])] for part in parts]
    return [column[::-1] for column in product(*choices[::-1])]
