"""A schedule of graphs from a CSV file."""

from pathlib import Path

import numpy as np

from dualcast.core.arrays import Ints
from dualcast.core.errors import InputError
from dualcast.core.files.table import Table, read_table
from dualcast.core.plan import Plan
from dualcast.core.problems.base import Data
from dualcast.core.scenario.schema import TopologySettings
from dualcast.topology.assumption import TOLERANCE, check_assumption
from dualcast.topology.weights import WEIGHTS

MOST_ROUNDS = 10_000


def read_graph_file(settings: TopologySettings, nodes: int) -> list[Data]:
    """The file's rounds, checked against Assumption 1, each as the fields of a Plan."""
    path = Path(settings.file or "")
    table = read_table(path, ("source", "target"))
    sources, targets = (_whole(table, path, name, 0, nodes - 1) for name in ("source", "target"))
    rounds = (
        _whole(table, path, "round", 1, MOST_ROUNDS)
        if table.find("round")
        else np.ones_like(sources)
    )
    column = table.find("weight")
    weights = table.numbers(column) if column else np.ones(len(sources))
    known = {table.find(name) for name in ("source", "target", "round", "weight")}
    for header in table.headers:
        if header not in known and header.lower().startswith(("w", "round")):
            raise InputError(f"{path}: column '{header}' is not read. Call it 'weight' or 'round'.")

    edges: list[dict[tuple[int, int], float]] = [{} for _ in range(rounds.max(initial=1))]
    for row, (t, source, target, weight) in enumerate(
        zip(rounds.tolist(), sources.tolist(), targets.tolist(), weights.tolist(), strict=True)
    ):
        if not 0 <= weight <= 1:
            raise table.error(row, f"the weight {weight:g} must lie between 0 and 1.")
        if (source, target) in edges[t - 1]:
            raise table.error(
                row, f"edge {source} -> {target} is in round {t} already. Remove one."
            )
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


def _whole(table: Table, path: Path, name: str, least: int, most: int) -> Ints:
    column = table.find(name)
    if column is None:
        raise InputError(f"{path} has no column '{name}'. Give it the header source,target.")
    values = table.numbers(column)
    for row in np.flatnonzero((values != np.round(values)) | (values < least) | (values > most)):
        complaint = f"{name} {values[row]:g} must be a whole number from {least} to {most}."
        raise table.error(int(row), complaint)
    return values.astype(np.int64)


def _plan(listed: dict[tuple[int, int], float], rule: str | None, nodes: int, t: int) -> Plan:
    pairs = sorted(pair for pair, weight in listed.items() if weight and pair[0] != pair[1])
    sources, targets = np.array(pairs, dtype=np.int64).reshape(-1, 2).T.copy()
    if rule:
        return Plan(sources, targets, WEIGHTS[rule](sources, targets, nodes))
    weights = np.array([listed[pair] for pair in pairs], dtype=np.float64)
    for node, remainder in enumerate(1 - np.bincount(targets, weights, nodes)):
        if abs(listed.get((node, node), remainder) - remainder) > TOLERANCE:
            raise InputError(
                f"in round {t}, node {node} gives itself {listed[node, node]:g}, but its other "
                f"weights leave {remainder:g}. Remove that row; the own weight is the remainder."
            )
    return Plan(sources, targets, weights)
