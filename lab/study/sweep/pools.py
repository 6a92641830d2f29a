"""Where a sweep's cells run: on this machine's cores, or on a Dask cluster.

Either way a cell has a fresh process, so nothing that a plant does there can reach another cell.
"""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import as_completed
from contextlib import suppress
from functools import partial
from importlib import import_module
from tempfile import TemporaryDirectory
from typing import Any

from dualcast.core.errors import DualcastError, InputError, RunError
from dualcast.core.scenario.schema import Scenario
from dualcast.lab.local.parcel import make_parcel
from dualcast.lab.study.sweep.cells import Summary, failure, held_functions, run_cell
from dualcast.lab.study.workers import Workers

Done = Callable[[str, Summary], None]
CONNECT_SECONDS = 10.0
WORKERLESS_SECONDS = 300.0
LOOK_EVERY = 2.0  # seconds


def run_locally(todo: Mapping[str, Scenario], done: Done, jobs: int | None) -> None:
    parcel = make_parcel(each for cell in todo.values() for each in held_functions(cell).values())
    with (
        TemporaryDirectory(prefix="dualcast-sweep-") as scratch,
        Workers(jobs, parcel=parcel) as workers,
    ):
        keys = {workers.submit(partial(run_cell, todo[key], scratch)): key for key in todo}
        for future in as_completed(keys):
            try:
                summary = future.result()
            except DualcastError as error:
                summary = failure(error)
            done(keys[future], summary)


def check_fit_for_dask(scenario: Scenario) -> None:
    for key in held_functions(scenario):
        raise InputError(
            f"problem.{key} is given as a function, and code is never sent to another machine. "
            "Name it in a file that the workers have, as in 'plants.py:make', or give no scheduler."
        )


def run_on_dask(
    todo: Mapping[str, Scenario], done: Done, address: str, say: Callable[[str], None]
) -> None:
    dask, client = _connect(address)
    gone = RunError(f"The scheduler at {address} has gone. Start it, and run the sweep again.")
    with client, client.as_current():
        keys = {client.submit(_in_worker, cell, pure=False): key for key, cell in todo.items()}
        staffed, warned = time.monotonic(), False
        while keys:
            with suppress(TimeoutError, dask.CancelledError):
                dask.wait(list(keys), LOOK_EVERY, "FIRST_COMPLETED")
            if client.status != "running":
                raise gone
            for future in [future for future in keys if future.done()]:
                try:
                    summary = future.result(CONNECT_SECONDS)
                except Exception as error:  # its worker died, or lacks the package
                    summary = failure(f"{type(error).__name__}: {error}")
                done(keys.pop(future), summary)
            try:
                workers = client.nthreads()
            except OSError:
                raise gone from None
            if workers or not keys:
                staffed, warned = time.monotonic(), False
            elif time.monotonic() - staffed > WORKERLESS_SECONDS:
                raise RunError(
                    f"The scheduler at {address} has had no workers for {WORKERLESS_SECONDS:g} s. "
                    f"Start some with `dask worker {address}`, and run the sweep again."
                )
            elif not warned:
                say(f"Waiting for the scheduler at {address} to have a worker.")
                warned = True


def _connect(address: str) -> tuple[Any, Any]:
    """The `distributed` module, most of which has no annotations, and a client."""
    try:
        dask = import_module("distributed")
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Run pip install '.[dask]' in the project folder."
        ) from None
    try:
        if not 0 < dask.comm.get_address_host_port(address)[1] < 1 << 16:
            raise ValueError("no such port")
    except ValueError:
        raise InputError(
            f"'{address}' is not a scheduler's address. Give tcp://HOST:PORT."
        ) from None
    try:
        return dask, dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise RunError(
            f"No Dask scheduler answered at {address} ({error}). Start one, or mend the address."
        ) from None


def _in_worker(scenario: Scenario) -> Summary:
    summary: Summary = {}
    run_locally({"": scenario}, lambda _, found: summary.update(found), jobs=1)
    return summary
