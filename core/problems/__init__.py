"""The kinds of problem. Each is imported only when asked for, which keeps a node light."""

from pkgutil import resolve_name

from dualcast.core.problems.base import Problem

KINDS = {
    "grid": "dualcast.core.problems.grid.problem:Grid",
    "paper": "dualcast.core.problems.paper:Paper",
    "custom": "dualcast.core.problems.custom:Custom",
}


def problem_class(kind: str) -> type[Problem]:
    found: type[Problem] = resolve_name(KINDS[kind])
    return found
