"""The functions and operators that a formula may use, and the check that it uses no others."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, TypeGuard

import numpy as np

from ssfbayes.errors import InputError, unknown
from ssfbayes.terms.formula import transforms
from ssfbayes.terms.formula.syntax import DEEPEST, Node, Scalar

MOST_DF, MOST_DEGREE, MOST_KNOTS = 100, 10, 100

Constant = Scalar | list[Scalar]


@dataclass(frozen=True)
class Function:
    """`apply` takes the data arguments and then the options, or else the state that `learn` gave."""

    apply: Callable[..., np.ndarray | list[np.ndarray]] | None = None
    learn: Callable[..., transforms.State] | None = None
    options: tuple[str, ...] = ()  # in the order in which they may be given by position
    n_args: int | None = 1  # None for two or more
    gives: str = "number"  # or "basis" (several columns), or "factor"


def _logical(test: np.ufunc) -> Callable[..., np.ndarray]:
    """A test that gives 0 or 1, and NaN for a missing value."""
    return lambda *args: np.where(reduce(np.logical_or, map(np.isnan, args)), np.nan, test(*args))


def _identity(x: np.ndarray) -> np.ndarray:
    return x


def _log(x: np.ndarray, base: float | None = None) -> np.ndarray:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _ifelse(test: np.ndarray, yes: np.ndarray, no: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(test), np.nan, np.where(test, yes, no))


def _spline(learn: Callable[..., transforms.State], *options: str) -> Function:
    return Function(
        transforms.apply_spline, learn, ("df", "knots", *options, "Boundary.knots"), gives="basis"
    )


_ELEMENTWISE = ("log1p", "log10", "log2", "exp", "sqrt", "abs", "cos", "sin")

FUNCTIONS = {
    "I": Function(_identity),
    "scale": Function(transforms.apply_scale, transforms.learn_scale, ("center", "scale")),
    "center": Function(transforms.apply_scale, transforms.learn_center),
    "log": Function(_log, options=("base",)),
    **{name: Function(getattr(np, name)) for name in _ELEMENTWISE},
    "pmin": Function(lambda *args: reduce(np.minimum, args), n_args=None),
    "pmax": Function(lambda *args: reduce(np.maximum, args), n_args=None),
    "ifelse": Function(_ifelse, n_args=3),
    "is.na": Function(lambda x: np.isnan(x) * 1.0),
    "poly": Function(transforms.apply_poly, transforms.learn_poly, ("degree", "raw"), gives="basis"),
    "bs": _spline(transforms.learn_bs, "degree"),
    "ns": _spline(transforms.learn_ns),
    "cr": _spline(transforms.learn_cr),
    "cc": _spline(transforms.learn_cc),
    "factor": Function(options=("levels", "ref"), gives="factor"),
    "as.factor": Function(gives="factor"),
    "C": Function(options=("ref", "levels"), gives="factor"),
    "relevel": Function(options=("ref",), gives="factor"),
}  # fmt: skip

_Operators = dict[str, Callable[..., np.ndarray]]
_BRACKETS: _Operators = {"": _identity}
_UNARY: _Operators = {"+": np.positive, "-": np.negative, "!": _logical(np.logical_not)}
_BINARY: _Operators = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "%%": np.mod, "^": operator.pow,
    "==": _logical(np.equal), "!=": _logical(np.not_equal),
    "<": _logical(np.less), "<=": _logical(np.less_equal),
    ">": _logical(np.greater), ">=": _logical(np.greater_equal),
    "&": _logical(np.logical_and), "|": _logical(np.logical_or),
}  # fmt: skip
OPERATORS = {"brackets": _BRACKETS, "unary": _UNARY, "binary": _BINARY}

_SMOOTH = "Write a spline with fixed degrees of freedom, such as ns(x, df=4)."
_ELSEWHERE = {
    "strata": "Each step is a stratum already. Remove it; for a table, name the column in read_strata().",
    "cluster": "Remove cluster(...), and let coefficients vary among animals with a term such as (x | id).",
    "offset": "Remove it. The integration weights come from the strata; a table gives them as log_h.",
    "Treatment": 'Set the reference level with C(cover, ref="forest").',
    "c": "Use c(...) only for knots or levels, or after %in%.",
    "s": _SMOOTH,
    "te": _SMOOTH,
}


def gives(node: Node) -> str:
    """What a checked node gives, as far as can be told without data."""
    return FUNCTIONS[node.value].gives if node.kind == "call" else "number"


def check(node: Node, depth: int = 0) -> Node:
    """The expression with each call's options worked out, or an error if it uses what is not allowed."""
    if depth > DEEPEST:
        raise InputError("It is nested too deeply. Work out part of it beforehand, as a column or a layer.")
    args = node.args
    options: dict[str, Constant] = {}
    if node.kind == "call":
        args, options = _bind(node, depth)
    elif node.is_binary("%in%"):
        args, options = args[:1], {"among": _as_list(_constant(args[1], depth))}
    elif node.kind == "binary" and node.value not in OPERATORS["binary"]:
        remedy = "Multiply with '*'." if node.value == ":" else "Write 'or' as '|'."
        raise InputError(f"{node.value!r} has no meaning inside a function. {remedy}")
    args = tuple(check(arg, depth + 1) for arg in args)
    for arg in args:
        if gives(arg) == "basis":
            raise InputError(f"{arg.text} is several columns. Make it a term, or part of an interaction.")
        if gives(arg) == "factor" and gives(node) != "factor":
            raise InputError(f"{arg.text} is a factor. Make it a term, or part of an interaction.")
        if arg.kind == "constant" and isinstance(arg.value, str) and not node.is_binary("==", "!="):
            raise InputError(f"The text {arg.text} is no number. Write a variable's name with no quotes.")
    checked = replace(node, args=args, options=options)
    stateful = node.kind == "call" and (FUNCTIONS[node.value].learn or gives(node) == "factor")
    if (stateful or depth == 0 or node.is_binary("==", "!=")) and not checked.variables:
        raise InputError(f"{node.text} uses no variable, so it is constant. Remove it.")
    return checked


def _function(name: str) -> Function:
    if name in _ELSEWHERE:
        raise InputError(f"{name}() cannot be used here. {_ELSEWHERE[name]}")
    if name not in FUNCTIONS:
        raise unknown("function", name, FUNCTIONS)
    return FUNCTIONS[name]


def _bind(call: Node, depth: int) -> tuple[tuple[Node, ...], dict[str, Constant]]:
    """A call's data arguments, and its options by name."""
    name, function = call.value, _function(call.value)
    positional = [arg for arg in call.args if arg.kind != "keyword"]
    n_args = function.n_args or max(2, len(positional))
    if not n_args <= len(positional) <= n_args + len(function.options):
        usage = ", ".join([*"xyz"[: function.n_args or 2], *(f"{option}=..." for option in function.options)])
        raise InputError(f"{name}() has the wrong number of arguments. Write {name}({usage}).")
    given = list(zip(function.options, positional[n_args:], strict=False))
    given += [(arg.value, arg.args[0]) for arg in call.args if arg.kind == "keyword"]
    options: dict[str, Constant] = {}
    for option, node in given:
        if option not in function.options:
            raise unknown("option", option, function.options, f"{name}()")
        if option in options:
            raise InputError(f"{option} is given twice. Remove one.")
        options[option] = _option(option, node, depth)
    if "Boundary.knots" in options:
        options["bounds"] = options.pop("Boundary.knots")
    if function.apply is transforms.apply_spline:
        _check_spline(name, options)
    return tuple(positional[:n_args]), options


def _check_spline(name: str, options: dict[str, Any]) -> None:
    if "df" in options and "knots" in options:
        raise InputError("The knots fix the degrees of freedom. Give df or knots, not both.")
    if name != "bs" and "df" not in options and "knots" not in options:
        raise InputError(f"{name}() needs df or knots, as in {name}(x, df=4).")
    if name == "bs" and options.get("df", math.inf) < options.get("degree", 3):
        raise InputError(
            f"df must be at least the degree, {options.get('degree', 3)}. Raise it, or use ns()."
        )
    if name == "cc" and "bounds" not in options:
        raise InputError("cc() needs the ends of the cycle, as in cc(hour, df=4, Boundary.knots=c(0, 24)).")


def _constant(node: Node, depth: int) -> Constant:
    """The value of an option: a number, a text, a truth value, or a list of them."""
    if depth > DEEPEST:
        raise InputError("An option is nested too deeply. Write it as a plain number.")
    if node.kind == "constant":
        return node.value
    if node.kind == "name" and node.value in ("T", "F"):
        return node.value == "T"
    if node.kind == "call" and node.value == "c" and node.args:
        return [item for arg in node.args for item in _as_list(_constant(arg, depth + 1))]
    if node.kind == "call":
        _function(node.value)
    if node.value in OPERATORS.get(node.kind, ()):
        values = [_constant(arg, depth + 1) for arg in node.args]
        if all(isinstance(value, float) for value in values):
            with np.errstate(all="ignore"):
                return float(OPERATORS[node.kind][node.value](*np.array(values)))
    raise InputError(f'Expected a constant, such as 3, TRUE, "forest" or c(1, 2), and found {node.text}.')


def _as_list(value: Constant) -> list[Scalar]:
    return value if isinstance(value, list) else [value]


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, float) and math.isfinite(value)


def _whole(most: int) -> tuple[str, Callable[[object], bool]]:
    return f"a whole number from 1 to {most}", lambda v: _is_number(v) and v.is_integer() and 1 <= v <= most


_OPTIONS: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "df": _whole(MOST_DF),
    "degree": _whole(MOST_DEGREE),
    "raw": ("TRUE or FALSE", lambda v: isinstance(v, bool)),
    "center": ("TRUE, FALSE or a number", lambda v: isinstance(v, bool) or _is_number(v)),
    "scale": ("TRUE, FALSE or a positive number", lambda v: isinstance(v, bool) or (_is_number(v) and v > 0)),
    "base": ("a positive number other than 1", lambda v: _is_number(v) and v > 0 and v != 1),
    "knots": (
        f"up to {MOST_KNOTS} numbers, as in c(1, 2)",
        lambda v: len(v) <= MOST_KNOTS and all(map(_is_number, v)),
    ),
    "Boundary.knots": ("c(low, high)", lambda v: len(v) == 2 and all(map(_is_number, v)) and v[0] < v[1]),
    "ref": ('one level, as in "forest"', lambda v: not isinstance(v, list)),
    "levels": ('distinct levels, as in c("open", "forest")', lambda v: len(set(v)) == len(v)),
}


def _option(name: str, node: Node, depth: int) -> Constant:
    value = _constant(node, depth)
    if name in ("knots", "Boundary.knots", "levels"):
        value = _as_list(value)
    wanted, valid = _OPTIONS[name]
    if not valid(value):
        raise InputError(f"{name} must be {wanted}, not {node.text}.")
    return int(value) if name in ("df", "degree") and isinstance(value, float) else value
