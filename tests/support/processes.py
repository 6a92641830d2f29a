"""Real dualcast processes for tests, and ways to wait for what they do."""

import json
import os
import re
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from process_tree import recorded

from dualcast import InputError
from dualcast.core.record.reader import Record

DUALCAST = [sys.executable, "-m", "dualcast"]
# No deadline may pass on a busy machine, or two runs would rightly differ.
CALM = {"network.deadline": 60, "network.dead_after": 60}


def sets(overrides):
    return [word for key, value in overrides.items() for word in ("--set", f"{key}={toml(value)}")]


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(str(value) if isinstance(value, Path) else value)


def until(condition, what, seconds=90):
    """Poll until the condition gives something true, and return that."""
    give_up = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < give_up, f"gave up waiting for {what}"
        time.sleep(0.02)
    return found


def reach(folder, rounds):
    until(lambda: recorded(folder) >= rounds, f"round {rounds} in {folder}")


def event(folder, kind, node=None):
    """Wait for an event of this kind, and return it."""

    def find():
        with suppress(InputError):
            events = Record(Path(folder)).events()
            return next((e for e in events if e.kind == kind and node in (None, e.node)), None)

    return until(find, f"a '{kind}' event in {folder}")


def pids(folder):
    """The processes of a `run`, by name."""
    return json.loads((Path(folder) / "logs" / "processes.json").read_text())["pids"]


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def same_numbers(one, other):
    arrays = zip(
        [one.losses, one.constraints, one.duals, one.samples, *one.decisions, *one.reached],
        [
            other.losses,
            other.constraints,
            other.duals,
            other.samples,
            *other.decisions,
            *other.reached,
        ],
        strict=True,
    )
    return all(np.array_equal(a, b, equal_nan=True) for a, b in arrays)


class Process(subprocess.Popen):
    """Its stdout and stderr go to one file, so that they can be read while it runs."""

    def __init__(self, command, log, **options):
        self.log = log
        with open(log, "wb") as output:
            super().__init__(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                **options,
            )

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    def says(self, pattern):
        def find():
            ended, found = self.poll() is not None, re.search(pattern, self.output)
            assert found or not ended, f"ended without saying {pattern!r}:\n{self.output}"
            return found

        return until(find, f"{pattern!r} in {self.log}")

    def ends(self, status=0, seconds=120):
        assert self.wait(seconds) == status, self.output
        return self.output


class Processes:
    """Starts commands in a folder; `close` kills those that are left."""

    def __init__(self, folder):
        self.folder, self.started = folder, []

    def start(self, *arguments, program=DUALCAST, env=None, **options):
        log = self.folder / f"process-{len(self.started)}.log"
        options = {"cwd": self.folder, "env": {**os.environ, **(env or {})}, **options}
        self.started.append(Process([*program, *arguments], log, **options))
        return self.started[-1]

    def broker(self, *arguments):
        """A broker on a free port, and its address."""
        broker = self.start("broker", *arguments, "--bind", "127.0.0.1:0", "--no-report")
        return broker, broker.says(r"Listening on (\S+)")[1]

    def close(self):
        for process in self.started:
            process.kill()
            process.wait()
