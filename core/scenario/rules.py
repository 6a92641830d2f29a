"""Defaults and checks that involve more than one key."""

from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any

from dualcast.core.errors import BadKey
from dualcast.core.registry import LEARNERS, MAX_AGES, PROBLEMS
from dualcast.core.scenario.schema import (
    LIES,
    PROBLEM_FAULTS,
    Fault,
    LearnerSettings,
    ProblemSettings,
    Scenario,
)

ROUNDING = 1e-9  # the default θ₃ lies exactly on its bound
FAULT_NEEDS = {
    "loss": ("probability",),
    "duplicate": ("probability",),
    "delay": ("seconds",),
    "partition": ("nodes",),
    "pause": ("node", "round", "seconds"),
    "crash": ("node", "round"),
    "meter": ("node",),
    "false_data": ("node",),
    "line": ("branch", "round"),
}


def fill_defaults(table: dict[str, Any]) -> None:
    problem, learner, topology, network = (
        table.setdefault(section, {}) for section in ("problem", "learner", "topology", "network")
    )
    if not all(isinstance(section, dict) for section in (problem, learner, topology, network)):
        return  # conversion says which
    variants = ProblemSettings.variants()
    for kind, variant in variants.items():
        if variant.implied_by and variant.implied_by in problem:
            problem.setdefault("kind", kind)
    chosen = variants.get(str(problem.get("kind")).strip().lower(), ProblemSettings)
    problem |= chosen.implied(problem) | problem
    usual = chosen.default_learner
    steps = str(learner.get("steps") or LearnerSettings.steps).strip().lower()
    learner.setdefault(
        "kind", usual if (usual, steps) in LEARNERS else ProblemSettings.default_learner
    )
    network.setdefault("max_age", MAX_AGES.get(str(learner["kind"]).strip().lower(), 0))
    if topology.get("file"):
        topology.setdefault("kind", "file")
    if "private" in network:
        table["private"] = network.pop("private")


def check(scenario: Scenario, table: Mapping[str, Any]) -> None:
    if not scenario.problem.kind:
        raise BadKey("problem.kind", f"is missing. Under [problem], set it to {_either(PROBLEMS)}.")
    scenario.problem.check()
    if scenario.topology.kind == "file" and not scenario.topology.file:
        raise BadKey("topology.file", "is missing. Name a CSV file with columns source,target.")
    if scenario.topology.file and scenario.topology.kind != "file":
        raise BadKey("topology.file", 'is read only with kind = "file". Change one of the two.')
    _check_learner(scenario.learner)
    if (coupling := scenario.problem.coupled_by) and scenario.network.lookahead:
        complaint = "lets a node begin a round before the environment has seen the last."
        raise BadKey("network.lookahead", f"{complaint} Remove it, or {coupling}.")
    for index, (fault, given) in enumerate(
        zip(scenario.faults, table.get("faults", ()), strict=True)
    ):
        _check_fault(fault, given, f"faults.{index}")
        if fault.kind in PROBLEM_FAULTS and fault.kind not in scenario.problem.own_faults:
            complaint = f'is "{fault.kind}", which a {scenario.problem.kind} problem does not have.'
            raise BadKey(f"faults.{index}.kind", f"{complaint} Remove this fault.")
    _check_crashes(scenario.faults)


def check_node_ids(scenario: Scenario, nodes: int) -> None:
    for index, fault in enumerate(scenario.faults):
        named = {"node": [fault.node], "nodes": fault.nodes, "links": [*chain(*fault.links)]}
        for key, ids in named.items():
            if max(ids, default=0) >= nodes:
                complaint = f"names node {max(ids)}, but the nodes are 0 to {nodes - 1}."
                raise BadKey(f"faults.{index}.{key}", complaint)
        if fault.kind == "partition" and len(set(fault.nodes)) == nodes:
            raise BadKey(f"faults.{index}.nodes", "names every node. Name one side of the cut.")


def _check_learner(learner: LearnerSettings) -> None:
    if not learner.is_own and (learner.kind, learner.steps) not in LEARNERS:
        able = _either(kind for kind, steps in LEARNERS if steps == learner.steps)
        complaint = f'= "{learner.steps}" needs learner.kind {able}, not "{learner.kind}".'
        raise BadKey("learner.steps", complaint)
    theta1, theta2, theta3 = learner.thetas
    if None in (learner.theta2, learner.theta3) and not 0.75 < theta1 <= 5 / 6 + ROUNDING:
        complaint = (
            f"must be in (3/4, 5/6], not {theta1:g}, unless theta2 and theta3 are given too."
        )
        raise BadKey("learner.theta1", complaint)
    if not theta2 < theta1 / 3:
        raise BadKey("learner.theta2", f"must be below theta1/3 = {theta1 / 3:g}, not {theta2:g}.")
    if not theta2 < theta3 <= (theta1 - theta2) / 2 + ROUNDING:
        allowed = f"(theta2, (theta1 - theta2)/2] = ({theta2:g}, {(theta1 - theta2) / 2:g}]"
        raise BadKey("learner.theta3", f"must be in {allowed}, not {theta3:g}.")


def _check_fault(fault: Fault, given: Mapping[str, Any], where: str) -> None:
    if not fault.kind:
        raise BadKey(f"{where}.kind", f"is missing. Choose from: {', '.join(FAULT_NEEDS)}.")
    if fault.file and fault.broker:
        complaint = "holds the delays between nodes, and none to the broker."
        raise BadKey(f"{where}.file", f"{complaint} Make broker = true a fault of its own.")
    for name in () if fault.file else FAULT_NEEDS[fault.kind]:
        if given.get(name) is None or getattr(fault, name) == ():
            also = ", or a file of latencies" * (fault.kind == "delay")
            raise BadKey(f"{where}.{name}", f"is missing; a {fault.kind} fault needs it{also}.")
    if fault.end is not None and fault.end < fault.start:
        raise BadKey(f"{where}.end", f"must not be before start ({fault.start}).")
    if fault.restart is not None and fault.restart <= fault.round:
        raise BadKey(f"{where}.restart", f"must be after the fault's round ({fault.round}).")
    if fault.broker and fault.links:
        raise BadKey(f"{where}.links", "are between nodes. With broker = true, give nodes.")
    lies = fault.scale != 1 or fault.offset != 0
    if fault.stuck and lies:
        raise BadKey(f"{where}.stuck", "does not go with scale or offset. Make them two faults.")
    if fault.kind in LIES and not (lies or fault.stuck):
        also = ", or stuck = true" * (fault.kind == "meter")
        raise BadKey(f"{where}.scale", f"is missing. Give a scale or an offset{also}.")
    if any(len(link) != 2 or link[0] == link[1] for link in fault.links):
        raise BadKey(f"{where}.links", "must be pairs of two nodes, as in [[0, 1], [1, 0]].")


def _check_crashes(faults: tuple[Fault, ...]) -> None:
    latest: dict[int, Fault] = {}
    for index, fault in sorted(enumerate(faults), key=lambda pair: pair[1].round):
        if fault.kind != "crash":
            continue
        earlier = latest.get(fault.node)
        if earlier and (earlier.restart is None or earlier.restart >= fault.round):
            complaint = f"crashes node {fault.node} while it is down from round {earlier.round}."
            raise BadKey(f"faults.{index}.round", f"{complaint} Restart it earlier.")
        latest[fault.node] = fault


def _either(names: Iterable[str]) -> str:
    *others, last = (f'"{name}"' for name in names)
    return f"{', '.join(others)} or {last}" if others else last
