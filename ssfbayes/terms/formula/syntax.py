"""Text to a syntax tree, with R's operators and precedence. Nothing here runs the text."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ssfbayes.errors import InputError

LONGEST = 20_000
DEEPEST = 60

Scalar = float | bool | str  # a constant in a formula

_NAME = r"(?:[^\W\d]|\.)[\w.]*"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{_NAME})|(?P<backticked>`[^`]+`)|(?P<text>\"[^\"]*\"|'[^']*')"
    r"|(?P<symbol>\*\*|\|\||%in%|%%|[<>=!]=|[-+*/^:(),|&!<>=~])|(?P<space>\s+)|(?P<other>.)"
)
_CONSTANTS = {"pi": math.pi, "TRUE": True, "FALSE": False, "True": True, "False": False}
_BINARY = {
    "|": 1, "||": 1, "&": 2, "==": 4, "!=": 4, "<": 4, "<=": 4, ">": 4, ">=": 4,
    "+": 5, "-": 5, "*": 6, "/": 6, "%in%": 7, "%%": 7, ":": 8, "^": 10, "**": 10,
}  # fmt: skip
_UNARY = {"!": 3, "+": 9, "-": 9}
_UNSPACED = {"^", "**", "/", ":"}


@dataclass(frozen=True)
class Node:
    """A piece of a formula. Two nodes are equal if they differ in spelling alone."""

    key: str
    text: str = field(compare=False)
    kind: str = field(compare=False)  # name, constant, call, keyword, unary, binary or brackets
    value: Any = field(compare=False)
    args: tuple["Node", ...] = field(default=(), compare=False, repr=False)
    options: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)

    def is_binary(self, *operators: str) -> bool:
        return self.kind == "binary" and self.value in operators

    @property
    def variables(self) -> tuple[str, ...]:
        if self.kind == "name":
            return (self.value,)
        return tuple(dict.fromkeys(name for arg in self.args for name in arg.variables))


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


@contextmanager
def located(place: str) -> Iterator[None]:
    """Start the message of any InputError with the place where it arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In {place}: {error}") from None


def read(text: str) -> Node:
    """The syntax tree of the right-hand side of a formula."""
    if len(text) > LONGEST:
        raise InputError(f"It is longer than {LONGEST:,} characters. Use fewer terms.")
    tokens = [
        _Token(str(match.lastgroup), match.group(), match.start())
        for match in _TOKEN.finditer(text)
        if match.lastgroup != "space"
    ]
    tildes = [index for index, token in enumerate(tokens) if token.text == "~"]
    if tildes and tildes[0] > 0:
        start = tokens[tildes[0]].start
        raise InputError(
            f"A formula has no left-hand side, since the strata say which points were used. "
            f"Remove {text[: start + 1].strip()!r}."
        )
    tokens = tokens[1:] if tildes else tokens
    parser = _Parser([*(tokens or [_Token("number", "1", 0)]), _Token("end", "", len(text))])
    tree = parser.expression(0, 0)
    parser.expect("")
    return tree


def _join(kind: str, value: str, template: str, args: list[Node], spelt: str | None = None) -> Node:
    """A node whose label is `template` filled with its operator and its arguments."""
    separator = template.format(value) if kind == "binary" else ", "
    if kind == "binary":
        key = separator.join(arg.key for arg in args)
        text = template.format(spelt).join(arg.text for arg in args)
    else:
        key = template.format(value, separator.join(arg.key for arg in args))
        text = template.format(value, separator.join(arg.text for arg in args))
    return Node(key, text, kind, value, tuple(args))


def name_node(name: str) -> Node:
    plain = (
        re.fullmatch(_NAME, name)
        and name not in (*_CONSTANTS, "Intercept")
        and not re.match(r"\.[0-9]", name)
    )
    text = name if plain else f"`{name}`"
    return Node(text, text, "name", name)


class _Parser:
    def __init__(self, tokens: list[_Token]) -> None:
        self.tokens = tokens[::-1]

    def peek(self, ahead: int = 0) -> str:
        return self.tokens[-1 - ahead].text

    def expect(self, text: str) -> None:
        token = self.tokens.pop()
        if token.text != text:
            raise _unexpected(token)

    def expression(self, least: int, depth: int) -> Node:
        if depth > DEEPEST:
            raise InputError("It is nested too deeply. Use fewer brackets.")
        left = self.operand(depth + 1)
        while _BINARY.get(self.peek(), -1) >= least:
            spelt = self.tokens.pop().text
            operator = "^" if spelt == "**" else spelt
            # Powers group from the right, and everything else from the left.
            right = self.expression(_BINARY[operator] + (operator != "^"), depth + 1)
            left = _join("binary", operator, "{}" if spelt in _UNSPACED else " {} ", [left, right], spelt)
        return left

    def operand(self, depth: int) -> Node:
        token = self.tokens.pop()
        kind, text, _ = token
        if kind == "number":
            return Node(repr(float(text)), text, "constant", float(text))
        if kind == "text":
            quoted = text if '"' in text[1:-1] else f'"{text[1:-1]}"'
            return Node(quoted, quoted, "constant", text[1:-1])
        if kind == "backticked":
            return name_node(text[1:-1])
        if kind == "name" and self.peek() == "(":
            return _join("call", text, "{}({})", self.arguments(depth))
        if kind == "name" and text in _CONSTANTS:
            return Node(text.upper().replace("PI", "pi"), text, "constant", _CONSTANTS[text])
        if kind == "name":
            return name_node(text)
        if text in _UNARY:
            return _join("unary", text, "{}{}", [self.expression(_UNARY[text], depth)])
        if text == "(":
            inner = self.expression(0, depth)
            self.expect(")")
            return _join("brackets", "", "{}({})", [inner])
        raise _unexpected(token)

    def arguments(self, depth: int) -> list[Node]:
        self.expect("(")
        args: list[Node] = []
        while self.peek() != ")":
            if args:
                self.expect(",")
            if self.tokens[-1].kind == "name" and self.peek(1) == "=":
                keyword = self.tokens.pop().text
                self.expect("=")
                args.append(_join("keyword", keyword, "{}={}", [self.expression(0, depth)]))
            else:
                args.append(self.expression(0, depth))
        self.expect(")")
        return args


def _unexpected(token: _Token) -> InputError:
    if token.kind == "end":
        return InputError(
            "It ends too soon. Look for an unclosed bracket, or an operator with no term after it."
        )
    hints = {
        ")": "Look for an unopened bracket, or an operator with no term after it.",
        "=": "Compare with '==', inside I().",
        "[": 'Write a list as c(1, 2), and one level of a factor as I(cover == "forest").',
        ",": "Join terms with '+'.",
        **dict.fromkeys("\"'`", "Close the quotation."),
    }
    hint = hints.get(token.text, "Join terms with '+', and put a name with spaces or symbols in `backticks`.")
    return InputError(f"Unexpected {token.text!r} at character {token.start + 1}. {hint}")
