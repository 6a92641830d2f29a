"""Where a sweep's cells run: on this machine's cores, or on a Dask cluster.

Either way a cell has a fresh process, so nothing that a plant does there can reach another cell.
"""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import as_completed
from contextlib import suppress
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

from dualcast.core.errors import DualcastError, InputError, RunError
from dualcast.core.scenario.schema import Scenario
from dualcast.lab.study.cells import Summary, failure, run_cell
from dualcast.lab.study.children import Children

Done = Callable[[str, Summary], None]
CONNECT_SECONDS = 10.0
WORKERLESS_SECONDS = 300.0
LOOK_EVERY = 2.0  # seconds


def run_locally(todo: Mapping[str, Scenario], done: Done, jobs: int | None) -> None:
    with TemporaryDirectory(prefix="dualcast-sweep-") as scratch, Children(jobs) as children:
        keys = {children.submit(partial(run_cell, todo[key], scratch)): key for key in todo}
        for future in as_completed(keys):
            try:
                outcome = future.result()
            except DualcastError as error:
                outcome = failure(error)
            done(keys[future], outcome)


def run_on_dask(
    todo: Mapping[str, Scenario], done: Done, address: str, say: Callable[[str], None]
) -> None:
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Run pip install '.[dask]' in the project folder."
        ) from None
    dask: Any = distributed  # most of it has no annotations
    try:
        client = dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(
            f"'{address}' is not a scheduler's address ({error}). Give tcp://HOST:PORT."
        ) from None
    except OSError as error:
        raise RunError(
            f"No Dask scheduler answered at {address} ({error}). Start one, or mend the address."
        ) from None
    with client:
        keys = {client.submit(_in_worker, cell, pure=False): key for key, cell in todo.items()}
        staffed, warned = time.monotonic(), False
        while keys:
            with client.as_current(), suppress(TimeoutError, dask.CancelledError):
                dask.wait(list(keys), LOOK_EVERY, "FIRST_COMPLETED")
            if client.status != "running":
                raise RunError(f"The scheduler at {address} has gone. Run the sweep again.")
            for future in [future for future in keys if future.done()]:
                try:
                    outcome = future.result(CONNECT_SECONDS)
                except Exception as error:  # its worker died, or lacks the package
                    outcome = failure(f"{type(error).__name__}: {error}")
                done(keys.pop(future), outcome)
            if not keys or client.nthreads():
                staffed, warned = time.monotonic(), False
            elif time.monotonic() - staffed > WORKERLESS_SECONDS:
                raise RunError(
                    f"The scheduler at {address} has had no workers for {WORKERLESS_SECONDS:g} s. "
                    f"Start some with `dask worker {address}`, and run the sweep again."
                )
            elif not warned:
                say(f"Waiting for the scheduler at {address} to have a worker.")
                warned = True


def _in_worker(scenario: Scenario) -> Summary:
    outcome: Summary = {}
    run_locally({"": scenario}, lambda _, found: outcome.update(found), jobs=1)
    return outcome
