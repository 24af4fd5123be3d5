"""The errors and warnings that users meet."""

import difflib
import functools
import inspect
import numbers
import os
import sys
import warnings
from collections.abc import Callable, Iterable
from types import FrameType
from typing import Any, NamedTuple, ParamSpec, Self, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

_PACKAGE = os.path.dirname(__file__) + os.sep


class InputError(ValueError):
    """Something is wrong with the input. The message says what, where, and what to do.

    Examples
    --------
    >>> try:
    ...     ssf.Model("forest", step="gama")
    ... except ssf.InputError as error:
    ...     message = str(error)
    """


class _CodedWarning(UserWarning):
    @property
    def code(self) -> str:
        """Names the kind of warning, as the manual lists it. Test this, since the wording may change."""
        return getattr(self.args[0], "code", "") if self.args else ""


class DataWarning(_CodedWarning):
    """The data were usable, but something was assumed, left out or looks wrong.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ssf.DataWarning)
    """


class FitWarning(_CodedWarning):
    """The numbers of a fit may not be trustworthy. The message says what to do.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ssf.FitWarning)
    """


class _KeywordError(InputError, TypeError):
    """An unknown keyword: bad input, and still the TypeError that Python would raise."""


class Notice(str):
    """The text of a warning, with a `code` that names its kind. The wording may change; the code will not."""

    code: str

    def __new__(cls, text: str, code: str = "") -> Self:
        notice = super().__new__(cls, text)
        notice.code = code
        return notice


class Doubt(NamedTuple):
    """A warning that stays with the data, and is given by every fit whose model uses one of `variables`."""

    text: str
    code: str
    variables: tuple[str, ...]


def warn(message: str, category: type[_CodedWarning] = DataWarning, *, code: str) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(category(Notice(message, code)), stacklevel=level)


def announce(notices: Iterable[Notice], prefix: str = "") -> None:
    """Give a fit's warnings."""
    for notice in notices:
        warn(prefix + notice, FitWarning, code=notice.code)


def listing(names: Iterable[object], most: int = 40) -> str:
    """Quoted names, cut short where there are many."""
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def unknown(kind: str, name: object, valid: Iterable[object], where: str = "") -> InputError:
    """The error for a name that is not one of the valid ones."""
    choices = [str(choice) for choice in valid]
    close = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    place = f" in {where}" if where else ""
    remedy = f"Use one of: {listing(choices)}." if choices else "There are none to choose from."
    return InputError(f"Unknown {kind} {name!r}{place}.{hint} {remedy}")


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """`value` as an int, or an error that names the keyword."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def checks_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """Make a misspelt keyword an InputError that lists the valid ones."""
    valid = [name for name in inspect.signature(function).parameters if name != "self"]
    where = function.__qualname__.removesuffix(".__init__") + "()"

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        for name in kwargs:
            if name not in valid:
                raise _KeywordError(str(unknown("keyword", name, valid, where)))
        return function(*args, **kwargs)

    return checked
