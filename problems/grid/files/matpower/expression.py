"""The arithmetic that MATPOWER case files use, worked out without running any of their code."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.problems.grid.files.matpower.tables import Effort, Unfollowable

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
MAX_DEPTH, MOST_ROWS = 40, 1_000_000


class Names(dict[str, Floats]):
    """What a file has set so far, and what it may still spend."""

    def __init__(self, values: Mapping[str, float], effort: Effort) -> None:
        super().__init__({name: np.full((1, 1), value, float) for name, value in values.items()})
        self.spend = effort.spend


def rows_of(literal: str) -> list[tuple[int, str]]:
    """The rows of `[...]`, each with the lines before it. A continued line ends in a \\v."""
    if max(literal.count(";"), literal.count("\n")) > MOST_ROWS:
        raise Unfollowable(f"it has more than the limit of {MOST_ROWS:,} rows")
    rows, offset = [], 0
    for line in literal[1:-1].replace(",", " ").split("\n"):
        rows += [(offset, row) for row in line.split(";") if row.strip()]
        offset += 1 + line.count("\v")
    return rows


def matrix(rows: list[tuple[int, str]], names: Names, ragged: bool = False) -> Floats:
    """Short rows are refused, since a lost number shifts the rest, or if `ragged` end in NaN."""
    if rows:
        with suppress(ValueError):  # plain numbers in even rows, several times faster
            return np.loadtxt([row for _, row in rows], comments=None, ndmin=2)
    widths = [len(row.split()) for _, row in rows]
    usual = int(np.bincount(widths, minlength=1).argmax())
    names.spend(len(rows) * max(widths, default=0))
    values = np.full((len(rows), max(widths, default=0)), np.nan)
    for k, (offset, row) in enumerate(rows):
        if widths[k] != usual and not ragged:
            raise Unfollowable(f"this row has {widths[k]} values and others have {usual}", offset)
        try:
            values[k, : widths[k]] = list(map(float, row.split()))
        except ValueError:
            values[k, : widths[k]] = [_number(cell, names, offset) for cell in row.split()]
    return values


def _number(cell: str, names: Names, offset: int) -> float:
    with suppress(ValueError):
        return float(cell)
    try:
        return float(Expression(cell, names).value().item())
    except (Unfollowable, ValueError):
        raise Unfollowable(f"'{cell[:40]}' is not a number", offset) from None


class Expression:
    """Numbers, matrices, known names, + - * / ^, a few functions, and table(rows, columns)."""

    def __init__(self, text: str, names: Names) -> None:
        self._tokens = (match[1] for match in TOKEN.finditer(text.strip()))
        self._names, self._depth = names, 0
        self._next = next(self._tokens, "")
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

    def _pop(self) -> str:
        self._names.spend()
        token, self._next = self._next, next(self._tokens, "")
        return token

    def _take(self, *options: str) -> str:
        return self._pop() if self._next in options else ""

    def _expect(self, token: str) -> None:
        if self._next != token:
            raise Unfollowable(f"'{self._next[:40] or 'the end'}' was not expected there")
        if token:
            self._pop()

    def _sum(self) -> Floats:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise Unfollowable("it is nested too deeply")
        value = self._product()
        while operator := self._take("+", "-"):
            value = self._apply(operator, value, self._product())
        self._depth -= 1
        return value

    def _product(self) -> Floats:
        value = self._signed(self._power)
        while operator := self._take("*", "/", ".*", "./"):
            value = self._apply(operator, value, self._signed(self._power))
        return value

    def _apply(self, operator: str, left: Floats, right: Floats) -> Floats:
        if (cells := max(left.size, right.size)) > 1:
            self._names.spend(cells)
        return _apply(operator, left, right)

    def _signed(self, operand: Callable[[], Floats]) -> Floats:
        sign = 1.0
        while operator := self._take("+", "-"):
            sign = -sign if operator == "-" else sign
        value = operand()
        if value.size > 1:
            self._names.spend(value.size)
        return sign * value

    def _power(self) -> Floats:
        value = self._atom()
        while operator := self._take("^", ".^"):
            value = self._apply(operator, value, self._signed(self._atom))
        return value

    def _atom(self) -> Floats:
        if not self._next:
            raise Unfollowable("it ends too soon")
        token = self._pop()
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
            columns = self._subscript(value.shape[1])
            self._names.spend(len(rows) * len(columns))
            value = value[np.ix_(rows, columns)]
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
