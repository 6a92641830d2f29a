"""The run as Prometheus metrics. docs/watch.md lists them."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from dualcast.core.analysis.words import with_unit
from dualcast.lab.watch.following.digest import COUNTS, Digest
from dualcast.lab.watch.following.follower import STATUSES, Follower
from dualcast.lab.watch.notices import current_warnings

METRICS_TYPE = "text/plain; version=0.0.4; charset=utf-8"
COUNTERS = {
    "missed": ("missed_messages", "Messages that did not count in their round."),
    "stale": ("stale_messages", "Missed messages that were used in a later round."),
    "late": ("late_messages", "Messages that came too late to be used."),
    "dropped": ("dropped_messages", "Messages that were malformed, repeated or not allowed."),
    "overruns": ("overruns", "Rounds that ended after their slot."),
}


def metrics_text(run: Follower) -> bytes:
    return generate_latest(_RunCollector(run))


class _RunCollector(Collector):
    def __init__(self, run: Follower) -> None:
        self._run = run

    def collect(self) -> list[Metric]:
        with self._run.lock:
            return list(_metrics(self._run))


def _metrics(run: Follower) -> Iterator[Metric]:
    record, digest, status = run.record, run.digest, run.status
    yield _gauge("round", "The last round that is recorded.", record.length if record else 0)
    states = (([each], each == status) for each in STATUSES)
    yield _gauges("status", "1 for the run's present status.", ["status"], states)
    kinds = Counter(concern.kind for concern in current_warnings(run))
    yield _gauge("warnings", "The warnings on the page.", kinds.total())
    yield _gauges("warning", "Those of each kind.", ["kind"], (([k], n) for k, n in kinds.items()))
    if not (record and digest):
        return
    about = [record.scenario.name, record.scenario.problem.kind]
    yield _gauges("run_info", "The scenario.", ["name", "problem"], [(about, 1)])
    yield _gauge("planned_rounds", "The rounds that the run is to have.", record.scenario.rounds)
    yield _gauge("nodes", "The nodes of the scenario.", len(digest.problem.names))
    if not run.caught_up:  # what follows would be of some earlier round
        return
    for key, total in zip(COUNTS, digest.counts.tolist(), strict=True):
        yield CounterMetricFamily(f"dualcast_{COUNTERS[key][0]}", COUNTERS[key][1], total)
    events = CounterMetricFamily("dualcast_events", "Faults, drops and joins.", labels=["kind"])
    for kind, total in run.event_counts.items():
        events.add_metric([kind], total)
    yield events
    if digest.rounds:
        yield from _of_last_round(digest)


def _of_last_round(digest: Digest) -> Iterator[Metric]:
    problem, live = digest.problem, digest.live
    nodes = [(str(node), name) for node, name in enumerate(problem.names)]

    def by_node(name: str, text: str, values: list[float]) -> Metric:
        return _gauges(name, text, ["node", "name"], zip(nodes, values, strict=True))

    yield _gauge("nodes_up", "The nodes that finished the last round.", int(live.sum()))
    yield by_node("node_up", "1 if the node finished the last round.", live.tolist())
    if not (last := digest.last):
        return
    loss = with_unit(digest.analysis.loss_name, problem.loss_unit)
    yield _gauge("loss", f"The {loss} of all live nodes.", last.sums[0])
    if last.outputs is not None:
        yield by_node("node_output", f"{digest.glance.output_name}.", last.outputs.tolist())
    names = problem.constraint_labels or [f"constraint {j}" for j in range(len(last.sums) - 1)]
    labels = [(str(j), name) for j, name in enumerate(names)]
    with np.errstate(all="ignore"):
        prices = last.duals[live].sum(axis=0) / live.sum()
    for name, text, values in (
        ("constraint", "Each constraint, summed over the live nodes.", last.sums[1:]),
        ("price", "The mean of the live nodes' multipliers.", prices),
    ):
        yield _gauges(name, text, ["constraint", "name"], zip(labels, values, strict=False))


def _gauge(name: str, text: str, value: float) -> Metric:
    return _gauges(name, text, [], [([], value)])


def _gauges(
    name: str, text: str, labels: list[str], samples: Iterable[tuple[Sequence[str], float]]
) -> Metric:
    """A value that is not known has no sample, so that it spoils no sum."""
    family = GaugeMetricFamily(f"dualcast_{name}", text, labels=labels)
    for values, value in samples:
        if not math.isnan(value):
            family.add_metric(values, float(value))
    return family
