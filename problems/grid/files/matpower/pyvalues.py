"""The expressions that PYPOWER case files use, worked out from their syntax tree."""

import ast
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from dualcast.core.errors import InputError
from dualcast.problems.grid.files.matpower.expression import MAX_DEPTH
from dualcast.problems.grid.files.matpower.tables import Effort, Unfollowable

OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
}
SIGNS: dict[type, Callable[[Any], Any]] = {ast.USub: operator.neg, ast.UAdd: operator.pos}


class Imported(str):
    """The dotted name of something from another module."""


CONSTANTS = {"numpy.pi": np.pi, "math.pi": np.pi} | {
    f"{module}.{name}": float(name)
    for module in ("numpy", "math")
    for name in ("inf", "Inf", "nan", "NaN")
}
TYPES = {"float": float, "numpy.float64": float, "numpy.double": float, "int": int}


@dataclass(frozen=True)
class Unknown:
    line: int
    refusal: InputError  # of the statement that set it


class Values:
    """Arrays are numpy's own, so that views and whole-number tables behave as in Python."""

    def __init__(self, effort: Effort, constants: dict[str, int]) -> None:
        self.names: dict[str, Any] = {
            name: Imported(name) for name in ("float", "int", "dict", "len")
        }
        self.literals: dict[int, tuple[Any, list[int]]] = {}  # by id: an array, and its rows' lines
        self._effort, self._constants, self._depth = effort, CONSTANTS | constants, 0

    def of(self, node: ast.expr) -> Any:
        self._effort.spend()
        self._depth += 1
        try:
            if self._depth > MAX_DEPTH:
                raise Unfollowable("it is nested too deeply")
            value = self._evaluate(node)
        finally:
            self._depth -= 1
        if isinstance(value, Unknown):
            raise Unfollowable(f"it needs what line {value.line} sets, which is not understood")
        return self._constants.get(value, value) if isinstance(value, Imported) else value

    def combined(self, op: ast.operator, left: Any, right: Any, in_place: bool = False) -> Any:
        if type(op) not in OPERATORS:
            raise Unfollowable("only + - * / and ** are understood")
        self._effort.spend(np.broadcast(_numeric(left), _numeric(right)).size)
        if in_place and isinstance(left, np.ndarray):
            return OPERATORS[type(op)](left, right, out=left)
        if isinstance(left, np.ndarray) or isinstance(right, np.ndarray):
            return OPERATORS[type(op)](left, right)
        result = OPERATORS[type(op)](float(left), float(right)).item()
        whole = isinstance(left + right, int) and not isinstance(op, ast.Div)
        return int(result) if whole and result.is_integer() else result

    def place(self, node: ast.Subscript) -> tuple[Any, Any]:
        """What is subscripted, and with what."""
        holder, key = self.of(node.value), self.of(node.slice)
        if isinstance(holder, np.ndarray):
            parts = key if isinstance(key, tuple) else (key,)
            sizes = [None if isinstance(part, slice) else self.array(part).size for part in parts]
            self._effort.spend(math.prod(a or b or 1 for a, b in zip_longest(sizes, holder.shape)))
        elif not isinstance(key, str if isinstance(holder, dict) else int):
            raise Unfollowable("this subscript is not understood")
        return holder, key

    def array(self, value: Any, kind: type | None = None) -> Any:
        """Lists may hold one list many times over, so their size is found first."""
        self._measure(value, 0)
        array = np.array(value, kind)
        if array.dtype.kind not in "fib":
            raise Unfollowable("it holds something other than numbers")
        return array

    def _measure(self, value: Any, depth: int) -> None:
        if depth > 2:
            raise Unfollowable("a table has more than rows and columns")
        if isinstance(value, list | tuple):
            self._effort.spend(len(value))
            for item in value:
                if not isinstance(item, int | float):
                    self._measure(item, depth + 1)
        elif isinstance(value, np.ndarray):
            self._effort.spend(value.size)
        elif not isinstance(value, int | float | np.number):
            raise Unfollowable("it holds something other than numbers")

    def _evaluate(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name):
                if name not in self.names:
                    raise Unfollowable(f"the value of '{name[:40]}' is not known")
                return self.names[name]
            case ast.List(items) | ast.Tuple(items):
                values = list(map(self._item, items))
                return values if isinstance(node, ast.List) else tuple(values)
            case ast.Dict(keys, items) if all(isinstance(key, ast.Constant) for key in keys):
                return {self.of(k): self.of(v) for k, v in zip(keys, items, strict=True) if k}
            case ast.UnaryOp(op, operand) if type(op) in SIGNS:
                self._effort.spend(np.size(value := _numeric(self.of(operand))))
                return SIGNS[type(op)](value)
            case ast.BinOp(left, op, right):
                return self.combined(op, self.of(left), self.of(right))
            case ast.Slice(lower, upper, step):
                return slice(*(part and self.of(part) for part in (lower, upper, step)))
            case ast.Subscript():
                return operator.getitem(*self.place(node))
            case ast.Attribute(owner, name):
                if isinstance(value := self.of(owner), Imported):
                    return Imported(f"{value}.{name}")
                if isinstance(value, np.ndarray) and name == "shape":
                    return value.shape
            case ast.Call():
                return self._call(node)
        raise Unfollowable("only numbers, tables and arithmetic are understood")

    def _item(self, node: ast.expr) -> Any:
        """Plain numbers take none of the allowance."""
        if isinstance(node, ast.Constant):
            return node.value
        match node:
            case ast.UnaryOp(ast.USub(), ast.Constant(int(number) | float(number))):
                return -number
        return self.of(node)

    def _call(self, node: ast.Call) -> Any:
        match node:
            case ast.Call(ast.Attribute(owner, "copy"), [], []):
                if isinstance(value := self.of(owner), np.ndarray):
                    return self.array(value)
        function = self.of(node.func)
        name = str(function) if isinstance(function, Imported) else ""
        keywords = {keyword.arg: self.of(keyword.value) for keyword in node.keywords}
        match name, [*node.args], [*keywords]:
            case "numpy.array", [rows, *kinds], [] | ["dtype"]:
                types = [*map(self.of, kinds), *keywords.values()]
                if all(isinstance(each, str) and each in TYPES for each in types):
                    return self._table(rows, TYPES[types[0]] if types else None)
            case "dict", [], _ if None not in keywords:
                return keywords
            case "float", [text], []:
                return float(self.of(text))
            case "len", [sized], []:
                return len(self.of(sized))
        raise Unfollowable("it calls a function")

    def _table(self, node: ast.expr, kind: type | None) -> Any:
        rows = self.of(node)
        if not isinstance(node, ast.List | ast.Tuple):
            return self.array(rows, kind)
        widths = [len(row) if isinstance(row, list | tuple) else 0 for row in rows]
        usual = int(np.bincount(widths, minlength=1).argmax()) if widths else 0
        for row, width in zip(node.elts, widths, strict=True):
            if width != usual:
                complaint = f"this row has {width} values and others have {usual}"
                raise Unfollowable(complaint, row.lineno - self._effort.line)
        table = self.array(rows, kind)
        self.literals[id(table)] = table, [row.lineno for row in node.elts]
        return table


def _numeric(value: Any) -> Any:
    if not isinstance(value, int | float | np.number | np.ndarray):
        raise Unfollowable("its arithmetic is not on numbers or arrays")
    return value
