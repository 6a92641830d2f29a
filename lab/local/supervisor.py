"""The parent of a local run's processes. It restarts those that it should, and leaves none behind.

It is started by `launch`, which sends it the scenario's functions on stdin. It reports in JSON
lines on stdout, and ends the run when stdin closes.
It never makes a ZeroMQ context, as that would not survive a fork.
"""

import contextlib
import gc
import json
import math
import os
import pickle
import select
import signal
import socket
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

from dualcast.broker.runtime.service import serve_broker
from dualcast.core.errors import DualcastError
from dualcast.core.ids import share_out
from dualcast.core.model.devices import open_devices
from dualcast.core.outcome import Outcome
from dualcast.core.record.reader import Record
from dualcast.core.transport.address import Address, address_of, listen
from dualcast.core.transport.descriptors import raise_file_limit
from dualcast.core.transport.keys import node_role, role_of
from dualcast.core.usercode import receive
from dualcast.lab.local.fork import Main, fork, warm_up
from dualcast.lab.local.preflight import keys_of_run
from dualcast.lab.local.reports import Reporter, ReportPipe
from dualcast.lab.simulated.histories import RecordedHistories
from dualcast.node.runtime.process import NodeOptions, serve_node
from dualcast.topology.service import serve_topology

SERVICES = ("broker", "topology")
STOP_SECONDS = 1.0  # for the broker to stop the nodes, before all are killed
CLOSING_SECONDS = 15.0  # for the broker to close the record of a finished run, on a slow disk
NODES_SECONDS = 2.5  # then for the nodes to close their plants
MOST_DEATHS = 10  # of one service in one round


class Supervisor:
    def __init__(
        self, folder: str, keys: str | None, launched: float, modbus: str | None, processes: int
    ) -> None:
        self._devices = open_devices(modbus) if modbus else None
        self._folder, self._launched = Path(folder), launched
        record = Record(self._folder)
        self._scenario, shares = record.scenario, share_out(len(record.problem.names), processes)
        self._hosting = {role_of(nodes): nodes for nodes in shares}
        self._keys = keys_of_run(Path(keys), shares) if keys else {}
        self._resumed = record.length > 0
        warm_up(record)
        # Held here, so that the port is never given up, not even while the broker restarts.
        self._listener = listen(Address("127.0.0.1", 0), beyond_loopback=False)
        self._address = address_of(self._listener)
        self._reports = ReportPipe()
        self._signals, self._signalled = socket.socketpair()
        self._running: dict[str, int] = {}
        self._deaths: dict[str, tuple[int, int]] = {}  # the round of the last, and how many in it
        self._outcome: Outcome | None = None
        self._kill_at: float | None = None

    def run(self) -> None:
        for end in (self._signals, self._signalled):
            end.setblocking(False)
        signal.set_wakeup_fd(self._signalled.fileno())
        for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda *_: None)
        gc.freeze()  # or each child's collector would copy every page that it shares
        try:
            self._start(*SERVICES, *self._hosting)
            self._watch()
        except DualcastError as error:
            self._outcome = Outcome.of(error)
        finally:
            for child in self._running.values():
                os.kill(child, signal.SIGKILL)
            for child in self._running.values():
                os.waitpid(child, 0)
        _tell("outcome", *(self._outcome or Outcome("interrupted")))

    def _watch(self) -> None:
        sources: list[Any] = [sys.stdin, self._reports.inlet, self._signals]
        while self._running and (self._kill_at is None or time.monotonic() < self._kill_at):
            ready = select.select(sources, [], [], None if self._kill_at is None else 0.02)[0]
            if sys.stdin in ready:
                sources.remove(sys.stdin)
                self._end(Outcome("interrupted"))
            if self._signals in ready and set(self._signals.recv(4096)) - {signal.SIGCHLD}:
                self._end(Outcome("interrupted"))
            dead = self._reap()  # first, so that all that the dead have reported gets read
            for report in self._reports.read():
                self._hear(*report)
            for name, status in dead:
                self._mourn(name, status)

    def _hear(self, kind: str, *details: Any) -> None:
        if kind == "restart":
            name = node_role(details[0])
            if name in self._hosting and name not in self._running and not self._outcome:
                self._start(name)
        elif kind == "ended":
            name, outcome = details[0], Outcome(*details[1:])
            if name == "broker" or outcome.error:
                self._end(outcome)
        else:
            _tell(kind, *details)

    def _mourn(self, name: str, status: int) -> None:
        if self._outcome:
            if name == "broker":
                hurried = self._outcome.status == "interrupted" and not self._devices
                self._kill_at = time.monotonic() + (STOP_SECONDS / 2 if hurried else NODES_SECONDS)
            return
        how = f"signal {-status}" if status < 0 else f"exit status {status}"
        see = f"See {self._folder / 'logs' / name}.log."
        if name in SERVICES:
            self._revive(name, f"The {name} process keeps dying, last with {how}. {see}")
        elif Record(self._folder).get("opening") is None:
            self._end(Outcome("failed", f"{name} died with {how} before its first round. {see}"))
        elif len(self._hosting[name]) > 1:
            t = Record(self._folder).length + 1
            _tell("event", t, "died", None, f"{name} has died with {how}, and starts again. {see}")
            self._revive(name, f"The process {name} keeps dying, last with {how}. {see}")
        elif self._running.keys() <= set(SERVICES) and not self._restarts_to_come():
            self._end(Outcome("failed", f"Every node has died, {name} last, with {how}. {see}"))
        elif status != -signal.SIGKILL or not self._scenario.faults:  # else it may be as planned
            t = Record(self._folder).length + 1
            _tell("event", t, "died", None, f"{name} has died with {how}. {see}")

    def _restarts_to_come(self) -> bool:
        recorded = Record(self._folder).length
        return any((fault.restart or 0) > recorded for fault in self._scenario.faults)

    def _revive(self, name: str, hopeless: str) -> None:
        rounds, (before, deaths) = Record(self._folder).length, self._deaths.get(name, (-1, 0))
        self._deaths[name] = rounds, 1 + deaths * (rounds == before)
        if self._deaths[name][1] == MOST_DEATHS:
            self._end(Outcome("failed", hopeless))
        else:
            self._start(name)

    def _end(self, outcome: Outcome) -> None:
        if self._outcome is None:
            finished = outcome.status == "finished"
            grace = CLOSING_SECONDS if finished and "broker" in self._running else STOP_SECONDS
            self._outcome, self._kill_at = outcome, time.monotonic() + grace
            if "broker" in self._running and not finished:
                os.kill(self._running["broker"], signal.SIGTERM)

    def _reap(self) -> list[tuple[str, int]]:
        dead = []
        while self._running:
            child, status = os.waitpid(-1, os.WNOHANG)
            if not child:
                break
            name = next(name for name, known in self._running.items() if known == child)
            del self._running[name]
            dead.append((name, os.waitstatus_to_exitcode(status)))
        return dead

    def _start(self, *names: str) -> None:
        logs, reporter = self._folder / "logs", Reporter(self._reports.outlet)
        for name in names:
            main = self._main(name, reporter)
            self._running[name] = fork(name, main, logs, reporter, partial(self._tidy, name))
        with contextlib.suppress(OSError):
            draft = logs / "processes.part"
            draft.write_text(json.dumps({"address": str(self._address), "pids": self._running}))
            draft.replace(logs / "processes.json")

    def _main(self, name: str, reporter: Reporter) -> Main:
        keys, scenario = self._keys.get(name), self._scenario
        # Until the broker has answered at all. That of a resumed run first replays it.
        patience = math.inf if self._resumed else max(scenario.network.patience, 60)
        if name == "broker":
            return partial(
                serve_broker,
                self._folder,
                self._listener,
                keys,
                reporter,
                RecordedHistories,
                self._launched,
            )
        if name == "topology":
            return partial(serve_topology, self._address, keys, patience)
        options = NodeOptions(
            self._address,
            self._hosting[name],
            scenario.problem.plant_code,
            scenario.learner.kind if scenario.learner.is_own else None,
            keys=keys,
            patience=patience,
            out=self._folder / "nodes",
            devices=self._devices,
        )
        return partial(serve_node, options)

    def _tidy(self, name: str) -> None:
        """In a new child, let go of what is the supervisor's alone."""
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT):
            signal.signal(number, signal.SIG_DFL)
        os.close(self._reports.inlet)
        for end in (self._signals, self._signalled):
            end.close()
        if name != "broker":
            self._listener.close()


def _tell(*report: Any) -> None:
    line = json.dumps(report).encode() + b"\n"
    with contextlib.suppress(OSError):  # the launcher may be gone
        while line:  # a child's end cuts short a write that is waiting for room
            line = line[os.write(1, line) :]


def main() -> None:
    receive(pickle.load(sys.stdin.buffer))
    raise_file_limit()
    Supervisor(**json.loads(sys.argv[1])).run()
    if os.getpgrp() == os.getpid():
        os.killpg(0, signal.SIGKILL)  # and with this process, any that a plant started


if __name__ == "__main__":
    main()
