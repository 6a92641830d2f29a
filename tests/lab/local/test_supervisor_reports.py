"""What `run` needs of the system, with as little of it as macOS gives."""

import fcntl
import multiprocessing
import os
import select
import sys

import pytest
from support.processes import is_gone, until

from dualcast.core.outcome import Event, Outcome
from dualcast.lab.local.reports import Reporter, ReportPipe

ORPHAN = """
import asyncio, pathlib, sys, time
from dualcast.lab.local.fork import fork
from dualcast.lab.local.reports import Reporter

async def main():
    pathlib.Path("settled").touch()
    await asyncio.sleep(100)

import uvloop
sys.platform = "darwin"
print("child", fork("child", main, pathlib.Path(), Reporter(1), lambda: None), flush=True)
time.sleep(100)
"""


@pytest.fixture
def pipe():
    made = ReportPipe()
    if sys.platform == "linux":
        fcntl.fcntl(made.outlet, fcntl.F_SETPIPE_SZ, 4096)
    yield made
    os.close(made.inlet)
    os.close(made.outlet)


@pytest.mark.filterwarnings("ignore:.*multi-threaded")
def test_long_outcomes_of_many_processes_come_whole_through_a_small_buffer(pipe):
    outcomes = {f"node-{i}": Outcome("failed", f"π {i}\n" * 5000) for i in range(6)}
    forking, heard = multiprocessing.get_context("fork"), []
    senders = [
        forking.Process(target=Reporter(pipe.outlet).ended, args=each, daemon=True)
        for each in outcomes.items()
    ]
    for sender in senders:
        sender.start()
    while len(heard) < len(senders):
        assert select.select([pipe.inlet], [], [], 30)[0]
        heard += pipe.read()
    for sender in senders:
        sender.join()
    assert {name: Outcome(*outcome) for _, name, *outcome in heard} == outcomes


def test_a_full_pipe_holds_up_no_broker_and_spoils_no_later_report(pipe):
    reporter = Reporter(pipe.outlet)
    reporter.progress(1, "")
    reporter.event(Event(1, "dropped", None, "more than fits " * 10_000))
    assert list(pipe.read()) == [["progress", 1, ""]]
    reporter.progress(2, "node 1 " * 100)
    assert list(pipe.read()) == [["progress", 2, "node 1 " * 100]]


def test_a_process_ends_with_its_supervisor_where_the_kernel_does_not_see_to_it(processes):
    parent = processes.start("-c", ORPHAN, program=[sys.executable])
    child = int(parent.says(r"child (\d+)")[1])
    until((processes.folder / "settled").exists, "the child to start")
    assert not is_gone(child)
    parent.kill()
    until(lambda: is_gone(child), "the child to end", 30)
