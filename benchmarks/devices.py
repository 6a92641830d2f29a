"""Runs over Modbus, against an emulator on its own clock. Exits 1 if a target is missed."""

import argparse
import contextlib
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import dualcast

IMBALANCE, COST_GAP = 0.003, 0.005
TARGETS = [
    (case, {"response": response}) for case in ("case30", "case118") for response in (1, 0.3)
]
OTHERS = [("demo", {}), ("case30", {"ramp": 0.02}), ("case30", {"noise": 0.01})]
OTHERS += [("case30", {"noise": 0.01, "response": 0.3})]


@contextlib.contextmanager
def emulator(case: str, overrides: dict) -> Iterator[str]:
    sets = [word for key, value in overrides.items() for word in ("--set", f"{key}={value}")]
    command = [sys.executable, "-m", "dualcast", "emulate", case, "--bind", "127.0.0.1:0", *sets]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            lines = (re.match(r"Listening on (\S+)", line) for line in process.stdout)
            yield next(filter(None, lines))[1]
        finally:
            process.terminate()


def row(case: str, problem: dict, rounds: int, period: float, folder: Path) -> bool:
    overrides = {f"problem.{key}": value for key, value in problem.items()}
    overrides |= {"network.period": period} | ({} if case == "demo" else {"rounds": rounds})
    with emulator(case, overrides) as address:
        run = dualcast.run(case, folder, overrides=overrides, report=False, modbus=address)
    summary, replays = run.summary, dualcast.replay(folder).identical
    cells = [
        case,
        ", ".join(f"`{key} = {value}`" for key, value in problem.items()),
        f"{100 * summary['imbalance']:.2g} %",
        f"{100 * summary['cost_gap']:.2g} %",
        f"{summary['round_seconds']['median'] / (period or 0.1):.1f}",
        "yes" if replays else "NO",
        ", ".join(warning["kind"] for warning in summary["warnings"]) or "none",
    ]
    print(f"| {' | '.join(cells)} |", flush=True)
    return replays and summary["imbalance"] <= IMBALANCE and abs(summary["cost_gap"]) <= COST_GAP


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=600)
    parser.add_argument("--period", type=float, default=0.1)
    parser.add_argument("--only", default="", help="a case's name")
    options, met = parser.parse_args(), True
    print("| Case | Units | Imbalance | Cost gap | Steps a round | Replays | Warnings |")
    print("| --- " * 7 + "|")
    with tempfile.TemporaryDirectory() as root:
        for index, (case, problem) in enumerate(TARGETS + OTHERS):
            if options.only in ("", case):
                good = row(case, problem, options.rounds, options.period, Path(root) / str(index))
                met &= good or index >= len(TARGETS)
    sys.exit(not met)


if __name__ == "__main__":
    main()
