"""What a case holds, in whichever language it was written, and the limit on working that out."""

from pathlib import Path

from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError

MOST_STEPS = 300_000
CELLS_A_STEP = 200
# Fields of MATPOWER and PowerModels that change the optimum, and are not modelled.
UNMODELLED = {
    "extra constraints": ("A", "user_constraints"),
    "extra costs": ("N", "Cw", "user_costs"),
    "callbacks": ("userfcn",),
    "reserves": ("reserves",),
    "storage": ("storage",),
}
UNMODELLED_LINES = {
    "DC lines": ("dcline", "dcbranch", "branchdc"),
    "interface limits": ("if",),
    "soft limits": ("softlims",),
    "switches": ("switch",),
}


class Unfollowable(Exception):
    """Something that this reader cannot work out. `offset` counts lines into the statement."""

    def __init__(self, why: str, offset: int = 0) -> None:
        super().__init__(why)
        self.offset = offset


class Effort:
    """One allowance for a whole file, which bounds both time and memory."""

    def __init__(self, path: Path) -> None:
        self._path, self._steps = path, 0
        self.line = 1

    def spend(self, cells: int = 0) -> None:
        """Before a step, which makes so many numbers."""
        self._steps += 1 + cells // CELLS_A_STEP
        if self._steps > MOST_STEPS:
            raise InputError(
                f"{self._path}, line {self.line}: the case takes more than the limit of "
                f"{MOST_STEPS:,} steps to work out. Put plain numbers in the tables, as savecase "
                "does."
            )


class CaseTables:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.labels: dict[str, list[str]] = {}
        self.doubts: dict[str, InputError] = {}  # why a table, or part of it, is not known
        self.filled: set[str] = set()  # the fields that hold anything
        self.is_version_1 = False  # whose branches have results where version 2 has angle limits
        self._row_lines: dict[str, list[int]] = {}
        self._effort = Effort(path)

    def table(self, name: str) -> Floats | None:
        raise NotImplementedError

    def unmodelled(self, lines: bool) -> str:
        """A warning, if one is due."""
        known = UNMODELLED | (UNMODELLED_LINES if lines else {})
        found = {what: sorted(self.filled.intersection(names)) for what, names in known.items()}
        listed = ", ".join(f"{what} (mpc.{names[0]})" for what, names in found.items() if names)
        return listed and (
            f"{self.path.name} has {listed}, which dualcast does not model. The run and its "
            "optimum leave them out, so the case's true optimum may differ."
        )

    def error(self, name: str, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self._row_lines[name][row]}: {message}")

    def unusable(self, name: str, row: int, column: int) -> InputError:
        complaint = f"column {column + 1} of {name} has no usable value. Give a number."
        return self.error(name, row, complaint)

    def _cannot_follow(self, line: int, statement: str, why: Unfollowable) -> InputError:
        shown = " ".join(statement.partition("\n")[0][:500].split())[:70]
        return InputError(
            f"{self.path}, line {line + why.offset}: cannot follow `{shown}`: {why}. "
            "Put plain numbers in the tables, as savecase does."
        )
