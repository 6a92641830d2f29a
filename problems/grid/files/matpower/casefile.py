"""The tables of a MATPOWER file, after the statements that change them.

A statement that cannot be followed makes its target unknown. That is an error if the target is
something that dispatch uses, or when such a thing is later computed from it. If only the network
needs it, the error is kept among the `doubts`.
"""

import re
from enum import Enum
from pathlib import Path

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError
from dualcast.core.tables.text import read_text
from dualcast.problems.grid.files.matpower.expression import (
    MAX_DEPTH,
    Expression,
    Names,
    matrix,
    rows_of,
)
from dualcast.problems.grid.files.matpower.statements import STRING, statements
from dualcast.problems.grid.files.matpower.tables import CaseTables, Unfollowable

MAX_BYTES = 128 << 20
BUS_ID, BUS_TYPE, BUS_PD, BUS_GS = 0, 1, 2, 4
FROM, TO, REACTANCE, RATE_A, TAP, SHIFT, STATUS = 0, 1, 3, 5, 8, 9, 10
ANGMIN, ANGMAX = 11, 12
PV, REFERENCE, ISOLATED = 2, 3, 4  # types of bus
GEN_BUS, GEN_PG, GEN_STATUS, GEN_PMAX, GEN_PMIN = 0, 1, 7, 8, 9
USED_COLUMNS = {
    "bus": {BUS_PD},
    "gen": {GEN_BUS, GEN_PG, GEN_STATUS, GEN_PMAX, GEN_PMIN},
    "gencost": {0, *range(3, 1000)},
}
NETWORK_COLUMNS = {
    "bus": {BUS_ID, BUS_TYPE, BUS_GS},
    "branch": {FROM, TO, REACTANCE, RATE_A, TAP, SHIFT, STATUS, ANGMIN, ANGMAX},
}
LABELS = ("genfuel", "gentype")


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: k for k, name in enumerate(names.split(), first)}


# What MATPOWER's index functions return, in order, as far as it is needed.
INDEXES = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN"),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}
CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "true": 1, "false": 0}
HARMLESS = ("define_constants", "disp", "fprintf", "warning", "clc", "format", "close")
LOOPS = ("for", "parfor", "while", "switch", "try")
ENDS = ("end", "endif", "endfor", "endwhile", "endswitch", "end_try_catch", "endfunction")
ASSIGNMENT = re.compile(r"(\[[^\]]*\]|[A-Za-z][\w.]*+)([^=]*+)=(?!=)(.*)", re.DOTALL)
SUBSCRIPTS = re.compile(r"\((.+),\s*+(\[[^\[\]]*+\]\s*+|[^,\[\]]+)\)", re.DOTALL)


class Branch(Enum):
    TAKEN = 1
    WAITING = 2  # for an elseif or else
    PASSED = 3
    UNKNOWN = 4


class CaseFile(CaseTables):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._prefix = "mpc."
        self._blocks: list[Branch] = []
        known = CONSTANTS | {k: v for index in INDEXES.values() for k, v in index.items()}
        self._names = Names(known, self._effort)
        try:
            listed = list(statements(read_text(path, MAX_BYTES)))
        except Unfollowable as why:
            raise InputError(f"{path}, line {why.offset}: {why}") from None
        for k, (line, statement) in enumerate(listed):
            self._current, self._effort.line = (line, statement), line
            try:
                if not self._follow(line, statement, first=k == 0):
                    break
            except Unfollowable as why:
                raise self._refusal(why) from None

    def table(self, name: str) -> Floats | None:
        table = self._names.get(self._prefix + name)
        return table if table is not None and table.size else None

    def _refusal(self, why: Unfollowable) -> InputError:
        return self._cannot_follow(*self._current, why)

    def _follow(self, line: int, statement: str, first: bool) -> bool:
        """Carry out one statement; False if the case ends with it."""
        self._effort.spend(len(statement) // 100)
        word = re.split(r"\W", statement, maxsplit=1)[0]
        rest = statement[len(word) :].strip()
        if word == "function":
            if first and (result := re.match(r"\[?\s*+(\w++)\s*+\]?\s*+=|\[", rest)):
                self._prefix = f"{result[1]}." if result[1] else ""  # version 1 has no struct
                self.is_version_1 = not result[1]
            return first
        if word in ("if", "elseif", "else", *LOOPS, *ENDS):
            self._branch(word, rest)
            if len(self._blocks) > MAX_DEPTH or (word == "else" and re.match(r"else\b", rest)):
                raise Unfollowable("it is nested too deeply")
            return self._follow(line, rest, False) if word in ("else", "try") and rest else True
        if self._skipping or word in (*HARMLESS, "case", "otherwise", "catch"):
            return True
        if word == "return" and Branch.UNKNOWN not in self._blocks:
            return False
        if not (parts := ASSIGNMENT.fullmatch(statement)):
            raise Unfollowable("it is not an assignment, and might change the case")
        self._assign(line, parts[1], parts[2].strip(), parts[3].strip())
        return True

    @property
    def _skipping(self) -> bool:
        return Branch.WAITING in self._blocks or Branch.PASSED in self._blocks

    def _branch(self, word: str, condition: str) -> None:
        if word == "if":
            self._blocks.append(self._test(condition))
        elif word in LOOPS:
            self._blocks.append(Branch.UNKNOWN)
            self._names.pop(condition.split("=")[0].strip("( "), None)
        elif word in ENDS:
            del self._blocks[-1:]
        elif self._blocks[-1:] == [Branch.TAKEN]:
            self._blocks[-1] = Branch.PASSED
        elif self._blocks[-1:] == [Branch.WAITING]:
            self._blocks[-1] = Branch.TAKEN if word == "else" else self._test(condition)

    def _test(self, condition: str) -> Branch:
        try:
            value = Expression(condition, self._names).value()
        except Unfollowable:
            return Branch.UNKNOWN
        if np.isnan(value).any():
            return Branch.UNKNOWN
        return Branch.TAKEN if value.size and value.all() else Branch.WAITING

    def _assign(self, line: int, target: str, subscripts: str, source: str) -> None:
        if target.startswith("["):
            self._unpack(re.findall(r"[\w.~]+", target), source)
            return
        field = self._field(target)
        if source.strip("[]{}; \t\n"):
            self.filled.add(field.partition(".")[0])
        elif not subscripts:
            self.filled.discard(field)
        if field == "version":
            self.is_version_1 = source.strip("'\"") == "1"
        if field in LABELS:
            self.labels.pop(field, None)
            if not subscripts and source.startswith("{") and Branch.UNKNOWN not in self._blocks:
                self.labels[field] = [text[1:-1] for text in STRING.findall(source)]
            return
        # The function's result may begin empty, or be a plain table, as in a list of contingencies.
        is_whole = f"{target}." == self._prefix and self.table("gen") is None
        if is_whole and (source in ("struct", "struct()") or source.startswith("[")):
            return
        try:
            if subscripts:
                self._change(target, subscripts, source)
            else:
                self._replace(line, target, source)
                self.doubts.pop(field, None)
        except Unfollowable as why:
            if self._matters(target):
                raise
            self.doubts.setdefault(field, self._refusal(why))
            self._names.pop(target, None)

    def _unpack(self, targets: list[str], source: str) -> None:
        for target in targets:
            self._effort.spend()
            if self._matters(target):
                raise Unfollowable("it calls a function")
            self._names.pop(target, None)
        values = INDEXES.get(source.removesuffix("()"), {}).values()
        for target, value in zip(targets, values, strict=False):
            self._names[target] = np.full((1, 1), value, float)

    def _replace(self, line: int, target: str, source: str) -> None:
        self._require_certain()
        field = self._field(target)
        literal = source[:1] == "[" and source.find("]") == len(source) - 1
        if f"{target}." == self._prefix:
            raise Unfollowable("it replaces the whole case")
        if literal and field in (*USED_COLUMNS, "branch"):
            rows = rows_of(source)
            self._names[target] = matrix(rows, self._names, ragged=field == "gencost")
            self._row_lines[field] = [line + offset for offset, _ in rows]
        elif literal and "." in target:
            raise Unfollowable("dispatch does not need it")
        else:
            self._names[target] = Expression(source, self._names).value()
            self._row_lines[field] = [line] * len(self._names[target])

    def _change(self, target: str, subscripts: str, source: str) -> None:
        if target not in self._names or not (parts := SUBSCRIPTS.fullmatch(subscripts)):
            raise Unfollowable("only table(rows, columns) = value is understood")
        table = self._names[target]
        columns = Expression(parts[2], self._names).positions(table.shape[1])
        try:
            self._require_certain()
            rows = Expression(parts[1], self._names).positions(table.shape[0])
            value = Expression(source, self._names).value()
            shape = len(rows), len(columns)
            self._effort.spend(len(rows) * len(columns))
            if value.size != 1 and value.squeeze().shape != tuple(k for k in shape if k != 1):
                raise Unfollowable("the two sides differ in size")
            table[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)
        except Unfollowable as why:
            field = self._field(target)
            # Deleting a column moves the others.
            if source == "[]" or USED_COLUMNS.get(field, set()) & set(columns):
                raise
            if NETWORK_COLUMNS.get(field, set()) & set(columns):
                self.doubts.setdefault(field, self._refusal(why))
            self._effort.spend(len(table) * len(columns))
            table[:, columns] = np.nan

    def _require_certain(self) -> None:
        if Branch.UNKNOWN in self._blocks:
            raise Unfollowable("it is in a loop, or under a condition that is not plain")

    def _field(self, target: str) -> str:
        return target.removeprefix(self._prefix) if target.startswith(self._prefix) else ""

    def _matters(self, target: str) -> bool:
        return self._field(target) in USED_COLUMNS or self._prefix in (target, f"{target}.")
