"""Whether the nodes heard each other, were up, and kept their period.

The record tells, so real latency counts as injected does.
"""

import math
from typing import NamedTuple

import numpy as np

from dualcast.core.analysis.terms import Concern
from dualcast.core.analysis.words import count, percent
from dualcast.core.errors import name_nodes
from dualcast.core.model.faults import ROUNDING, FaultSchedule
from dualcast.core.registry import MAX_AGES
from dualcast.core.scenario.schema import OLDEST
from dualcast.lab.results.arrays import RunArrays

SAMPLE = 40  # rounds whose graphs are drawn again, to count the messages sent
GUESS = 4  # times the present setting, where the record cannot tell how late messages were


class MessageShares(NamedTuple):
    """What became of the messages of some rounds, as shares of those sent."""

    stale: float = 0.0  # used in a later round
    late: float = 0.0  # came too late for that
    lost: float = 0.0

    @property
    def mostly_too_late(self) -> bool:
        """Most went unused, and lateness took more than loss did, or most of what loss left."""
        used = 1 - self.late - self.lost
        return used < 0.5 and self.late > max(min(used, self.lost), 0)


def traffic_from(run: RunArrays, first: int) -> MessageShares:
    """From this row to the end."""
    missed, stale = int(run.missed[first:].sum()), int(run._ages.stale[first:].sum())
    if not missed:
        return MessageShares()
    in_time = [
        max(len(run.plan(t).sources) - run.missed[t - 1], 0) for t in sample_rounds(run, first)
    ]
    sent = missed + float(np.mean(in_time)) * (run.rounds - first)
    unused = max(missed - stale, 0)
    late = min(int(run.late[first:].sum()), unused)
    return MessageShares(stale / sent, late / sent, (unused - late) / sent)


def unused_messages(run: RunArrays) -> Concern | None:
    if not run.late.any():
        return None
    for first, span in ((0, "the run"), (run.rounds // 2, "the second half")):
        if (traffic := traffic_from(run, first)).mostly_too_late:
            network = run.scenario.network
            text = (
                f"Over {span}, {percent(traffic.late)} of the messages came too late to be used: "
                f"after `network.deadline` ({network.deadline:g} s)"
            )
            if network.max_age:
                text += f", and over `network.max_age` ({count(network.max_age, 'round')}) old."
            else:
                text += ", with `network.max_age` at 0."
            return Concern("unused_messages", f"{text} {_remedy(run, first)}")
    return None


def _remedy(run: RunArrays, first: int) -> str:
    network, delay = run.scenario.network, _longest_delay(run, first)
    length = max(network.period, network.deadline)
    age = math.ceil((delay - network.deadline) / length - ROUNDING)
    if age > network.max_age:
        opening, deadline = f"The faults delay them by up to {delay:.3g} s. Set", delay
    else:
        opening, deadline = "The record cannot tell how late. Try", GUESS * network.deadline
        age = min(max(GUESS * network.max_age, *MAX_AGES.values()), OLDEST)
    wait = f"`network.deadline = {_rounded_up(deadline):g}` to wait for them, in longer rounds"
    if not network.max_age < age <= OLDEST:
        return f"{opening} {wait}."
    return f"{opening} `network.max_age = {age}` to use them late, or {wait}."


def _longest_delay(run: RunArrays, first: int) -> float:
    """Of those injected, with all of its jitter."""
    faults = FaultSchedule.of(run.scenario)
    plans = ((t, run.plan(t)) for t in sample_rounds(run, first))
    return max(faults.longest_delay(t, plan.sources, plan.targets) for t, plan in plans)


def sample_rounds(run: RunArrays, first: int) -> list[int]:
    return sorted({round(t) for t in np.linspace(first + 1, run.rounds, SAMPLE).tolist()})


def _rounded_up(seconds: float) -> float:
    """To two figures, and strictly above."""
    step = 10.0 ** (math.floor(math.log10(seconds)) - 1)
    return (math.floor(seconds / step + ROUNDING) + 1) * step


def absent_nodes(run: RunArrays) -> Concern | None:
    """Those that were mostly down. The others make up for them, so no score shows it."""
    crashed = {fault.node for fault in run.scenario.faults if fault.kind == "crash"}
    first = run.rounds // 2
    up = run._live.rounds_up(slice(first, None))
    if not (absent := set(np.flatnonzero(up < (run.rounds - first) / 2).tolist()) - crashed):
        return None
    mend = "The events in summary.json say why."
    if run.scenario.network.skip_after:
        mend += " If a plant was only slow, raise `network.skip_after`."
    return Concern(
        "absent_nodes",
        f"For most of the second half, the run went on without {name_nodes(absent)}, so the scores "
        f"are those of the others. {mend}",
    )


def stalls(run: RunArrays) -> Concern | None:
    if not (rounds := [event.round for event in run.events if event.kind == "stall"]):
        return None
    often = f", and {len(rounds) - 1:,} more time(s)" * (len(rounds) > 1)
    return Concern(
        "stall",
        f"The fleet stood still for many periods before round {rounds[0]:,}{often}. The plants "
        "kept their decisions meanwhile, and all later rounds were played late. Look for a process "
        "that was stopped, a slow plant or a full disk.",
    )
