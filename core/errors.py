"""Errors that users see. Each carries the exit status of the command that meets it."""

import difflib
from collections.abc import Iterable, Sequence


class DualcastError(Exception):
    """Anything that dualcast reports in plain words."""

    exit_status = 1


class InputError(DualcastError, ValueError):
    """A scenario, file or option is wrong. The message names the cause and the mend."""

    exit_status = 2


class RunError(DualcastError, RuntimeError):
    """A run could not go on."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a mistyped word, or else all of them."""
    known = list(choices)
    near = difflib.get_close_matches(word.lower(), known)
    if near:
        swapped = (choice for choice in near if sorted(choice) == sorted(word.lower()))
        return f"Did you mean '{next(swapped, near[0])}'?"
    return f"Choose from: {', '.join(known)}."


def name_nodes(nodes: Iterable[int], most: int = 8) -> str:
    """'node 3', 'nodes 1, 2' or 'nodes 1, 2, ... (40 in all)'."""
    ids = sorted(nodes)
    listed = ", ".join(map(str, ids[:most]))
    if len(ids) == 1:
        return f"node {listed}"
    return f"nodes {listed}" + (f", ... ({len(ids)} in all)" if len(ids) > most else "")


def overdue(what: str, seconds: float) -> str:
    return f"{what} took longer than {seconds:g} s. Mend the plant, or raise network.plant_timeout."


def mismatched_senses(node: int, senses: Sequence[str], other: int, others: Sequence[str]) -> str:
    return (
        f"The plant of node {node} has constraints {tuple(senses)}, but that of node {other} has "
        f"{tuple(others)}. The constraints are shared, so give every plant the same."
    )


def cannot_receive(node: int) -> str:
    return (
        f"The plant of node {node} has no 'receive', so the environment's values cannot reach it. "
        "Give it receive(t, value), or remove problem.environment."
    )


def no_node_left(t: int) -> str:
    return f"No node is left to play round {t}. Let the scenario's crashes spare or restart one."


def overflowed(node: int, t: int) -> str:
    return (
        f"The learner of node {node} overflowed in round {t}. "
        "Scale the plant's values down, or take smaller steps."
    )


class BadKey(InputError):
    """A mistake at a dotted key. The loader adds the file and line."""

    def __init__(self, key: str, complaint: str) -> None:
        super().__init__(f"{key} {complaint}")
        self.key = key
