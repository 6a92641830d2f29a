"""The marks that faults and graphs leave in a record. Each gives a clause, or nothing."""

from collections.abc import Callable

import numpy as np

from dualcast.core.analysis.effects import Symptom
from dualcast.core.analysis.stream import Block
from dualcast.core.analysis.words import count, percent
from dualcast.core.arrays import Floats
from dualcast.core.model.faults import FaultSchedule
from dualcast.core.scenario.schema import LINK_FAULTS, Fault
from dualcast.lab.results.checks.evidence import Evidence
from dualcast.lab.results.checks.network import sample_rounds
from dualcast.lab.results.spells import CALM, recovery_of

SUDDEN, RISE = 10, 4  # within so many rounds, an error must grow so many times
MOST = 2 / 3  # of the error
FAR = 0.1  # prices so far apart can make an error of any size
NEARLY_ALL = 0.95  # of the messages
HINDERED = 0.2  # of the messages; if more are late or lost, the graph is not alone to blame
OLD = 10  # rounds, for a message
AVERAGINGS, LEFT = 20, 1 / 3  # a graph is slow if so many rounds leave this share of a difference


def onset(symptom: Symptom, first: int, last: int) -> str:
    """The error leapt as these rounds began, and most of it lies in them and in the recovery."""
    error, row = symptom.error, first - 1
    if row < SUDDEN:
        return ""
    earlier = error[max(row - CALM, 0) : row]
    before = max(earlier.mean(), earlier[-SUDDEN:].mean(), earlier[-1])
    after = error[row : min(row + SUDDEN, last + 1)].mean()  # a message takes a round to tell
    if after <= max(RISE * before, symptom.tolerance / 2):
        return ""
    calm = max(2 * before, symptom.tolerance)
    stop = max(last, row + SUDDEN)
    recovery = recovery_of(error[stop:], calm)
    episode = slice(row, None if recovery is None else stop + recovery)
    # An error that is rough anyway leaps now and then, but does not stay so high.
    if symptom.weights[episode].sum() < MOST or error[episode].mean() <= RISE * before:
        return ""
    low = percent(before) if before >= 1e-4 else "next to nothing"
    return f"as it began, the error rose from {low} to {percent(after)}"


def of_fault(evidence: Evidence, fault: Fault, symptom: Symptom) -> str:
    """For one that has no `onset` to show, as it was always there or its harm grew slowly."""
    sign = BY_KIND.get(fault.kind)
    if sign and not fault.broker and _covers(fault, symptom):
        return sign(evidence, fault, symptom)
    return ""


def _covers(fault: Fault, symptom: Symptom) -> bool:
    first, last = fault.span(len(symptom.error))
    return bool(symptom.weights[first - 1 : last].sum() >= MOST)


def _partition(evidence: Evidence, fault: Fault, symptom: Symptom) -> str:
    side = np.isin(np.arange(len(evidence.run.names)), fault.nodes)

    def by_side(block: Block) -> Floats:
        one, other = (_mean(block.duals[:, each]) for each in (side, ~side))
        return np.where(side[:, None], one, other)

    between = _spread(evidence, symptom, by_side)
    if between >= MOST * _spread(evidence, symptom) and _dissent(evidence, symptom):
        return f"the two sides' prices were {percent(between)} from their mean"
    return ""


def _mean(duals: Floats) -> Floats:
    """Over the nodes that are up."""
    mean: Floats = np.nansum(duals, 1, keepdims=True) / np.isfinite(duals).sum(1, keepdims=True)
    return mean


def _loss(evidence: Evidence, fault: Fault, symptom: Symptom) -> str:
    lost = min(fault.probability, evidence.traffic.lost)
    mark = f"{percent(evidence.traffic.lost)} of the messages were lost" * (lost > 0.5)
    # Nodes that hear nothing may well err alike.
    return mark if lost > NEARLY_ALL else _dissent(evidence, symptom, mark)


def _delay(evidence: Evidence, fault: Fault, symptom: Symptom) -> str:
    run, network = evidence.run, evidence.run.scenario.network
    t = fault.span(run.rounds)[1]
    plan, length = run.plan(t), max(network.period, network.deadline)
    longest = FaultSchedule([fault], run.scenario.seed).longest_delay(t, plan.sources, plan.targets)
    if longest <= network.deadline + length * min(network.max_age, OLD - 1):
        return ""  # so any old messages are another's doing
    return _dissent(evidence, symptom, _lateness(evidence, symptom))


def _lateness(evidence: Evidence, symptom: Symptom) -> str:
    traffic, age = (
        evidence.traffic,
        symptom.weights @ np.nan_to_num(evidence.run._ages.figures()[1]),
    )
    if traffic.mostly_too_late:
        return f"{percent(traffic.late)} of the messages came too late to be used"
    if traffic.stale > 0.5 and age >= OLD:
        return f"most messages were used about {count(round(age), 'round')} late"
    return ""


def _meter(evidence: Evidence, fault: Fault, symptom: Symptom) -> str:
    first = evidence.stream.read(slice(fault.start - 1, fault.start)).constraints[:, fault.node]

    def bias(block: Block) -> Floats:
        true = block.constraints[:, fault.node]
        return np.abs((first if fault.stuck else fault.scale * true + fault.offset) - true)

    share = float((symptom.while_poor(bias) / evidence.sizes).max(initial=0))
    if symptom.of_limits and share >= MOST * (symptom.weights @ symptom.error):
        return f"it misread by {percent(share)} of a limit"
    return ""


def _false_prices(evidence: Evidence, fault: Fault, symptom: Symptom) -> str:
    """A lie adds to the fleet's mean price in each round, and only a missed limit takes it out."""

    def amounts(block: Block) -> Floats:
        added = (fault.scale - 1) * block.duals[:, fault.node] + fault.offset
        return np.abs(np.stack((added, block.prices), axis=1))

    added, price = symptom.while_poor(amounts) @ evidence.sizes
    least = len(evidence.run.names) * min(symptom.level, FAR) * price
    if symptom.of_limits and added >= least > 0:
        return f"they were off by {percent(added / price)} of the price"
    return ""


BY_KIND: dict[str, Callable[[Evidence, Fault, Symptom], str]] = {
    "partition": _partition,
    "loss": _loss,
    "delay": _delay,
    "meter": _meter,
    "false_data": _false_prices,
}


def missed_by_accident(evidence: Evidence) -> bool:
    """Whether more messages missed their round than the faults account for, in a sample."""
    run, faults = evidence.run, FaultSchedule.of(evidence.run.scenario)

    def planned(t: int) -> int:
        fates = faults.fates(t, (plan := run.plan(t)).sources, plan.targets)
        return int((fates.lost | fates.too_late | (fates.age > 0)).sum()) if fates else 0

    rounds = sample_rounds(run, evidence.late.start)
    return any(run.missed[t - 1] > planned(t) for t in rounds if run._live.complete[t - 1])


def of_accidents(evidence: Evidence, symptom: Symptom) -> str:
    return _dissent(evidence, symptom, _lateness(evidence, symptom))


def of_graph(evidence: Evidence, symptom: Symptom) -> str:
    """The prices differ in a way that these graphs are slow to even out."""
    run, t = evidence.run, int(symptom.weights.argmax()) + 1
    if _disturbed(evidence, t):
        return ""
    duals = evidence.stream.read(slice(t - 1, t)).duals
    apart = np.nan_to_num(duals - _mean(duals))[0] * evidence.sizes
    before = np.abs(apart).sum()
    for step in range(AVERAGINGS):
        plan = run.plan(max(t - step, 1))
        pulls = plan.weights[:, None] * (apart[plan.sources] - apart[plan.targets])
        np.add.at(apart, plan.targets, pulls)
    if not (left := np.abs(apart).sum() / before) > LEFT:
        return ""
    slow = f"{AVERAGINGS} rounds of averaging over it leave {percent(left)} of a difference"
    return _dissent(evidence, symptom, slow)


def _disturbed(evidence: Evidence, t: int) -> bool:
    """Whether faults may have parted the prices by round t. A slow graph is slow to forget."""
    run, traffic = evidence.run, evidence.traffic
    for fault in run.scenario.faults:
        first, last = fault.span(run.rounds)
        standing = fault.kind in LINK_FAULTS and (first, last) == (1, run.rounds)
        if min(last, t) - first >= SUDDEN and not standing:
            return True
    outage = (~evidence.history.live.complete[:t]).sum() > SUDDEN
    return bool(outage or sum(traffic) > HINDERED)


def _dissent(evidence: Evidence, symptom: Symptom, mark: str = "they were kept apart") -> str:
    """A network does harm by keeping prices apart, so its `mark` counts only if they were."""
    if mark and (spread := _spread(evidence, symptom)) >= min(symptom.level, FAR):
        return f"{mark}, and the nodes' prices differed by {percent(spread)}"
    return ""


def _spread(
    evidence: Evidence, symptom: Symptom, duals: Callable[[Block], Floats] = lambda b: b.duals
) -> float:
    """The prices' distance from their mean, as a share of their size."""

    def distances(block: Block) -> Floats:
        apart = np.nansum(np.abs(duals(block) - block.prices[:, None]), axis=1)
        return np.stack((apart, np.nansum(np.abs(block.duals), axis=1)), axis=1)

    apart, size = symptom.while_poor(distances) @ evidence.sizes
    return float(apart / size)
