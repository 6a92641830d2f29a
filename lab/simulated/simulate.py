"""A whole run in one process, with no sockets."""

import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np

from dualcast.core.errors import DualcastError, InputError
from dualcast.core.interrupts import deferred_interrupts
from dualcast.core.model.environment import Environment
from dualcast.core.outcome import Event, Outcome, Watcher
from dualcast.core.packing import pack
from dualcast.core.record.format import NO_MISSES, Round, stale_order
from dualcast.core.record.layout import Layout
from dualcast.core.record.reader import Record
from dualcast.core.record.space import warn_once_laid_out
from dualcast.core.record.writer import RecordWriter, sole_writer
from dualcast.lab.prepare import Prepared, unkept
from dualcast.lab.simulated.memory import check_memory
from dualcast.lab.simulated.network import VirtualNetwork
from dualcast.lab.simulated.plants import AllPlants
from dualcast.lab.simulated.rerun import Rerun, afresh, rounds_that_matter
from dualcast.lab.simulated.rounds import WholeFleet
from dualcast.node.learners import learner_class
from dualcast.node.learners.base import Learner
from dualcast.problems.custom.environment import open_environment
from dualcast.topology.schedule import Schedule

WRITE_EVERY = 0.05  # seconds


def simulate(prepared: Prepared, out: str | Path | None, watcher: Watcher) -> tuple[Path, Outcome]:
    """From the start, or from the end of a `Reopened` record."""
    began = time.perf_counter()
    prepared.check_devices(False)
    scenario, earlier = prepared.scenario, prepared.earlier
    check_memory(prepared)
    learner = learner_class(scenario.learner)
    environment = open_environment(scenario, prepared.problem, earlier)
    with closing(environment), AllPlants(scenario, prepared.problem) as plants:
        layout = plants.layout(learner, scenario.learner)
        network = VirtualNetwork(scenario, len(plants.domains))
        if earlier:
            fleet = catch_up(earlier, layout, learner, plants, network)
            layout = earlier.layout or layout  # an older record has no room for all of an entry
        else:
            fleet = WholeFleet.of(scenario, learner, layout, plants.domains)
        environment.wait(earlier.length if earlier else 0)
        network.events += environment.take_events()
        folder = prepared.begin_record(out)
        if not earlier:
            warn_once_laid_out(Record(folder), layout)
        watcher.begin(folder, scenario.rounds)
        # The record need not be durable: it can be computed again.
        with sole_writer(folder), RecordWriter(folder, durable=False) as writer:
            if not earlier:
                writer.describe(layout=asdict(layout))
                writer.write(startup_seconds=time.perf_counter() - began)
            writer.write(simulated=True)
            rounds = _rounds(prepared, plants, environment, layout, fleet, network)
            return folder, _record(rounds, network, writer, watcher, earlier)


def _rounds(
    prepared: Prepared,
    plants: AllPlants,
    environment: Environment,
    layout: Layout,
    fleet: WholeFleet,
    network: VirtualNetwork,
) -> Iterator[Round]:
    scenario = prepared.scenario
    schedule = Schedule(scenario.topology, scenario.seed, prepared.graph)
    shared_among, share = None, 1.0
    first = prepared.earlier.length + 1 if prepared.earlier else 1
    for t in range(first, scenario.rounds + 1):
        environment.wait(t)
        if (members := network.membership(t)) is not shared_among:
            shared_among, share = members, prepared.problem.share(members)
        plan = schedule.plan(t, members)
        conditions = network.conditions(t, plan)
        plants.prepare(t, conditions.joined, environment.values)
        verdict = fleet.play(t, conditions, partial(plants.read, t, share))
        missed, stale = NO_MISSES, verdict.stale(t)
        if verdict.missed is not None:
            marks = np.empty_like(verdict.missed)
            marks[plan.by_target] = verdict.missed
            missed = plan.pairs(marks)
        (seconds, waited, overrun), (entries, tapes) = network.timing, fleet.recorded(layout)
        played = Round(
            t,
            seconds,
            waited,
            *fleet.inbox.take_counts(),
            overrun,
            share,
            members,
            conditions.joined,
            conditions.live,
            missed,
            tapes,
            entries,
            stale[stale_order(stale)] if len(stale) else stale,
            received=environment.values,
        )
        environment.recorded(played, layout)
        network.events += environment.take_events()
        yield played


def _record(
    rounds: Iterator[Round],
    network: VirtualNetwork,
    writer: RecordWriter,
    watcher: Watcher,
    earlier: Record | None,
) -> Outcome:
    pending: list[Round] = []
    written = time.perf_counter()
    began = written - (_running_seconds(earlier) if earlier else 0.0)
    told = earlier.foretold() if earlier else set()

    def flush() -> None:
        with deferred_interrupts():
            finished, events = pending.copy(), [e for e in network.events if e not in told]
            pending.clear()
            network.events.clear()
            writer.write(finished, events, running_seconds=time.perf_counter() - began)
        for event in events:
            watcher.event(event)
        if finished:
            watcher.progress(finished[-1].t, "")

    outcome = Outcome("finished")
    try:
        try:
            for finished in rounds:
                pending.append(finished)
                if time.perf_counter() - written > WRITE_EVERY:
                    flush()
                    written = time.perf_counter()
        finally:
            flush()
    except KeyboardInterrupt:
        outcome = Outcome("interrupted")
    except DualcastError as error:
        outcome = Outcome.of(error)
    writer.write(status=outcome.status, error=outcome.error)
    return outcome


def _running_seconds(record: Record) -> float:
    return record.get("running_seconds") or sum(played.seconds for played in record.rounds())


def catch_up(
    record: Record,
    layout: Layout,
    learner: type[Learner],
    plants: AllPlants,
    network: VirtualNetwork,
) -> WholeFleet:
    """Bring all to the end of any engine's record. `layout` is what the plants would now begin."""
    if any(played.entries is None for played in rounds_that_matter(record)):
        raise InputError(
            f"The nodes keep the run in {record.folder} private. Carry it on with `dualcast run "
            "--resume`, or first run `dualcast merge` on its folder."
        )
    _check_fit(record, layout)
    rerun, t = Rerun(record, learner, plants), record.length + 1
    if not (why := unkept(record)):
        rounds = rerun.through(rounds_that_matter(record))
        why = next((afresh(record, each.t) for each in rounds if not rerun.agrees(each)), "")
    for played in record.rounds():
        network.recall(played, rerun.plan(played))
    network.events.append(Event(t, "resumed", None, "the simulation resumes from its record"))
    if why:
        network.events.append(Event(t, "afresh", None, why))
    network.carry_on(afresh=bool(why))
    rerun.fleet.inbox.take_counts()
    return rerun.fleet


def _check_fit(record: Record, now: Layout) -> None:
    before = record.layout
    assert before
    for node in range(len(before.domains)):
        old, new = (
            pack([each.domains[node], each.bounds[node], each.all_senses, each.samples[node]])
            for each in (before, now)
        )
        if before.samples[node] != now.samples[node] and unkept(record):
            raise InputError(
                f"Another release began the run in {record.folder}, with room for "
                f"{before.samples[node]} measurement(s) a round at node {node}, which now takes "
                f"{now.samples[node]}. Carry it on with that release, or start a new run."
            )
        if old != new:
            raise InputError(
                f"Node {node} has another domain, constraints or number of measurements than the "
                f"run in {record.folder} began with. Put its plant and learner back as they were."
            )
