"""Each link's own delay, in the form that travels inside a scenario."""

import zlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.core.packing import pack, unpack
from dualcast.core.scenario.schema import Scenario

MICROSECONDS = 1e6
LONGEST = 2000.0  # seconds; microseconds up to this fit 32 bits
UNSTATED = -1  # a jitter that the file leaves to the fault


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
