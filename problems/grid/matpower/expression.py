"""The arithmetic that MATPOWER case files use, worked out without running any of their code."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np

from dualcast.core.arrays import Floats, Ints

TOKEN = re.compile(
    r"\s*(\[[^\[\]]*\]|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[A-Za-z]\w*(?:\.\w+)*|\.?[*/^]|\S)"
)
FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": np.sqrt,
    "abs": np.abs,
    "exp": np.exp,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
OPERATORS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}
MAX_DEPTH = 40


class Unfollowable(Exception):
    """Something that this reader cannot work out. `offset` counts lines into the statement."""

    def __init__(self, why: str, offset: int = 0) -> None:
        super().__init__(why)
        self.offset = offset


def rows_of(literal: str) -> list[tuple[int, str]]:
    """The rows of `[...]`, each with the lines before it. A continued line ends in a \\v."""
    rows, offset = [], 0
    for line in literal[1:-1].replace(",", " ").split("\n"):
        rows += [(offset, row) for row in line.split(";") if row.strip()]
        offset += 1 + line.count("\v")
    return rows


def matrix(
    rows: list[tuple[int, str]], names: Mapping[str, Floats], ragged: bool = False
) -> Floats:
    """Short rows are refused, since a lost number shifts the rest, or if `ragged` end in NaN."""
    if rows:
        with suppress(ValueError):  # plain numbers in even rows, several times faster
            return np.loadtxt([row for _, row in rows], comments=None, ndmin=2)
    widths = [len(row.split()) for _, row in rows]
    usual = int(np.bincount(widths, minlength=1).argmax())
    values = np.full((len(rows), max(widths, default=0)), np.nan)
    for k, (offset, row) in enumerate(rows):
        if widths[k] != usual and not ragged:
            raise Unfollowable(f"this row has {widths[k]} values and others have {usual}", offset)
        try:
            values[k, : widths[k]] = list(map(float, row.split()))
        except ValueError:
            values[k, : widths[k]] = [_number(cell, names, offset) for cell in row.split()]
    return values


def _number(cell: str, names: Mapping[str, Floats], offset: int) -> float:
    try:
        return float(Expression(cell, names).value().item())
    except (Unfollowable, ValueError):
        raise Unfollowable(f"'{cell[:40]}' is not a number", offset) from None


class Expression:
    """Numbers, matrices, known names, + - * / ^, a few functions, and table(rows, columns)."""

    def __init__(self, text: str, names: Mapping[str, Floats]) -> None:
        self._tokens: list[str] = ["", *reversed(TOKEN.findall(text.strip()))]
        self._names, self._depth = names, 0
        self._ends: list[int] = []

    def value(self) -> Floats:
        with np.errstate(all="ignore"):
            value = self._sum()
        self._expect("")
        return value

    def positions(self, size: int) -> Ints:
        """The text as one subscript, counted from 0."""
        positions = self._subscript(size)
        self._expect("")
        return positions

    def _take(self, *options: str) -> str:
        return self._tokens.pop() if self._tokens[-1] in options else ""

    def _expect(self, token: str) -> None:
        if self._tokens[-1] != token:
            raise Unfollowable(f"'{self._tokens[-1][:40] or 'the end'}' was not expected there")
        self._tokens.pop()

    def _sum(self) -> Floats:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise Unfollowable("it is nested too deeply")
        value = self._product()
        while operator := self._take("+", "-"):
            value = _apply(operator, value, self._product())
        self._depth -= 1
        return value

    def _product(self) -> Floats:
        value = self._signed(self._power)
        while operator := self._take("*", "/", ".*", "./"):
            value = _apply(operator, value, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Floats]) -> Floats:
        sign = 1.0
        while operator := self._take("+", "-"):
            sign = -sign if operator == "-" else sign
        return sign * operand()

    def _power(self) -> Floats:
        value = self._atom()
        while operator := self._take("^", ".^"):
            value = _apply(operator, value, self._signed(self._atom))
        return value

    def _atom(self) -> Floats:
        if not self._tokens[-1]:
            raise Unfollowable("it ends too soon")
        token = self._tokens.pop()
        if token == "(" or (token in FUNCTIONS and token not in self._names and self._take("(")):
            value = self._sum()
            self._expect(")")
            return FUNCTIONS[token](value) if token in FUNCTIONS else value
        if token[0] == "[" and token[-1] == "]":
            return matrix(rows_of(token), self._names)
        if re.match(r"\.?\d", token):
            return np.array([[float(token)]])
        if token == "end" and self._ends:
            return np.array([[float(self._ends[-1])]])
        if token not in self._names:
            raise Unfollowable(f"the value of '{token[:40]}' is not known")
        value = self._names[token]
        if self._take("("):
            rows = self._subscript(value.shape[0])
            self._expect(",")
            value = value[np.ix_(rows, self._subscript(value.shape[1]))]
            self._expect(")")
        return value

    def _subscript(self, size: int) -> Ints:
        if self._take(":"):
            return np.arange(size)
        self._ends.append(size)
        first = _within(self._sum(), size)
        last = _within(self._sum(), size) if self._take(":") else None
        self._ends.pop()
        if last is not None and first.size == last.size == 1:
            return np.arange(first[0], last[0] + 1, dtype=np.int64)
        if last is not None:
            raise Unfollowable("a range needs one number at each end")
        return first


def _within(numbers: Floats, size: int) -> Ints:
    if not ((numbers >= 1) & (numbers <= size) & (numbers == np.floor(numbers))).all():
        raise Unfollowable("a subscript lies outside its table")
    return numbers.ravel().astype(np.int64) - 1


def _apply(operator: str, left: Floats, right: Floats) -> Floats:
    elementwise = {
        "*": left.size == 1 or right.size == 1,
        "/": right.size == 1,
        "^": left.size == right.size == 1,
    }.get(operator, 1 in (left.size, right.size) or left.shape == right.shape)
    if not elementwise:
        raise Unfollowable(f"'{operator}' is used between two matrices")
    return OPERATORS[operator[-1]](left, right)
