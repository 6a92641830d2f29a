"""What watching costs a run, and how quick the page is on long runs and large ones."""

import argparse
import contextlib
import json
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
import urllib.request
from collections.abc import Iterator
from pathlib import Path

import psutil
from process_tree import dualcast_run

from dualcast.core.outcome import Watcher
from dualcast.lab.prepare import prepare
from dualcast.lab.simulated.simulate import simulate

# The time that the page takes to draw all that it has, in the median of nine.
REDRAW = """async () => {
  const times = [];
  for (let i = 0; i < 9; i++) {
    const began = performance.now();
    dispatchEvent(new Event("resize"));
    await Promise.resolve();
    document.body.offsetHeight;
    times.push(performance.now() - began);
    await new Promise(requestAnimationFrame);
  }
  return times.sort((a, b) => a - b)[4];
}"""


@contextlib.contextmanager
def watching(folder: Path) -> Iterator[tuple[psutil.Popen, str]]:
    command = [sys.executable, "-m", "dualcast", "watch", folder, "--bind", "127.0.0.1:0"]
    watcher = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
    try:
        yield watcher, re.search(r"http\S+", watcher.stdout.readline())[0]
    finally:
        watcher.kill()
        watcher.wait()


def fetch(url: str) -> bytes:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as response:
        return response.read()


def slowdown(scratch: Path, repeats: int) -> None:
    """Runs with and without a watcher take turns. It is asked for both pages every second."""
    for how, scenario, rounds in (("run", "demo", 1440), ("simulate", "case118", 20_000)):
        rates, shares = {False: [], True: []}, []
        for watched in [False, True, True, False] * ((repeats + 1) // 2):
            folder = scratch / "run"
            command = [*dualcast_run(scenario, folder, {"rounds": rounds}, how), "--no-report"]
            with watching(folder) if watched else contextlib.nullcontext((None, "")) as (one, url):
                began, used = time.monotonic(), sum(one.cpu_times()[:2]) if one else 0
                run = subprocess.Popen(
                    command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
                )
                while run.poll() is None:
                    time.sleep(1)
                    for path in ("state", "metrics") if watched else ():
                        fetch(url + path)
                if one:
                    shares.append((sum(one.cpu_times()[:2]) - used) / (time.monotonic() - began))
            if run.returncode:
                raise SystemExit(f"{command} failed")
            summary = json.loads((folder / "summary.json").read_text())
            rates[watched].append(summary["rounds_per_second"])
            shutil.rmtree(folder)
        alone, seen = (statistics.median(rates[watched]) for watched in (False, True))
        print(
            f"{how} {scenario}: {alone:,.0f} rounds/s alone ({min(rates[False]):,.0f} to "
            f"{max(rates[False]):,.0f}), {seen:,.0f} watched: {100 * (1 - seen / alone):+.1f} % "
            f"slower. The watcher took {100 * statistics.median(shares):.1f} % of a core."
        )


def size(scratch: Path, repeats: int) -> None:
    from playwright.sync_api import sync_playwright

    print("| Run | Record read, s | State, ms | State, kB | Redraw, ms | Metrics, ms | MiB |")
    for nodes, rounds in ((12, 100_000), (1000, 1000), (10_000, 1000)):
        folder = _fleet_run(scratch / str(nodes), nodes, rounds)
        began = time.monotonic()
        with watching(folder) as (watcher, url), sync_playwright() as playwright:
            while json.loads(fetch(url + "state")).get("nodes", {}).get("read") != rounds:
                time.sleep(0.1)
            read = time.monotonic() - began
            state, metrics = (_milliseconds(url + path, repeats) for path in ("state", "metrics"))
            browser = playwright.chromium.launch(
                executable_path=shutil.which("chromium"), args=["--no-sandbox"]
            )
            page = browser.new_page()
            page.goto(url)
            page.wait_for_selector("figure canvas")
            print(
                f"| {nodes:,} nodes, {rounds:,} rounds | {read:.1f} | {state:.0f} | "
                f"{len(fetch(url + 'state')) / 1000:.0f} | {page.evaluate(REDRAW):.0f} | "
                f"{metrics:.0f} | {watcher.memory_info().rss / 2**20:.0f} |"
            )


def _fleet_run(folder: Path, nodes: int, rounds: int) -> Path:
    """Left unscored, as the optima would take longer than all the rest."""
    folder.mkdir()
    rows = [f"unit {i},0,100,{0.01 + i % 7 / 500},{10 + i % 23}\n" for i in range(nodes)]
    (folder / "units.csv").write_text("name,min,max,c2,c1\n" + "".join(rows))
    settings = {"rounds": rounds, "problem.load": 60 * nodes}
    settings |= {"topology.redraw": False, "topology.probability": 6 / nodes}
    return simulate(prepare(folder / "units.csv", settings), folder / "run", Watcher())[0]


def _milliseconds(url: str, repeats: int) -> float:
    return 1000 * statistics.median(timeit.repeat(lambda: fetch(url), number=1, repeat=repeats))


if __name__ == "__main__":
    parts = {"slowdown": slowdown, "size": size}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--repeats", type=int, default=8)
    arguments = parser.parse_args()
    for name in [arguments.only] if arguments.only else parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch), arguments.repeats)
