"""What a scenario's faults do to each message and node, as pure functions of the seed.

Every engine works out the same fate for a message, on either route and without asking anyone.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.errors import name_nodes
from dualcast.core.outcome import Event
from dualcast.core.packing import pack, unpack
from dualcast.core.scenario.schema import LIES, LINK_FAULTS, Fault, NetworkSettings, Scenario

MICROSECONDS = 1e6
LONGEST = 2000.0  # seconds; microseconds up to this fit 32 bits
UNSTATED = -1  # a jitter that the file leaves to the fault
ROUNDING = 1e-9  # a delay of three periods is three rounds
MOST_JOININGS = 64  # that get an event each


@dataclass(frozen=True, eq=False)
class Latencies:
    """Every node holds all of it, hence the narrow types."""

    nodes: int
    links: np.ndarray  # source × nodes + target, ascending
    times: np.ndarray  # (2, links): the delay and the jitter, in microseconds
    reading: str  # how the file was understood
    notes: list[str]

    def look_up(
        self, sources: Ints, targets: Ints, seconds: float, jitter: float
    ) -> tuple[Floats, Floats]:
        """These links' delays and jitters. The last two arguments stand in for those not held."""
        wanted = (sources * self.nodes + targets).astype(self.links.dtype)
        places = np.minimum(np.searchsorted(self.links, wanted), len(self.links) - 1)
        held, (delays, jitters) = self.links[places] == wanted, self.times[:, places]
        return (
            np.where(held, delays / MICROSECONDS, seconds),
            np.where(held & (jitters != UNSTATED), jitters / MICROSECONDS, jitter),
        )


def pack_latencies(nodes: int, links: Ints, times: Floats, reading: str, notes: list[str]) -> bytes:
    """`times` is (2, links), in seconds, with NaN for a jitter that is not stated."""
    order = np.argsort(links)
    whole = np.nan_to_num(np.round(times[:, order] * MICROSECONDS), nan=UNSTATED).astype("<i4")
    steps = np.diff(links[order], prepend=0)  # mostly 1, so they compress to nothing
    return zlib.compress(pack([nodes, steps, whole.tobytes(), reading, notes]), level=1)


@lru_cache(maxsize=8)
def unpack_latencies(packed: bytes) -> Latencies:
    nodes, steps, times, reading, notes = unpack(zlib.decompress(packed))
    links = np.cumsum(steps).astype(np.min_scalar_type(nodes * nodes))
    return Latencies(nodes, links, np.frombuffer(times, "<i4").reshape(2, -1), reading, notes)


def latency_notes(scenario: Scenario) -> list[str]:
    packed = (fault.latencies for fault in scenario.faults if fault.latencies)
    return [note for each in packed for note in unpack_latencies(each).notes]


class Fates(NamedTuple):
    """For each of some messages."""

    lost: Bools
    doubled: Bools
    too_late: Bools  # it comes, but older than `max_age`
    age: Ints  # the rounds after which any other is used; 0 if it is in time
    seconds: float = 0.0  # for which their round waits on them


class FaultSchedule:
    def __init__(
        self, faults: Sequence[Fault], seed: int, network: NetworkSettings | None = None
    ) -> None:
        self._seed, self._network = seed, network or NetworkSettings()
        self._spanning = [f for f in faults if f.kind in (*LINK_FAULTS, "partition", *LIES)]
        self.on_broker_links = [fault for fault in faults if fault.broker]
        self._on_links = [
            (index, fault)
            for index, fault in enumerate(faults)
            if fault.kind in (*LINK_FAULTS, "partition") and not fault.broker
        ]
        self._crashes = [fault for fault in faults if fault.kind == "crash"]
        self._pauses = [fault for fault in faults if fault.kind == "pause"]
        self._trips = [fault for fault in faults if fault.kind == "line"]

    @classmethod
    def of(cls, scenario: Scenario) -> "FaultSchedule":
        return cls(scenario.faults, scenario.seed, scenario.network)

    def fates(self, t: int, source: Ints, target: Ints) -> Fates | None:
        """The fates of round t's messages on these links; None if no fault is active."""
        active = [(i, f) for i, f in self._on_links if f.covers(t)]
        if not active and not (self._pauses and self.pauses(t)):
            return None
        link = _link_keys(source, target)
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
                seconds, jitter = _delays(fault, source, target)
                delay += hit * np.maximum(seconds + jitter * (2 * uniform - 1), 0)
        ages = ~lost * self._ages(t, source, target, delay)
        too_late = ages > self._network.max_age
        wait = min(self._network.deadline, float(delay.max(initial=0, where=~lost)))
        return Fates(lost, doubled, too_late, ages * ~too_late, wait)

    def longest_delay(self, t: int, sources: Ints, targets: Ints) -> float:
        """The most that round t's faults can delay a message on these links."""
        link, longest = _link_keys(sources, targets), np.zeros(len(sources))
        for _, fault in self._on_links:
            if fault.kind == "delay" and fault.covers(t):
                seconds, jitter = _delays(fault, sources, targets)
                longest += _affected(fault, sources, targets, link) * (seconds + jitter)
        return float(longest.max(initial=0))

    def _ages(self, t: int, source: Ints, target: Ints, delay: Floats) -> Ints:
        """The one rule for "late": more than the deadline after the receiver has begun to wait.

        A round with a late message lasts the period, or the deadline if that is longer.
        """
        network, behind = self._network, delay
        for node, seconds in self.pauses(t).items():
            behind = behind + seconds * (1 * (source == node) - (target == node))
        rounds = (delay - network.deadline) / max(network.period, network.deadline)
        ages: Ints = np.maximum(np.ceil(rounds - ROUNDING), 1).astype(np.int64)
        return ages * (behind > network.deadline)

    def crashes(self, t: int) -> list[int]:
        """The nodes for which t is the first round missed."""
        return [fault.node for fault in self._crashes if fault.round == t]

    def restarts(self, t: int) -> list[int]:
        return [fault.node for fault in self._crashes if fault.restart == t]

    def broker_delay(self, t: int) -> float:
        """The seconds, each way, of the slowest link to the broker."""
        return sum(f.seconds for f in self.on_broker_links if f.kind == "delay" and f.covers(t))

    def cut_off(self, t: int) -> set[int]:
        """The nodes that cannot reach the broker in round t."""
        cuts = [f for f in self.on_broker_links if f.kind == "partition" and f.covers(t)]
        return {node for fault in cuts for node in fault.nodes}

    def returns(self, t: int) -> list[int]:
        """The nodes that are due back in round t, from a crash or from being cut off."""
        back = self.restarts(t)
        if self.on_broker_links:
            back = sorted({*back, *self.cut_off(t - 1)} - self.cut_off(t))
        return [node for node in back if not self.outage(node, t)]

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

    def silent(self, t: int) -> set[int]:
        """The nodes that the broker cannot hear in round t, for so long that it drops them."""
        dead_after = self._network.dead_after
        return self.cut_off(t) | {i for i, pause in self.pauses(t).items() if pause > dead_after}

    def standstill(self, t: int, members: Bools) -> float:
        """The seconds for which round t waits for members that are paused or cut off."""
        waits = self.pauses(t) | dict.fromkeys(self.cut_off(t), self._network.dead_after)
        longest = max((seconds for node, seconds in waits.items() if members[node]), default=0.0)
        return min(longest, self._network.dead_after)

    def events(self, t: int, members: Bools, joined: Sequence[int]) -> list[Event]:
        """Those with which round t opens."""
        events = [Event(t, *notice) for notice in self.notices(t)]
        if len(joined) > MOST_JOININGS:
            events.append(Event(t, "joined", None, f"{name_nodes(joined)} join"))
        else:
            events += [Event(t, "joined", node, f"node {node} joins") for node in joined]
        why = f"is dropped after {self._network.dead_after:g} s of silence"
        silent = [node for node in sorted(self.silent(t)) if members[node]]
        return events + [Event(t, "dropped", node, f"node {node} {why}") for node in silent]

    def notices(self, t: int) -> list[tuple[str, int | None, str]]:
        """The (kind, node, text) of each fault that begins or ends with round t."""
        notices: list[tuple[str, int | None, str]] = []
        for fault in self._spanning:
            if fault.start == t:
                node = fault.node if fault.kind in LIES else None
                notices.append((fault.kind, node, f"{describe_fault(fault)} begins"))
            if fault.end == t - 1:
                notices.append(("healed", None, f"{describe_fault(fault)} has ended"))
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


def _link_keys(source: Ints, target: Ints) -> np.ndarray:
    keys: np.ndarray = (source.astype(np.uint64) << np.uint64(32)) | target.astype(np.uint64)
    return keys


def _affected(fault: Fault, source: Ints, target: Ints, link: np.ndarray) -> Bools:
    if not fault.nodes and not fault.links:
        return np.ones(len(link), dtype=np.bool_)
    from_named, to_named = np.isin(source, fault.nodes), np.isin(target, fault.nodes)
    if fault.kind == "partition":
        return from_named ^ to_named
    return from_named | to_named | np.isin(link, [a << 32 | b for a, b in fault.links])


def _delays(fault: Fault, source: Ints, target: Ints) -> tuple[Floats | float, Floats | float]:
    if not fault.latencies:
        return fault.seconds, fault.jitter
    return unpack_latencies(fault.latencies).look_up(source, target, fault.seconds, fault.jitter)


def _scramble(x: np.ndarray) -> np.ndarray:
    """SplitMix64's mixing function (Steele, Lea and Flood, 2014)."""
    x = x + np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    mixed: np.ndarray = x ^ (x >> np.uint64(31))
    return mixed


def describe_fault(fault: Fault) -> str:
    if fault.kind == "meter":
        return f"a {'stuck' if fault.stuck else 'biased'} meter at node {fault.node}"
    if fault.kind == "false_data":
        return f"a spell of false prices from node {fault.node}"
    if fault.kind == "partition":
        others = "the broker" if fault.broker else "the rest"
        return f"a partition of {name_nodes(set(fault.nodes), most=4)} from {others}"
    if fault.kind in ("crash", "pause"):
        return f"a {fault.kind} of node {fault.node}"
    if fault.kind == "line":
        return f"the trip of branch {fault.branch}"
    if fault.kind not in LINK_FAULTS:
        return f"a {fault.kind} fault"
    where = " on the links to the broker" * fault.broker
    if fault.file:
        return f"the delay from {PurePath(fault.file).name}"
    if fault.kind == "delay":
        return f"a delay of {fault.seconds * 1000:g} ms{where}"
    what = "loss" if fault.kind == "loss" else "duplication"
    return f"{fault.probability * 100:g} % message {what}{where}"
