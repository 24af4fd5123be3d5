"""The user's own model with more in it, as text that can be pasted into `Model`."""

from collections.abc import Iterable, Mapping

from ssfbayes.distributions.family import Family
from ssfbayes.terms.specification import Behaviour, Specification
from ssfbayes.terms.state_names import state_names

_BY_STATE = "formula", "step", "turn"


def joined(formula: str, terms: Iterable[str]) -> str:
    return " + ".join([*[formula.strip()] * (formula.strip("~ \t\n") not in ("", "1")), *terms])


def amended(
    model: Specification, changes: Mapping[tuple[str, str], str | Family], transitions: str | None = None
) -> str:
    """The arguments that change. `changes` has the new values by state and by "formula", "step" or "turn"."""
    arguments = [
        _argument(key, {one.name: _text(one, key, changes.get((one.name, key))) for one in model._behaviours})
        for key in _BY_STATE
        if any(key == changed for _, changed in changes)
    ]
    return ", ".join([*arguments, *[f"transitions={transitions!r}"] * bool(transitions)])


def another_state(model: Specification) -> str:
    """The arguments for one more state, next to the fastest and with its terms."""
    *slower, fastest = model._behaviours
    if not slower:
        return "states=2"
    new = next(name for name in ("medium", *state_names(10), "other") if name not in model.states)
    states = {one.name: one for one in slower} | {new: fastest, fastest.name: fastest}
    differing = [key for key in _BY_STATE if isinstance(getattr(model, key), Mapping)]
    arguments = [_argument(key, {name: _text(one, key) for name, one in states.items()}) for key in differing]
    usual = tuple(states) == state_names(3)
    return ", ".join([f"states={3 if usual else list(states)}", *arguments])


def _text(behaviour: Behaviour, key: str, new: str | Family | None = None) -> str:
    value = getattr(behaviour, key) if new is None else new
    if isinstance(value, Family):
        return f"{'ssf.' * value._builtin}{value!r}"
    return repr(value) if isinstance(value, str) else f"fit.model.formula[{behaviour.name!r}]"


def _argument(key: str, by_state: Mapping[str, str]) -> str:
    first, *others = dict.fromkeys(by_state.values())
    entries = ", ".join(f"{state!r}: {text}" for state, text in by_state.items())
    return f"{key}={{{entries}}}" if others else f"{key}={first}"
