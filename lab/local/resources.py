"""Whether this machine can hold a run's processes, found out before any is started."""

import os
import resource

from dualcast.core.errors import InputError
from dualcast.lab.prepare import Prepared
from dualcast.lab.simulated.memory import free_memory, least, read_number
from dualcast.topology.graphs import make_graph

# Measured on Linux and rounded up.
NODE_BYTES, LINK_BYTES = 8 << 20, 100 << 10
NODE_FILES, NODE_THREADS = 40, 3
ELSEWHERE = "Use `dualcast simulate`, fewer nodes, or several hosts."


def check_limits(prepared: Prepared, devices: bool = False) -> None:
    nodes = len(prepared.problem.names)
    peers = _peers(prepared)
    threads = nodes * (NODE_THREADS + 2 * bool(prepared.scenario.problem.plant_code) + devices)
    each_files = max(nodes + NODE_FILES, 3 * peers + NODE_FILES)
    memory = (nodes * NODE_BYTES + nodes * peers * LINK_BYTES) >> 20
    needs = [
        ("MiB of memory", memory, free_memory(), "the memory that is free"),
        ("threads", threads, _free_threads(), "the limit on processes (ulimit -u, pids.max)"),
        ("open files in one process", each_files, _hard(resource.RLIMIT_NOFILE), "ulimit -n"),
        (
            "open files",
            nodes * (3 * peers + NODE_FILES),
            read_number("/proc/sys/fs/file-max"),
            "file-max",
        ),
    ]
    for what, needed, limit, name in needs:
        if limit is not None and needed > limit:
            dense = 'network.route = "relay" or a fixed sparse graph needs less. ' * (peers > 50)
            raise InputError(
                f"{nodes} node processes need about {needed:,} {what}, and {name} allows "
                f"{limit:,}. {dense}{ELSEWHERE}"
            )


def _peers(prepared: Prepared) -> int:
    """The connections that a node opens in the course of the run."""
    scenario, nodes = prepared.scenario, len(prepared.problem.names)
    if scenario.network.route == "relay":
        return 0
    if prepared.graph:
        links = {
            link
            for plan in prepared.graph
            for link in zip(plan["sources"], plan["targets"], strict=True)
        }
        return len(links) // nodes + 1
    return make_graph(scenario.topology, scenario.seed).peers(nodes, scenario.rounds)


def _hard(kind: int) -> int | None:
    """The limit that a process may raise its own to."""
    hard = resource.getrlimit(kind)[1]
    return None if hard == resource.RLIM_INFINITY else hard


def _room(limit: str, used: str) -> int | None:
    most = read_number(f"/sys/fs/cgroup/{limit}")
    return None if most is None else most - (read_number(f"/sys/fs/cgroup/{used}", "") or 0)


def _free_threads() -> int | None:
    own = resource.getrlimit(resource.RLIMIT_NPROC)[0]
    unbound = own == resource.RLIM_INFINITY or os.geteuid() == 0
    system = least(
        read_number("/proc/sys/kernel/pid_max"), read_number("/proc/sys/kernel/threads-max")
    )
    return least(None if unbound else own, _room("pids.max", "pids.current"), system)
