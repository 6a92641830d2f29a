"""What a scenario would run, found out without running it."""

from contextlib import closing
from pathlib import Path

import numpy as np

from dualcast.core.errors import InputError
from dualcast.core.model.faults import MICROSECONDS, unpack_latencies
from dualcast.core.record.layout import Layout
from dualcast.core.record.space import in_words, record_bytes, shortage
from dualcast.core.scenario.schema import Fault
from dualcast.lab.prepare import Prepared
from dualcast.lab.simulated.plants import AllPlants
from dualcast.lab.simulated.rounds import WholeFleet
from dualcast.node.learners import learner_class
from dualcast.problems.custom.environment import open_environment
from dualcast.topology.assumption import check_assumption
from dualcast.topology.schedule import Schedule

SAMPLE = 10  # of graphs that never repeat
MOST_DRAWN = 2_000_000  # links, in all the graphs that are looked at


def describe_scenario(prepared: Prepared) -> dict[str, str]:
    """Users' plants, learners and environments are made, but nothing is measured or stepped."""
    scenario, problem = prepared.scenario, prepared.problem
    learner, settings = learner_class(scenario.learner), scenario.learner
    with AllPlants(scenario, problem) as plants:
        layout = plants.layout(learner, settings)
        WholeFleet.of(scenario, learner, layout, plants.domains)
    with closing(open_environment(scenario, problem)) as environment:
        environment.wait(0)
    sizes = sorted({len(domain.centre) for domain in plants.domains})
    labels = problem.constraint_labels or [f"g{j}" for j in range(len(layout.senses))]
    limits = [f"{label} {sense} 0" for label, sense in zip(labels, layout.senses, strict=True)]
    limits += [f"and {len(layout.pooled):,} more"] * bool(layout.pooled)
    span = f"{sizes[0]}" if len(sizes) == 1 else f"{sizes[0]} to {sizes[-1]}"
    facts = {
        "problem": f"{problem.kind}, {len(problem.names)} nodes, each deciding {span} number(s)",
        "constraints": ", ".join(limits) or "none",
        "rounds": f"{scenario.rounds:,}, seed {scenario.seed}",
        "learner": settings.kind + ("" if settings.is_own else f", {settings.steps} steps"),
        "graph": _graph(prepared),
        "route": scenario.network.route,
        "faults": ", ".join(fault.kind for fault in scenario.faults) or "none",
        "record": _record(scenario.rounds, layout),
    }
    if reference := scenario.problem.environment_code:
        facts["environment"] = f"{Path(reference).name}, made but not stepped"
    for index, fault in enumerate(scenario.faults):
        if fault.latencies:
            facts[f"faults.{index}.file"] = _latencies(fault, problem.names)
    if (most := sorted(set(layout.samples.tolist()))) != [learner.measurements]:
        facts["learner"] += f", up to {' or '.join(map(str, most))} reading(s) a round"
    return facts | problem.analysis().preview(scenario.rounds)


def _record(rounds: int, layout: Layout) -> str:
    needed = record_bytes(rounds, len(layout.domains), layout.width)
    short = shortage(Path("runs"), needed)
    return f"about {in_words(needed)}" + f"; it will not fit here, where {short}" * bool(short)


def _latencies(fault: Fault, names: list[str]) -> str:
    assert fault.file and fault.latencies
    held, every = unpack_latencies(fault.latencies), len(names) * (len(names) - 1)
    ms = held.times[0] / MICROSECONDS * 1000
    source, target = divmod(int(held.links[ms.argmax()]), len(names))
    text = (
        f"{Path(fault.file).name} is {held.reading}; {len(ms):,} of {every:,} links take "
        f"{ms.min():g} to {ms.max():g} ms, the slowest from {names[source]} to {names[target]}"
    )
    return text + f"; the rest take {fault.seconds * 1000:g} ms" * (len(ms) < every)


def _graph(prepared: Prepared) -> str:
    topology, nodes = prepared.scenario.topology, len(prepared.problem.names)
    schedule = Schedule(topology, prepared.scenario.seed, prepared.graph)
    everyone = np.ones(nodes, bool)
    count = schedule.cycle(everyone)
    if not prepared.graph and prepared.links * (count or SAMPLE) > MOST_DRAWN:
        return (
            f"{topology.kind}, about {prepared.links / nodes:,.0f} neighbours a node; "
            "Assumption 1 holds by construction"
        )
    plans = [schedule.plan(t, everyone) for t in range(1, (count or SAMPLE) + 1)]
    try:
        constants = check_assumption(plans, nodes)
    except InputError as error:
        raise InputError(f"The graph breaks the paper's Assumption 1: {error}") from None
    degree = sum(len(plan.sources) for plan in plans) / len(plans) / nodes
    return (
        f"{topology.kind}, {degree:.3g} neighbours a node; Assumption 1 holds"
        f"{'' if count else f' in rounds 1 to {SAMPLE}'} with smallest weight "
        f"{constants.smallest_weight:.3g} and a window of {constants.window}"
    )
