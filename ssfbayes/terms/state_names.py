"""What states, and the parameters that belong to them, are called."""

import numbers
import re
from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import TypeVar

from ssfbayes.errors import InputError, listing, unknown

T = TypeVar("T")
_USUAL = {1: ("",), 2: ("slow", "fast"), 3: ("slow", "medium", "fast")}
_MOST_STATES = 10


def state_names(states: object) -> tuple[str, ...]:
    """From a count or a list. A plain model has one state, whose name is empty."""
    if isinstance(states, numbers.Integral) and not isinstance(states, bool):
        if 1 <= (count := int(states)) <= _MOST_STATES:
            return _USUAL.get(count, tuple(f"state_{number + 1}" for number in range(count)))
    elif isinstance(states, list | tuple) and 2 <= len(states) <= _MOST_STATES:
        for name in states:
            if not isinstance(name, str) or not re.fullmatch(r"\w+", name):
                raise InputError(
                    f"A state cannot be called {name!r}, since its name is part of its parameters' names. "
                    "Use letters, digits and underscores."
                )
        if len(set(states)) < len(states):
            raise InputError(f"The states {listing(states)} need distinct names.")
        return tuple(states)
    raise InputError(
        f"states must be a count from 1 to {_MOST_STATES}, or a list of two or more names with the slowest "
        f"first, such as ['rest', 'travel']; not {states!r}."
    )


def state_number(names: Sequence[str], state: object) -> int:
    """Which of a model's states a user named with `state=`."""
    if not names:
        raise InputError(f"This model has no states, so none is called {state!r}. Leave out state=.")
    if not isinstance(state, str) or state not in names:
        raise unknown("state", state, names)
    return names.index(state)


def by_state(keyword: str, given: T | Mapping[str, T], names: Sequence[str]) -> list[T]:
    """Each state's value of an argument that is either shared or a dict."""
    if not isinstance(given, Mapping):
        return [given] * len(names)
    if len(names) == 1:
        raise InputError(
            f"{keyword} is a dict, which gives each state its own. Name the states too, with the slowest "
            f"first: states={list(given)!r}."
        )
    for name in given:
        if name not in names:
            raise unknown("state", name, names, keyword)
    if missing := [name for name in names if name not in given]:
        remedy = "For no selection in a state, give it the formula ''." if keyword == "formula" else "Add it."
        raise InputError(f"{keyword} has no entry for the state {listing(missing)}. {remedy}")
    return [given[name] for name in names]


def state_needed(names: Sequence[str]) -> InputError:
    return InputError(
        f"This model has the states {listing(names)}, which select and move in their own ways. Choose one, "
        f"as in state={names[-1]!r}."
    )


def changes(names: Sequence[str]) -> list[str]:
    """Each change of state, row by row of the transition matrix."""
    return [f"{old}->{new}" for old, new in permutations(names, 2)]


def qualified(owner: str, term: str) -> str:
    """A term's name under the state, the change of state or the movement parameter that it belongs to."""
    if not owner:
        return term
    return owner if term == "Intercept" else f"{owner}:{term}"
