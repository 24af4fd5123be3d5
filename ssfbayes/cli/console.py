"""What the user sees: plain messages in the command's own terms, on any console."""

import codecs
import contextlib
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import click

from ssfbayes.errors import DataWarning, FitWarning, InputError

BAD_INPUT, INTERRUPTED = 2, 130
LAYER_OPTIONS = (
    "band", "crs", "nodata", "scale", "offset", "categorical", "classes", "other", "reference",
    "interpolation", "times", "tolerance", "layer",
)  # fmt: skip
_SPELT = {"±": "+/-", "×": "x", "−": "-", "–": "-", "→": "->", "≤": "<=", "≥": ">=", "²": "2", "π": "pi"}
_LAYER_CALL = re.compile(r"Layer(?:\.distance_to)?\(\w+, (\w+)=([^()]*)\)")
_READER_CALL = re.compile(r"read_tracks\((?:\.\.\., )?(\w+=[^()]*)\)")
_FORMULA = r"""(\w+)=('[^']*'|"[^"]*"|False)"""
_FAMILY_CALL = re.compile(rf"\b(step|turn)=ssf\.(\w+)\(((?:{_FORMULA}(?:, )?)*)\)")
_KEYWORD = re.compile(
    r"(?<!\w)'[^']*'|\([^()]*\w=[^\s,)][^()]*\)"  # the user's own names and formulas, left as they are
    r"|(?<![\w.,-])([a-z_]+)=(?:('[^']*'|\.\.\.|\d[\d.]*\b)|(?=[\s.,;:)]|$))"
)


class Program(click.Group):
    """Runs every command with plain errors and warnings."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # in the order of use

    def main(self, *args: Any, **kwargs: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="ssfbayes.spell")
        # Patterns are expanded by the readers. On Windows, click would also take the formula a*b for one.
        return super().main(*args, **{"windows_expand_args": False, **kwargs})

    def invoke(self, ctx: click.Context) -> object:
        def flagged(message: object) -> str:
            return as_flags(str(message), self.commands.get(ctx.invoked_subcommand or "", self))

        shown = set()

        def show(message: Warning | str, category: type[Warning], *place: object) -> None:
            if str(message) not in shown:
                shown.add(str(message))
                print_status(f"Warning: {flagged(message)}")

        with warnings.catch_warnings():
            warnings.showwarning = show  # type: ignore[assignment]
            for for_developers in (DeprecationWarning, PendingDeprecationWarning, FutureWarning):
                warnings.simplefilter("ignore", for_developers)
            for ours in (DataWarning, FitWarning):
                warnings.simplefilter("always", ours)
            try:
                return super().invoke(ctx)
            except InputError as error:
                print_status(f"Error: {flagged(error)}")
            except MemoryError:
                print_status("Error: The memory ran out. Use fewer points, draws, columns or animals.")
            except KeyboardInterrupt:
                print_status("\nInterrupted.")
                ctx.exit(INTERRUPTED)
            ctx.exit(BAD_INPUT)


def print_status(message: str) -> None:
    """Progress and trouble go to standard error, so that results can be piped."""
    click.echo(message, err=True)


def show(result: object, command: click.Command | None = None) -> None:
    """Print a result, with any keywords in its notes as flags of this command, or of the one that runs."""
    click.echo(as_flags(str(result), command or click.get_current_context().command) + "\n")


def as_flags(message: str, command: click.Command) -> str:
    """A message written for Python, with the command's flags in place of its keywords.

    Only the Python syntax in a message is read, never its wording. `Layer(source, keyword=...)` becomes
    --layer. A bare `keyword=` becomes the flag of that name, or else --layer if it is an option of a layer.
    So a message about a layer's `crs` or `tolerance`, which are also flags, must write out the call.
    """
    flags = {
        name[2:].replace("-", "_"): name for option in command.params for name in option.opts if "--" in name
    }

    def flag(match: re.Match[str]) -> str:
        keyword, value = match[1], match[2]
        if keyword in flags:
            return f"{flags[keyword]} {value or ''}".strip()
        if keyword in LAYER_OPTIONS and "layer" in flags:
            return f"--layer NAME.{keyword}={value or 'VALUE'}"
        return match[0]

    if "layer" in flags:
        message = _LAYER_CALL.sub(
            lambda m: f"--layer NAME.{m[1]}={'VALUE' if '...' in m[2] else m[2]}", message
        )
    if "crs" in flags:
        message = re.sub(r" (?:to|in) read_tracks\b(?!\()", "", _READER_CALL.sub(r"\1", message))
    if "step_mean" in flags:
        message = _FAMILY_CALL.sub(_family_flags, message)
        message = message.replace("strata = model.refine(strata)", "--error 0.05 (without --n-points)")
    return _KEYWORD.sub(flag, message)


def _family_flags(call: re.Match[str]) -> str:
    """`step=ssf.LogNormal(mean='night')` is --step log_normal --step-mean 'night'."""
    kind, family = call[1], re.sub(r"(?<=.)(?=[A-Z])", "_", call[2]).lower()
    formulas = [
        "--unsigned" if name == "signed" else f"--{kind}-{name} {text}"
        for name, text in re.findall(_FORMULA, call[3])
    ]
    return " ".join([f"--{kind} {family}", *formulas])


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """A second Ctrl-C must not lose the draws that the first one kept."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _spell(error: UnicodeError) -> tuple[str, int]:
    """What a console's code page lacks is spelt out, so that two names never print alike."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    return "".join(
        _SPELT.get(c) or c.encode("ascii", "backslashreplace").decode() for c in lacking
    ), error.end


codecs.register_error("ssfbayes.spell", _spell)
