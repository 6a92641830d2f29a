"""The keys that a scenario sets in vain. Each gets a note, so that one file serves all commands."""

from collections.abc import Iterator, Sequence
from operator import attrgetter

from dualcast.core.scenario.schema import LearnerSettings, Scenario

THEOREM_KEYS = {"two-point": ("kappa",), "one-point": ("theta1", "theta2", "theta3")}


def unused_keys(
    scenario: Scenario, command: str, learners: Sequence[LearnerSettings] = ()
) -> list[str]:
    """A sentence for each. `learners` are those that play, if not just the scenario's."""
    defaults = Scenario(problem=type(scenario.problem)())
    notes = [
        f"{key} {why}."
        for key, why in _idle(scenario, command, learners or [scenario.learner])
        if attrgetter(key)(scenario) != attrgetter(key)(defaults)
    ]
    for index, fault in enumerate(scenario.faults):
        name = f"faults.{index}, the {fault.kind} fault,"
        if (first := fault.span(scenario.rounds)[0]) > scenario.rounds:
            notes.append(f"{name} begins in round {first}, after the run has ended.")
        elif fault.broker and fault.kind == "loss" and command != "run":
            notes.append(f"{name} has no effect in {command}, which has no broker.")
        elif fault.kind == "duplicate" and command == "compare":
            notes.append(f"{name} has no effect in compare, as a node drops a message's copy.")
    return notes


def _idle(
    scenario: Scenario, command: str, learners: Sequence[LearnerSettings]
) -> Iterator[tuple[str, str]]:
    if command != "run":
        for key in ("private", "network.route", "network.patience"):
            yield key, f"has no effect in {command}, which has no broker"
        yield "network.skip_after", f"has no effect in {command}, which waits for every plant"
        yield "network.lookahead", f"changes no decision in {command}; it speeds up a real run"
    by_theorem = {each.kind for each in learners if each.steps == "theorem"}
    for kind, keys in THEOREM_KEYS.items():
        if kind not in by_theorem and not any(each.is_own for each in learners):
            for key in keys:
                yield f"learner.{key}", f'has no effect, as it is for {kind} with steps = "theorem"'
    for key, kind in (("probability", "random"), ("redraw", "random"), ("undirected", "file")):
        if scenario.topology.kind != kind:
            yield f"topology.{key}", f'has no effect, as it is for topology.kind = "{kind}"'
    for key, needed in scenario.problem.idle_keys().items():
        yield f"problem.{key}", f"has no effect without {needed}"
