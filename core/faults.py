"""What a scenario's faults do to each message and node, as pure functions of the seed.

Sender, receiver, relay and simulator all work out the same fate for a message without talking.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.errors import name_nodes
from dualcast.core.scenario.schema import LINK_FAULTS, Fault


class Fates(NamedTuple):
    """For each of some messages."""

    lost: Bools
    delay: Floats
    doubled: Bools


class FaultSchedule:
    def __init__(self, faults: Sequence[Fault], seed: int) -> None:
        self._seed = seed
        self._on_links = [
            (index, fault)
            for index, fault in enumerate(faults)
            if fault.kind in (*LINK_FAULTS, "partition")
        ]
        self._crashes = [fault for fault in faults if fault.kind == "crash"]
        self._pauses = [fault for fault in faults if fault.kind == "pause"]
        self._trips = [fault for fault in faults if fault.kind == "line"]

    def fates(self, t: int, sources: Ints | int, targets: Ints | int) -> Fates | None:
        """The fates of round t's messages on these links; None if no fault is active."""
        active = [(i, f) for i, f in self._on_links if f.start <= t <= (f.end or t)]
        if not active:
            return None
        source, target = np.broadcast_arrays(np.atleast_1d(sources), targets)
        link = (source.astype(np.uint64) << np.uint64(32)) | target.astype(np.uint64)
        lost, doubled = np.zeros((2, len(link)), dtype=np.bool_)
        delay = np.zeros(len(link))
        for index, fault in active:
            hit = _affected(fault, source, target, link)
            if fault.kind == "partition":
                lost |= hit
                continue
            stream = _scramble(_scramble(link + np.uint64(index << 24)) + np.uint64(self._seed))
            # A burst is one draw for several rounds, at an offset of the link's own.
            slot = (np.uint64(t) + stream % np.uint64(fault.burst)) // np.uint64(fault.burst)
            uniform = (_scramble(stream ^ _scramble(slot)) >> np.uint64(11)) * 2.0**-53
            if fault.kind == "loss":
                lost |= hit & (uniform < fault.probability)
            elif fault.kind == "duplicate":
                doubled |= hit & (uniform < fault.probability)
            else:
                delay += hit * np.maximum(fault.seconds + fault.jitter * (2 * uniform - 1), 0)
        return Fates(lost, delay, doubled)

    def crashes(self, t: int) -> list[int]:
        """The nodes for which t is the first round missed."""
        return [fault.node for fault in self._crashes if fault.round == t]

    def restarts(self, t: int) -> list[int]:
        return [fault.node for fault in self._crashes if fault.restart == t]

    def outage(self, node: int, t: int) -> Fault | None:
        """The crash that keeps a node out of round t."""
        for fault in self._crashes:
            if fault.node == node and fault.round <= t < (fault.restart or t + 1):
                return fault
        return None

    def pauses(self, t: int) -> dict[int, float]:
        """The seconds for which each node stands still in round t."""
        seconds: dict[int, float] = {}
        for fault in self._pauses:
            if fault.round == t:
                seconds[fault.node] = seconds.get(fault.node, 0.0) + fault.seconds
        return seconds

    def notices(self, t: int) -> list[tuple[str, int | None, str]]:
        """The (kind, node, text) of each fault that begins or ends with round t."""
        notices: list[tuple[str, int | None, str]] = []
        for _, fault in self._on_links:
            if fault.start == t:
                notices.append((fault.kind, None, f"{_describe(fault)} begins"))
            if fault.end == t - 1:
                notices.append(("healed", None, f"{_describe(fault)} has ended"))
        for fault in self._trips:
            if fault.round == t:
                notices.append(("line", None, f"branch {fault.branch} trips"))
            if fault.restart == t:
                notices.append(("healed", None, f"branch {fault.branch} is back"))
        for node in self.crashes(t):
            notices.append(("crash", node, f"node {node} crashes, as the scenario says"))
        for node, seconds in self.pauses(t).items():
            notices.append(("pause", node, f"node {node} pauses for {seconds:g} s"))
        return notices


def _affected(fault: Fault, source: Ints, target: Ints, link: np.ndarray) -> Bools:
    if not fault.nodes and not fault.links:
        return np.ones(len(link), dtype=np.bool_)
    from_named, to_named = np.isin(source, fault.nodes), np.isin(target, fault.nodes)
    if fault.kind == "partition":
        return from_named ^ to_named
    return from_named | to_named | np.isin(link, [a << 32 | b for a, b in fault.links])


def _scramble(x: np.ndarray) -> np.ndarray:
    """SplitMix64's mixing function (Steele, Lea and Flood, 2014)."""
    x = x + np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    mixed: np.ndarray = x ^ (x >> np.uint64(31))
    return mixed


def _describe(fault: Fault) -> str:
    if fault.kind == "partition":
        return f"a partition of {name_nodes(set(fault.nodes), most=4)} from the rest"
    if fault.kind == "delay":
        return f"a delay of {fault.seconds * 1000:g} ms"
    what = "loss" if fault.kind == "loss" else "duplication"
    return f"{fault.probability * 100:g} % message {what}"
