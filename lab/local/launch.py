"""Starting a run's processes on this machine, and following them until they have all ended."""

import contextlib
import json
import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from dualcast.core.errors import DualcastError, InputError
from dualcast.core.ids import share_out
from dualcast.core.interrupts import deferred_interrupts
from dualcast.core.logs import log
from dualcast.core.model.devices import open_devices
from dualcast.core.outcome import Event, Outcome, Watcher
from dualcast.core.record.reader import Record
from dualcast.core.record.space import warn_once_laid_out
from dualcast.core.record.writer import RecordWriter
from dualcast.core.usercode import Parcel
from dualcast.lab.local.environment import Child, start_python
from dualcast.lab.local.parcel import make_parcel
from dualcast.lab.local.preflight import await_devices, keys_of_run, plants_for
from dualcast.lab.prepare import Prepared

STOP_SECONDS = 2.0


def launch(
    prepared: Prepared,
    out: str | Path | None,
    watcher: Watcher,
    keys: str | Path | None = None,
    modbus: str | Path | None = None,
    processes: int | None = None,
) -> tuple[Path, Outcome]:
    if sys.platform == "win32":
        raise InputError("`run` needs Linux or macOS. Use WSL, or `dualcast simulate`.")
    from dualcast.lab.local.resources import check_limits

    launched = time.monotonic()
    shares = share_out(len(prepared.problem.names), processes)
    check_limits(prepared, len(shares), modbus is not None)
    prepared.check_keys(keys)
    if keys:
        keys_of_run(Path(keys), shares)
    prepared.check_devices(modbus is not None)
    plants, devices = None, None if modbus is None else open_devices(modbus)
    if devices:
        plants = plants_for(prepared, devices)
        await_devices(plants, prepared.scenario.network.patience, log.warning)
    settings = prepared.scenario.problem
    parcel = make_parcel([settings.plant_code, settings.environment_code])
    folder = prepared.begin_record(out)
    watcher.begin(folder, prepared.scenario.rounds)
    orders = {"folder": str(folder.absolute()), "keys": keys and str(keys), "launched": launched}
    orders |= {"modbus": devices.source if devices else None, "processes": len(shares)}
    # A fresh interpreter, as forking this one is unsafe: it may have threads, or be a notebook's.
    with open(folder / "logs" / "supervisor.log", "ab") as errors:
        command = "-m", "dualcast.lab.local.supervisor", json.dumps(orders)
        supervisor = start_python(*command, stdout=subprocess.PIPE, stderr=errors)
    outcome = Outcome("interrupted")
    try:
        with contextlib.suppress(KeyboardInterrupt):
            _hand_over(parcel, supervisor)
            outcome = _follow(supervisor, watcher, folder, not prepared.earlier)
    finally:
        with contextlib.suppress(KeyboardInterrupt), deferred_interrupts():
            _stop(supervisor)
            if plants:  # a node that had to be killed has not written its fallback
                plants.close()
    with contextlib.suppress(DualcastError):
        if Record(folder).get("status") != outcome.status:  # the broker could not say it
            with RecordWriter(folder) as writer:
                writer.write(status=outcome.status, error=outcome.error)
    return folder, outcome


def _hand_over(parcel: Parcel, supervisor: Child) -> None:
    assert supervisor.stdin
    with contextlib.suppress(BrokenPipeError):  # it has died, which following it will tell
        pickle.dump(parcel, supervisor.stdin)
        supervisor.stdin.flush()


def _follow(supervisor: Child, watcher: Watcher, folder: Path, new: bool) -> Outcome:
    assert supervisor.stdout
    for line in supervisor.stdout:
        report: list[Any] = json.loads(line)
        kind, *details = report
        if kind == "progress":
            if new and details[0]:  # the broker's own warning goes only to its log
                new, record = False, Record(folder)
                warn_once_laid_out(record, record.layout)
            watcher.progress(*details)
        elif kind == "event":
            watcher.event(Event(*details))
        elif kind == "outcome":
            return Outcome(*details)
    text = (
        f"The process that supervises the run has died. See {folder / 'logs' / 'supervisor.log'}."
    )
    return Outcome("failed", text)


def _stop(supervisor: Child) -> None:
    for pipe in (supervisor.stdin, supervisor.stdout):
        assert pipe
        with contextlib.suppress(BrokenPipeError):
            pipe.close()
    with contextlib.suppress(subprocess.TimeoutExpired):
        supervisor.wait(STOP_SECONDS)
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(supervisor.pid, signal.SIGKILL)  # the group that it leads holds only the run
    supervisor.wait()
