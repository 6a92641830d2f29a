"""The memory that is free, and whether a run in one process can have enough."""

import contextlib
from pathlib import Path

from dualcast.core.errors import InputError
from dualcast.lab.prepare import Prepared

LINK_BYTES = 150  # measured, and rounded down: what might fit is tried


def check_memory(prepared: Prepared) -> None:
    nodes, links = len(prepared.problem.names), prepared.links
    needed = (nodes * prepared.problem.plant_bytes + links * LINK_BYTES) >> 20
    if (free := least(free_memory(), _address_space())) is not None and needed > free:
        raise InputError(
            f"{nodes:,} nodes with {links:,} links a round need at least {needed:,} MiB of memory, "
            f"and {free:,} can be had. Use fewer or smaller nodes, or a sparser graph."
        )


def read_number(path: str, label: str = "") -> int | None:
    with contextlib.suppress(OSError, ValueError, IndexError):
        text = Path(path).read_text()
        return int((text.split(label)[1] if label else text).split()[0])
    return None


def least(*limits: int | None) -> int | None:
    return min((limit for limit in limits if limit is not None), default=None)


def free_memory() -> int | None:
    """In MiB. A control group's cached files give way, so only its anonymous memory counts."""
    available = read_number("/proc/meminfo", "MemAvailable:")
    most = read_number("/sys/fs/cgroup/memory.max")
    used = read_number("/sys/fs/cgroup/memory.stat", "anon ") or 0
    return least(available and available >> 10, most and (most - used) >> 20)


def _address_space() -> int | None:
    """In MiB, what `ulimit -v` leaves."""
    most = read_number("/proc/self/limits", "Max address space")
    used = read_number("/proc/self/status", "VmSize:") or 0
    return most and (most >> 20) - (used >> 10)
