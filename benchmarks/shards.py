"""1,000 and 10,000 units in four processes over real sockets, beside `simulate`."""

import argparse
import contextlib
import json
import statistics
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from process_tree import ProcessTree, dualcast_run

from dualcast.core.record.reader import Record


class Cost(NamedTuple):
    rate: float
    startup: float
    seconds: float  # of the whole command, with scoring and the report
    memory: float  # the most that its processes held together


def measure(units: int, how: str, rounds: int, folder: Path) -> Cost:
    """Tracking, on a made-up fleet and a fixed graph of degree about 8."""
    table = np.random.default_rng(1).uniform([50, 0.002, 10], [500, 0.02, 40], (units, 3))
    folder.mkdir()
    rows = [f"unit {i},{most},{c2},{c1}\n" for i, (most, c2, c1) in enumerate(table)]
    (folder / "units.csv").write_text("name,max,c2,c1\n" + "".join(rows))
    settings = {"rounds": rounds, "problem.load": 0.6 * table[:, 0].sum()}
    settings |= {"topology.redraw": "false", "topology.probability": 6 / units}
    command = dualcast_run(str(folder / "units.csv"), folder / "run", settings, how)
    with ProcessTree([command + ["--processes", 4] * (how == "run")], folder / "log") as tree:
        memory = 0.0
        while tree.heads[0].poll() is None:
            with contextlib.suppress(psutil.Error):
                memory = max(memory, tree.memory())
            time.sleep(0.25)
        seconds = time.monotonic() - tree.began
        if tree.finish(1):
            raise SystemExit((folder / "log").read_text())
    summary = json.loads((folder / "run" / "summary.json").read_text())
    return Cost(summary["rounds_per_second"], summary["startup_seconds"], seconds, memory)


def last_round(folder: Path) -> bytes:
    record = Record(folder / "run")
    return next(record.rounds(record.length)).entries.tobytes()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--rounds", type=int, default=1000)
    options, costs, ends = parser.parse_args(), defaultdict(list), defaultdict(set)
    for _ in range(options.repeats):
        for units in (1000, 10_000):
            for how in ("simulate", "run"):
                with tempfile.TemporaryDirectory() as scratch:
                    costs[units, how].append(
                        measure(units, how, options.rounds, Path(scratch, how))
                    )
                    ends[units].add(last_round(Path(scratch, how)))
    medians = {k: Cost(*map(statistics.median, zip(*c, strict=True))) for k, c in costs.items()}
    print("| units | | rounds/s | × simulate | start-up, s | command, s | memory, MiB |")
    for (units, how), (rate, startup, seconds, memory) in medians.items():
        share = rate / medians[units, "simulate"].rate
        figures = f"{rate:.1f} | {share:.2f} | {startup:.1f} | {seconds:.1f} | {memory:,.0f}"
        print(f"| {units:,} | {how} | {figures} |")
    rate, _, seconds, memory = np.divide(medians[10_000, "run"], medians[1000, "run"])
    print(f"Growth: a round {1 / rate:.1f}×, the command {seconds:.1f}×, memory {memory:.1f}×")
    print("The same bits as simulate:", all(len(each) == 1 for each in ends.values()))


if __name__ == "__main__":
    main()
