"""A schedule of graphs from a CSV file."""

import difflib
from pathlib import Path

import numpy as np

from dualcast.core.arrays import Ints
from dualcast.core.errors import InputError
from dualcast.core.model.plan import Plan
from dualcast.core.model.problem import Data
from dualcast.core.scenario.schema import TopologySettings
from dualcast.core.tables.layout import read_table
from dualcast.core.tables.table import Table
from dualcast.core.tables.words import plain
from dualcast.topology.assumption import check_assumption
from dualcast.topology.graphs import TOLERANCE, WEIGHTS

MOST_ROUNDS = 10_000
COLUMNS = {
    "source": ("source", "from", "src", "sender"),
    "target": ("target", "to", "dst", "receiver"),
    "weight": ("weight", "weights", "w"),
    "round": ("round", "rounds", "t"),
}


def read_graph_file(settings: TopologySettings, nodes: int) -> list[Data]:
    """The file's rounds, checked against Assumption 1, each as the fields of a Plan."""
    path = Path(settings.file or "")
    table = read_table(path, [alias for aliases in COLUMNS.values() for alias in aliases])
    sources, targets = (_whole(table, name, 0, nodes - 1) for name in ("source", "target"))
    rounds = (
        _whole(table, "round", 1, MOST_ROUNDS)
        if table.find(*COLUMNS["round"])
        else np.ones_like(sources)
    )
    column = table.find(*COLUMNS["weight"])
    weights = table.numbers(column) if column else np.ones(len(sources))
    _refuse_misspelt(table)

    edges: list[dict[tuple[int, int], float]] = [{} for _ in range(rounds.max(initial=1))]
    seen: set[tuple[int, int, int]] = set()
    for row, (t, source, target, weight) in enumerate(
        zip(rounds.tolist(), sources.tolist(), targets.tolist(), weights.tolist(), strict=True)
    ):
        if not 0 <= weight <= 1:
            raise table.error(row, f"the weight {weight:g} must lie between 0 and 1.")
        # An undirected edge may be listed from both ends, if the two rows agree.
        if (t, source, target) in seen or edges[t - 1].get((source, target), weight) != weight:
            raise table.error(
                row, f"edge {source} -> {target} is in round {t} already. Remove one."
            )
        seen.add((t, source, target))
        edges[t - 1][source, target] = weight
        if settings.undirected:
            edges[t - 1][target, source] = weight

    rule = None if column else settings.weights
    try:
        plans = [_plan(listed, rule, nodes, t) for t, listed in enumerate(edges, 1)]
        check_assumption(plans, nodes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return [{"sources": p.sources, "targets": p.targets, "weights": p.weights} for p in plans]


def _refuse_misspelt(table: Table) -> None:
    """A mistyped optional column would silently give another graph."""
    missing = [name for name, aliases in COLUMNS.items() if not table.find(*aliases)]
    for header in table.headers:
        for name in difflib.get_close_matches(plain(header), missing, cutoff=0.7):
            raise InputError(f"{table.path}: column '{header}' is not read. Call it '{name}'.")


def _whole(table: Table, name: str, least: int, most: int) -> Ints:
    column = table.find(*COLUMNS[name])
    if column is None:
        raise InputError(f"{table.path} has no column '{name}'. Give it the header source,target.")
    values = table.numbers(column)
    for row in np.flatnonzero((values != np.round(values)) | (values < least) | (values > most)):
        complaint = f"{name} {values[row]:g} must be a whole number from {least} to {most}."
        if least == 0:
            complaint += " Nodes count from 0."
        raise table.error(int(row), complaint)
    return values.astype(np.int64)


def _plan(listed: dict[tuple[int, int], float], rule: str | None, nodes: int, t: int) -> Plan:
    plan = Plan.of({(a, b): weight for (a, b), weight in listed.items() if weight and a != b})
    sources, targets = plan.sources, plan.targets
    if rule:
        return Plan(sources, targets, WEIGHTS[rule](sources, targets, nodes))
    remainders = 1 - np.bincount(targets, plan.weights, nodes)
    for node in (a for a, b in listed if a == b):
        if abs(listed[node, node] - remainders[node]) > TOLERANCE:
            raise InputError(
                f"in round {t}, node {node} gives itself {listed[node, node]:g}, but its other "
                f"weights leave {remainders[node]:.7g}. Remove that row; a node keeps the rest."
            )
    return plan
