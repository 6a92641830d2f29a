"""How dualcast bears many processes, many rounds and slow links."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from process_tree import ProcessTree, dualcast_run, recorded

import dualcast


def processes(scratch: Path) -> None:
    """500 node processes on a fixed graph of degree about 8."""
    folder = scratch / "run"
    settings = {"rounds": 200, "problem.nodes": 500, "topology.redraw": "false"}
    settings["topology.probability"] = 6 / 500
    with ProcessTree([dualcast_run("paper", folder, settings)], scratch / "log") as tree:
        tree.wait_for(lambda: recorded(folder) >= 100, every=0.5)
        memory = tree.memory()
        status = tree.finish(900)
    summary = dualcast.load(folder).summary
    print(
        f"500 processes: exit {status}, {summary['rounds']} rounds at "
        f"{summary['rounds_per_second']:.1f}/s, start-up {summary['startup_seconds']:.1f} s, "
        f"{memory:,.0f} MiB, {summary['missed_messages']} messages missed; "
        f"replay identical: {dualcast.replay(folder).identical}"
    )


def _measured(command: list[str | Path]) -> tuple[float, float]:
    """A command's seconds, and its peak resident memory in MiB."""
    began = time.monotonic()
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"{command} failed")
    return time.monotonic() - began, usage.ru_maxrss / 1024


def peaks(scratch: Path) -> None:
    """The peak memory of each command, for 10,000 and for 100,000 rounds of case118."""
    found: dict[str, list[float]] = {}
    for rounds in (10_000, 100_000):
        folder = scratch / str(rounds)
        commands = {"simulate": dualcast_run("case118", folder, {"rounds": rounds}, "simulate")}
        for name in ("score", "report", "export", "replay"):
            commands[name] = [sys.executable, "-m", "dualcast", name, folder]
        for name, command in commands.items():
            found.setdefault(name, []).append(_measured(command)[1])
    for name, (short, long) in found.items():
        print(
            f"{name} case118: {short:.0f} MiB at 10,000 rounds, {long:.0f} MiB at 100,000, "
            f"so {long / short:.2f}×"
        )


def endurance(scratch: Path) -> None:
    """100,000 rounds of case14, direct, on graphs redrawn each round."""
    folder, rounds, sizes = scratch / "run", 100_000, []
    with ProcessTree([dualcast_run("case14", folder, {"rounds": rounds})], scratch / "log") as tree:
        for t in (rounds // 10, rounds - 2000):
            tree.wait_for(lambda t=t: recorded(folder) >= t, every=0.2, most=3600)
            sizes.append({member.pid: member.memory_info().rss for member in tree.members()})
        tree.finish(600)
    growth = max(sizes[1][pid] - size for pid, size in sizes[0].items()) / 1024
    tenths = dualcast.load(folder).round_seconds.reshape(10, -1).mean(axis=1)
    print(f"100,000 rounds: after the first tenth, no process grew by more than {growth:.0f} KiB")
    print("Rounds a second in each tenth:", ", ".join(f"{1 / each:.0f}" for each in tenths))


def scoring(scratch: Path) -> None:
    """What follows a direct run of case118, against the run itself."""
    run = dualcast.run("case118", scratch / "run", report=False)
    began = time.monotonic()
    command = [sys.executable, "-m", "dualcast", "score", run.folder]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    after, during = time.monotonic() - began, run.round_seconds.sum()
    print(
        f"case118: rounds {during:.1f} s, scoring and report {after:.1f} s ({after / during:.3f}×)"
    )


def delay(scratch: Path) -> None:
    """The round time with 20 ms of delay on each link, against the prediction."""
    faults = [{"kind": "delay", "seconds": 0.02, "start": 301}]
    for route in ("direct", "relay"):
        overrides = {"rounds": 600, "faults": faults, "network.route": route}
        seconds = dualcast.run("case14", scratch / route, overrides=overrides).round_seconds * 1000
        calm, slow = statistics.median(seconds[:300]), statistics.median(seconds[300:])
        print(
            f"{route}: {calm:.1f} ms undelayed, so {calm + 20:.1f} predicted; {slow:.1f} measured"
        )


def lookahead(scratch: Path) -> None:
    """Rounds a second with 40 ms each way to the broker."""
    rates: dict[int, list[float]] = {0: [], 20: []}
    far, decisions = [{"kind": "delay", "seconds": 0.04, "broker": True}], set()
    for repeat in range(3):
        for ahead, found in rates.items():
            overrides = {"rounds": 300, "faults": far, "network.lookahead": ahead}
            run = dualcast.run("case14", scratch / f"{ahead}-{repeat}", overrides=overrides)
            found.append(run.summary["rounds_per_second"])
            decisions.add(b"".join(each.tobytes() for each in run.decisions))
    without, with_it = map(statistics.median, rates.values())
    print(
        f"lookahead 20: {with_it:.1f} rounds/s against {without:.1f}, so {with_it / without:.1f}×; "
        f"same bits: {len(decisions) == 1}"
    )


def startup(scratch: Path) -> None:
    """`dualcast --help`."""
    seconds = []
    for _ in range(9):
        began = time.monotonic()
        subprocess.run(
            [sys.executable, "-m", "dualcast", "--help"], check=True, capture_output=True
        )
        seconds.append(time.monotonic() - began)
    print(f"--help: {statistics.median(seconds):.2f} s")


def main() -> None:
    every = processes, peaks, endurance, scoring, delay, lookahead, startup
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    for name in parser.parse_args().only:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
        sys.stdout.flush()


if __name__ == "__main__":
    main()
