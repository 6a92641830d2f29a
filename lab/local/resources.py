"""Whether this machine can hold a run's processes, found out before any is started."""

import os
import resource

from dualcast.core.errors import InputError
from dualcast.core.logs import log
from dualcast.lab.local.environment import local_cores
from dualcast.lab.prepare import Prepared
from dualcast.lab.simulated.memory import free_memory, least, read_number
from dualcast.topology.graphs import make_graph

# Measured on Linux and rounded up.
NODE_BYTES, LINK_BYTES = 8 << 20, 100 << 10
SHARED_NODE_BYTES = 30 << 10  # for each node that shares a process
CROWDED = 16  # processes to a core
NODE_FILES, NODE_THREADS = 40, 3
ELSEWHERE = "Or use `dualcast simulate`, fewer nodes, or several hosts."


def check_limits(prepared: Prepared, processes: int, devices: bool = False) -> None:
    scenario, nodes = prepared.scenario, len(prepared.problem.names)
    alone, each = processes == nodes, -(-nodes // processes)
    peers = min(_peers(prepared) * each, processes - 1)
    apart = bool(scenario.problem.plant_code or devices)
    threads = processes * (NODE_THREADS + (apart or not alone)) + nodes * apart
    own_files = 3 * peers + NODE_FILES + each * (devices + 3 * scenario.private)
    each_files = max(processes + NODE_FILES, own_files)
    memory = (
        processes * (NODE_BYTES + peers * LINK_BYTES) + nodes * SHARED_NODE_BYTES * (not alone)
    ) >> 20
    needs = [
        ("MiB of memory", memory, free_memory(), "the memory that is free"),
        ("threads", threads, _free_threads(), "the limit on processes (ulimit -u, pids.max)"),
        ("open files in one process", each_files, _hard(resource.RLIMIT_NOFILE), "ulimit -n"),
        ("open files", processes * own_files, read_number("/proc/sys/fs/file-max"), "file-max"),
    ]
    cores = local_cores()
    share = f"--processes {cores} shares the nodes among fewer, with the same results. "
    for what, needed, limit, name in needs:
        if limit is not None and needed > limit:
            dense = 'network.route = "relay" or a fixed sparse graph needs less. ' * (peers > 50)
            raise InputError(
                f"{processes} node processes need about {needed:,} {what}, and {name} allows "
                f"{limit:,}. {dense}{share if processes > cores else ''}{ELSEWHERE}"
            )
    if alone and processes > CROWDED * cores:
        log.warning(
            "%d processes on %d cores spend most of their time waking. %s",
            nodes,
            cores,
            share.strip(),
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
