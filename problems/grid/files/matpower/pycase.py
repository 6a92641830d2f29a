"""The tables of a PYPOWER file, read from its syntax tree. None of its code is run.

What cannot be followed is an error if it has a table within reach, since Python can change a
table through any name for it. Otherwise its targets are unknown, until something needs them.
"""

import ast
import re
import warnings
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError
from dualcast.core.tables.text import read_text
from dualcast.problems.grid.files.matpower.casefile import INDEXES, LABELS
from dualcast.problems.grid.files.matpower.pyvalues import Imported, Unknown, Values
from dualcast.problems.grid.files.matpower.tables import CaseTables, Unfollowable

MAX_BYTES, MOST_WORDS = 16 << 20, 600_000  # the tree takes about 1 kB a word
WORD = re.compile(r"-?[\w.]+|[^\s,]")
FIELDS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")  # as version 1 returns them
CODES = ("PQ", "PV", "REF", "NONE", "PW_LINEAR", "POLYNOMIAL")  # the other names are columns
COLUMNS = {
    f"pypower.{module}.{name}": number - (name not in CODES)
    for module, index in INDEXES.items()
    for name, number in index.items()
}
REACH_ANYTHING = {"exec", "eval", "globals", "locals", "vars", "__import__"}
PYTHON_ERRORS = (ArithmeticError, LookupError, TypeError, ValueError)


class PythonCase(CaseTables):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        text = read_text(path, MAX_BYTES)
        self._lines = text.split("\n")
        self._values = Values(self._effort, COLUMNS)
        self._functions: dict[str, ast.FunctionDef] = {}
        self._tables: dict[str, Floats] = {}
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            self._run(self._parse(text).body)
            self._keep(self._result())

    def table(self, name: str) -> Floats | None:
        return self._tables.get(name)

    def _parse(self, text: str) -> ast.Module:
        if next(islice(WORD.finditer(text), MOST_WORDS, None), None):
            raise InputError(
                f"{self.path} has more than the limit of {MOST_WORDS:,} numbers and words for a "
                "PYPOWER case. Use the case as a MATPOWER .m file."
            )
        try:
            return ast.parse(text)
        except SyntaxError as error:
            where = f"{self.path}, line {error.lineno or 1}"
            raise InputError(f"{where}: not valid Python ({error.msg}). Mend it.") from None
        except (RecursionError, MemoryError, ValueError):
            raise InputError(
                f"{self.path} has an expression that is too long or too deeply nested. "
                "Put plain numbers in the tables, as savecase does."
            ) from None

    def _result(self) -> Any:
        functions, names = self._functions, self._values.names
        only = next(iter(functions.values())) if len(functions) == 1 else None
        if not (function := functions.get(self.path.stem, only)):
            return names.get("ppc", names.get("mpc")) if not functions else None
        given = function.args
        if function.decorator_list or len(given.defaults) < len(given.posonlyargs + given.args):
            return None
        for argument in given.posonlyargs + given.args + given.kwonlyargs:
            names.pop(argument.arg, None)
        return self._run(function.body)

    def _run(self, body: list[ast.stmt]) -> Any:
        """What these statements return."""
        for statement in body:
            self._effort.line = statement.lineno
            self._effort.spend()
            try:
                try:
                    if isinstance(statement, ast.Return):
                        return statement.value and self._returned(statement.value)
                    self._follow(statement)
                except PYTHON_ERRORS as error:
                    raise Unfollowable(f"it fails ({str(error)[:100]})") from None
            except Unfollowable as why:
                self._pass_over(statement, why)
        return None

    def _returned(self, node: ast.expr) -> Any:
        """An unknown table is kept as such, so that its own line is the one reported."""
        if isinstance(node, ast.Name) and node.id in self._values.names:
            return self._values.names[node.id]
        if isinstance(node, ast.Tuple):
            return tuple(map(self._returned, node.elts))
        return self._values.of(node)

    def _follow(self, statement: ast.stmt) -> None:
        values, names = self._values, self._values.names
        match statement:
            case ast.Expr(ast.Constant()) | ast.Pass():
                pass
            case ast.If(ast.Compare(ast.Name("__name__"), [ast.Eq()], [ast.Constant()]), _, []):
                pass
            case ast.Expr(ast.Call(ast.Name("print"), arguments)):
                for argument in arguments:
                    values.of(argument)
            case ast.FunctionDef(name):
                self._functions[name] = statement
                names.pop(name, None)
            case ast.Import(aliases):
                for alias in aliases:
                    top = alias.name.partition(".")[0]
                    names[alias.asname or top] = Imported(alias.name if alias.asname else top)
            case ast.ImportFrom(module, aliases):
                self._import(module or "", aliases)
            case ast.Assign(targets, source):
                value = values.of(source)
                for target in targets:
                    self._store(target, value)
            case ast.AugAssign(target, op, source):
                value = values.combined(op, values.of(target), values.of(source), in_place=True)
                self._store(target, value)
            case ast.Expr(ast.Call()):
                raise Unfollowable("it calls a function")
            case _:
                raise Unfollowable("it is not a plain assignment")

    def _import(self, module: str, aliases: list[ast.alias]) -> None:
        for alias in aliases:
            known = [*COLUMNS, "numpy.array", "numpy.inf", "numpy.Inf", "numpy.nan", "numpy.pi"]
            every = [name.rpartition(".")[2] for name in known if name.startswith(f"{module}.")]
            for name in every if alias.name == "*" else [alias.name]:
                self._values.names[alias.asname or name] = Imported(f"{module}.{name}")

    def _store(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Name):
            self._values.names[target.id] = value
        elif isinstance(target, ast.Subscript):
            holder, key = self._values.place(target)
            holder[key] = self._values.array(value) if isinstance(holder, np.ndarray) else value
        else:
            raise Unfollowable("only name = value and table[rows, columns] = value are understood")

    def _pass_over(self, statement: ast.stmt, why: Unfollowable) -> None:
        line = statement.lineno
        refusal = self._cannot_follow(line, self._lines[line - 1], why)
        names = self._values.names
        match statement:
            case ast.Assign([ast.Subscript(ast.Name(name), ast.Constant(str(key)))], source) if (
                isinstance(names.get(name), dict) and not self._reaches_a_table(source)
            ):
                names[name][key] = Unknown(line, refusal)
                return
            case ast.Assign([ast.Name(name)], source) if not self._reaches_a_table(source):
                names[name] = Unknown(line, refusal)
                return
        if self._reaches_a_table(statement):
            raise refusal from None
        for node in ast.walk(statement):
            if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
                names[node.id] = Unknown(line, refusal)

    def _reaches_a_table(self, root: ast.AST) -> bool:
        names, waiting = self._values.names, [root]
        while waiting:
            match node := waiting.pop():
                case ast.Subscript(ast.Name(name), ast.Constant(str(key)), ast.Load()) if (
                    isinstance(names.get(name), dict) and not _can_change(names[name].get(key))
                ):
                    continue
                case ast.Name(name):
                    is_code = name in REACH_ANYTHING or name in self._functions
                    if is_code or _can_change(names.get(name)):
                        return True
                case ast.Return() | ast.Raise() | ast.NamedExpr() | ast.FunctionDef():
                    return True
            waiting += ast.iter_child_nodes(node)
        return False

    def _keep(self, case: Any) -> None:
        if isinstance(case, Unknown):
            raise case.refusal
        if isinstance(case, tuple):
            case = dict(zip(FIELDS, case, strict=False), version="1")
        if not isinstance(case, dict) or "gen" not in case:
            raise InputError(
                f"{self.path} is not a PYPOWER case: it has no function {self.path.stem}() that "
                "returns the tables bus, gen and gencost. Name a case, or a scenario file."
            )
        self.filled = {name for name, value in case.items() if not _is_empty(value)}
        self.is_version_1 = str(case.get("version")) == "1"
        for name in LABELS:
            labels = case.get(name)
            if isinstance(labels, list | tuple) and all(isinstance(each, str) for each in labels):
                self.labels[name] = list(labels)
        for name in (name for name in FIELDS if name in case and name != "areas"):
            try:
                self._keep_table(name, case[name])
            except InputError as error:
                if name not in ("branch", "baseMVA"):
                    raise
                self.doubts[name] = error

    def _keep_table(self, name: str, value: Any) -> None:
        if isinstance(value, Unknown):
            raise value.refusal
        try:
            table = np.atleast_2d(self._values.array(value, float))
        except (Unfollowable, *PYTHON_ERRORS):
            table = None
        if table is None or table.ndim != 2:
            raise InputError(f"{self.path}: {name} is not a table of numbers in even rows.")
        if table.size:
            self._tables[name] = table
            _, lines = self._values.literals.get(id(value), (None, None))
            self._row_lines[name] = lines or [self._effort.line] * len(table)


def _is_empty(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return not value.size
    return value is None or (_can_change(value) and not value)


def _can_change(value: Any) -> bool:
    return isinstance(value, np.ndarray | dict | list | tuple)
