"""The limits of an engine that a scenario meets, and that its files cannot lift."""

from collections.abc import Iterator

import numpy as np

from dualcast.broker.barrier.barrier import RESTART_GRACE
from dualcast.core.arrays import Ints
from dualcast.core.model.plan import link_keys
from dualcast.lab.deployment import programs
from dualcast.lab.deployment.bundle import Bundle
from dualcast.lab.prepare import Prepared
from dualcast.topology.graphs import Edges, make_graph

NEIGHBOURS = 1024  # Linux's default gc_thresh3, for all of a machine's containers together
BRIDGE_PORTS = 1023
SAMPLED_ROUNDS = 200
FIRST_DELAY, LONGEST_DELAY = 10, 600  # seconds before a Job replaces a pod; it doubles each time
POD_START = 10  # seconds, a guess


def met_by(engine: str, bundle: Bundle, prepared: Prepared) -> list[str]:
    warnings = []
    if engine != "slurm" and (modules := programs.lacking(bundle)):
        warnings.append(
            f"the scenario's code imports {', '.join(modules)}, which the image may lack. "
            'Name their packages when you build it: --build-arg PACKAGES="NAME ...".'
        )
    if engine == "compose":
        warnings += _on_one_machine(bundle, prepared)
    if engine == "kubernetes":
        warnings += _on_kubernetes(bundle)
    return warnings


def _on_one_machine(bundle: Bundle, prepared: Prepared) -> Iterator[str]:
    containers = len(bundle.shards) + 2
    if containers > BRIDGE_PORTS:
        yield (
            f"a Linux bridge joins {BRIDGE_PORTS:,} containers, and this run has {containers:,}. "
            "Share the nodes among fewer with --processes."
        )
    elif _overflows(bundle, prepared):
        room = NEIGHBOURS + containers**2
        yield (
            f"{containers} containers on this graph overflow the kernel's neighbour table, of "
            f"{NEIGHBOURS:,} entries by default, and links then fail. Give --processes 30 or "
            "fewer, or run this on Docker's host: sudo sysctl -w "
            + " ".join(f"net.ipv4.neigh.default.gc_thresh{n}={room}" for n in (2, 3))
        )


def _overflows(bundle: Bundle, prepared: Prepared) -> bool:
    """Two containers that speak take an entry each. All speak to the broker."""
    processes = len(bundle.shards)
    free_pairs = NEIGHBOURS // 2 - (processes + 1)
    if bundle.scenario.network.route == "relay" or processes * (processes - 1) // 2 <= free_pairs:
        return free_pairs < 0
    owner = np.repeat(np.arange(processes), list(map(len, bundle.shards)))
    pairs: Ints = np.empty(0, dtype=np.int64)
    for sources, targets in _graphs(bundle, prepared):
        low, high = np.sort([owner[sources], owner[targets]], axis=0)
        pairs = np.union1d(pairs, link_keys(low, high)[low != high])
        if len(pairs) > free_pairs:
            return True
    return False


def _graphs(bundle: Bundle, prepared: Prepared) -> Iterator[Edges]:
    scenario = bundle.scenario
    if prepared.graph:
        yield from ((plan["sources"], plan["targets"]) for plan in prepared.graph)
        return
    graph = make_graph(scenario.topology, scenario.seed)
    for index in range(min(graph.cycle(bundle.nodes) or SAMPLED_ROUNDS, scenario.rounds)):
        yield graph.edges(bundle.nodes, index)


def _on_kubernetes(bundle: Bundle) -> Iterator[str]:
    scenario, crashes = bundle.scenario, programs.planned_crashes(bundle)
    if scenario.private:
        yield (
            "the nodes' records need a ReadWriteMany claim, to which Kubernetes does not apply "
            "fsGroup by default. Use a storage class whose CSI driver has fsGroupPolicy: File, "
            f"or whose volumes anyone may write to, or user {programs.USER} cannot."
        )
    awaited = [crashes[f.node] for f in scenario.faults if f.kind == "crash" and f.restart]
    if most := max(awaited, default=0):
        delay = min(FIRST_DELAY * 2 ** (most - 1), LONGEST_DELAY)
        if delay + POD_START > RESTART_GRACE * scenario.network.dead_after:
            yield (
                f"Kubernetes waits up to {delay} s to restart a node that the scenario crashes, so "
                "it may miss its restart round. Give --set "
                f"network.dead_after={-(-(delay + POD_START) // RESTART_GRACE)} or more."
            )
