"""dualcast beside mango, bare mpi4py and a bare ZeroMQ loop, taking turns on one machine.

Needs the `bench` extra and Open MPI. dualcast runs its whole two-point learner on the paper's
problem and records every round; the others only average a number, on the same graph.
"""

import argparse
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from peers.board import Board
from process_tree import ProcessTree, dualcast_run, recorded

from dualcast.core.ids import share_out
from dualcast.core.scenario.schema import TopologySettings
from dualcast.core.transport.keys import make_keys
from dualcast.topology.schedule import Schedule

PEERS = Path(__file__).parent / "peers"
OURS = [
    "direct",
    "direct, keys",
    "relay",
    "relay, keys",
    "direct, 2 processes",
    "direct, lookahead",
]
THEIRS = ["mango", "mango, 2 containers", "mpi4py", "zmq direct", "zmq relay"]
THEIRS += ["zmq router", "zmq ipc"]
WARM_UP = 20  # rounds
MPI = (
    "mpirun --allow-run-as-root --oversubscribe --bind-to none --mca mpi_yield_when_idle 1 "
    "--mca pml ob1 --mca btl tcp,self --mca btl_tcp_if_include lo --mca oob_tcp_if_include lo"
)


class Figures(NamedTuple):
    rate: float
    startup: float  # from the first process's launch until every node has finished a round
    memory: float


def contender(name: str, nodes: int, graph: str, folder: Path) -> tuple[Any, Callable[[], int]]:
    """Its commands, and a way to read how many rounds it has finished."""
    if name in OURS:
        settings = {"rounds": 10**9, "problem.nodes": nodes, "network.route": name.split(",")[0]}
        settings |= {"topology.kind": graph, "topology.redraw": "false"}
        settings |= {"network.lookahead": 20} if "lookahead" in name else {}
        command = dualcast_run("paper", folder / "run", settings)
        command += ["--processes", 2] * ("2 processes" in name)
        if "keys" in name:
            make_keys(folder / "keys", nodes)
            command += ["--keys", folder / "keys"]
        return [command], lambda: recorded(folder / "run")
    plan = Schedule(TopologySettings(graph, redraw=False), seed=1).plan(1, np.ones(nodes, bool))
    board = Board.create(folder, [plan.targets[plan.sources == i].tolist() for i in range(nodes)])
    python = sys.executable
    if name.startswith("mango"):
        shares = share_out(nodes, None if name == "mango" else 2)
        commands = [[python, PEERS / "with_mango.py", folder, *share] for share in shares]
    elif name == "mpi4py":
        commands = [[*MPI.split(), "-n", nodes, python, PEERS / "with_mpi.py", folder]]
    else:
        route = name.split()[1]
        commands = [[python, PEERS / "with_zmq.py", folder, i, route] for i in range(nodes + 1)]
    return commands, lambda: min(board.rounds)


def measure(name: str, nodes: int, graph: str, seconds: float) -> Figures:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        commands, rounds = contender(name, nodes, graph, Path(scratch))
        with ProcessTree(commands, Path(scratch, "log")) as tree:
            tree.wait_for(rounds)
            startup = time.monotonic() - tree.began
            tree.wait_for(lambda: rounds() >= WARM_UP)
            first, began = rounds(), time.monotonic()
            time.sleep(seconds)
            rate = (rounds() - first) / (time.monotonic() - began)
            return Figures(rate, startup, tree.memory())


def print_table(runs: dict[str, list[Figures]]) -> None:
    medians = {
        name: Figures(*map(statistics.median, zip(*f, strict=True))) for name, f in runs.items()
    }
    print("| | rounds/s | start-up, s | memory, MiB | × mango | × its 2 | × mpi4py | × ZeroMQ |")
    print("| --- |" + " ---: |" * 7)
    for name, own in medians.items():
        rivals = ["mango", "mango, 2 containers", "mpi4py", f"zmq {name.split(',')[0]}"]
        ratios = [
            f"{own.rate / medians[rival].rate:.2f}" if name in OURS and rival in medians else ""
            for rival in rivals
        ]
        label = f"dualcast {name}" if name in OURS else name.replace("zmq", "bare ZeroMQ,")
        cells = [label, f"{own.rate:.0f}", f"{own.startup:.2f}", f"{own.memory:.0f}", *ratios]
        print(f"| {' | '.join(cells)} |")
    for name in ("direct", "relay"):
        if {name, "mango"} <= medians.keys():
            startup, memory = (medians[name][k] / medians["mango"][k] for k in (1, 2))
            print(f"{name}: {startup:.2f} of mango's start-up time, {memory:.2f} of its memory")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, nargs="+", default=[8, 50])
    parser.add_argument("--graphs", nargs="+", default=["ring", "random"])
    parser.add_argument("--only", nargs="+", default=OURS + THEIRS, choices=OURS + THEIRS)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=3)
    options = parser.parse_args()
    for nodes in options.nodes:
        for graph in options.graphs:
            runs = defaultdict(list)
            for _ in range(options.repeats):
                for name in options.only:
                    runs[name].append(measure(name, nodes, graph, options.seconds))
            print(f"\n{nodes} nodes, {graph} graph, medians of {options.repeats}\n")
            print_table(runs)
            sys.stdout.flush()


if __name__ == "__main__":
    main()
