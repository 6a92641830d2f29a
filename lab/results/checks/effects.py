"""The effects in play in a run: its problem's, its faults', and those that any run may have."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from dualcast.core.analysis.effects import Depth, Effect, Variant, falls_behind
from dualcast.core.errors import name_nodes
from dualcast.core.model.faults import describe_fault
from dualcast.core.scenario.schema import Fault, LearnerSettings
from dualcast.lab.results.checks import signs
from dualcast.lab.results.checks.evidence import Evidence

MOST_COMPLETE = 200  # nodes; a complete graph of more is slow to simulate
TRACKING = '`learner.kind = "tracking"`'


def effects_of(evidence: Evidence) -> list[Effect]:
    return [effect for source in SOURCES for effect in source(evidence)]


def _of_faults(evidence: Evidence) -> Iterator[Effect]:
    """A new kind needs nothing here. It is blamed if the error begins with it."""
    run = evidence.run
    for place, fault in enumerate(run.scenario.faults):
        first, last = fault.span(run.rounds)
        if first > run.rounds:
            continue
        when = f"rounds {first:,} to {last:,}" if last > first else f"round {first:,}"
        without: Callable[[Variant], Variant] | str = partial(_postponed, place)
        if fault.broker and fault.kind == "loss":
            without = "a simulation has no broker"
        yield Effect(
            f"{describe_fault(fault)} (`faults.{place}`, {when})",
            without,
            partial(signs.of_fault, evidence, fault),
            "a milder or shorter fault" + ", or more `rounds` to recover in" * (first > 1),
            (first, last),
        )


def _postponed(place: int, variant: Variant) -> Variant:
    """Until after the run. A fault's draws depend on its place, so the others must keep theirs."""
    faults, never = list(variant.scenario.faults), variant.scenario.rounds + 1
    faults[place] = replace(faults[place], start=never, round=never, end=None, restart=None)
    return variant._replace(scenario=replace(variant.scenario, faults=tuple(faults)))


def _of_accidents(evidence: Evidence) -> Iterator[Effect]:
    """What befell a real run, and no fault asked for."""
    run, why = evidence.run, "a simulation has only the scenario's faults"
    planned = [fault.span(run.rounds) for fault in run.scenario.faults if _takes_nodes_out(fault)]
    down = ~evidence.history.live.complete
    for first, last in planned:
        down[first - 1 : last] = False
    if len(rows := np.flatnonzero(down)) and not run.simulated:
        nodes = np.flatnonzero(run._live.rounds_up(rows) < len(rows)).tolist()
        rounds = int(rows[0]) + 1, int(rows[-1]) + 1
        name = f"the absence of {name_nodes(nodes)} (from round {rounds[0]:,})"
        yield Effect(name, why, mend="mending what the events tell of", rounds=rounds)
    for t in sorted({event.round for event in run.events if event.kind == "afresh"}):
        name = f"the fresh start on resuming (round {t:,})"
        yield Effect(name, why, mend="more `rounds` to recover in", rounds=(t, t))
    if not run.simulated and signs.missed_by_accident(evidence):
        name, mend = "messages that the real network delayed or lost", "a longer `network.deadline`"
        yield Effect(name, why, partial(signs.of_accidents, evidence), mend)


def _takes_nodes_out(fault: Fault) -> bool:
    return fault.kind == "crash" or (fault.kind == "partition" and fault.broker)


def _of_problem(evidence: Evidence) -> Iterator[Effect]:
    yield from evidence.analysis.effects()
    problem, why = evidence.run.scenario.problem, "that is in your own code"
    if problem.plant_code and evidence.history.lagging:
        yield Effect("the plants' lag", why, falls_behind, "plants that move further in a round")
    if problem.plant_code:
        yield Effect("any noise or change within your plants", why, depth=Depth.TASK)
    if problem.environment_code:
        yield Effect("the environment (`problem.environment`)", why, depth=Depth.TASK)


def _of_learner(evidence: Evidence) -> Iterator[Effect]:
    learner = evidence.run.scenario.learner
    if learner.kind != "tracking":
        name = "your learner" if learner.is_own else f"the {learner.kind} learner"
        name += " with the theorems' steps" * (learner.steps == "theorem")
        yield Effect(f"{name}, in place of tracking (`learner.kind`)", _tracking)
    elif not evidence.probed:
        without: Callable[[Variant], Variant] | str = "the plants allow no more"
        if learner.samples == 1 and evidence.run.problem.allowed_samples != 1:
            without = partial(Variant.having, section="learner", samples=LearnerSettings.samples)
        yield Effect("one reading a round", without, depth=Depth.GRAPH)


def _tracking(variant: Variant) -> Variant:
    return variant.having("learner", kind="tracking", steps="auto")


def _of_graph(evidence: Evidence) -> Iterator[Effect]:
    kind, nodes = evidence.run.scenario.topology.kind, len(evidence.run.names)
    quick = "complete" if nodes <= MOST_COMPLETE else "exponential"
    if nodes > 2 and kind not in ("complete", quick):
        yield Effect(
            f"the {'given' if kind == 'file' else kind} graph (`topology.kind`)",
            partial(Variant.having, section="topology", kind=quick, file=None),
            partial(signs.of_graph, evidence),
            f'`topology.kind = "{quick}"`',
            depth=Depth.GRAPH,
        )


SOURCES = (_of_faults, _of_accidents, _of_problem, _of_learner, _of_graph)
