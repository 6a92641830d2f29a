"""The Python API."""

import contextlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dualcast.core.errors import DualcastError
from dualcast.core.interrupts import deferred_interrupts
from dualcast.core.logs import log
from dualcast.core.outcome import Outcome, Watcher
from dualcast.core.scenario.loader import Source
from dualcast.core.scenario.unused import unused_keys
from dualcast.lab.prepare import Prepared, prepare, reopen, unkept
from dualcast.lab.results import narrative
from dualcast.lab.results.arrays import detach
from dualcast.lab.results.run import Run, score

if TYPE_CHECKING:
    from dualcast.lab.simulated.replay import Replay


def run(
    scenario: Source = "demo",
    out: str | Path | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    report: bool = True,
    keys: str | Path | None = None,
    modbus: str | Path | None = None,
    processes: int | None = None,
) -> Run:
    """Run a scenario as real processes on this machine: a broker, a topology service, the nodes.

    `scenario` is a TOML file, a dict like one, "demo", "paper", a grid file or a case name.
    `overrides` maps dotted keys to values. `keys` is a folder made by `dualcast keys`.
    `modbus` is the emulator's "HOST:PORT" or a map of devices, in place of built-in plants.
    `processes` shares the nodes among so many; without it, each has its own.
    Raises InputError for bad input and RunError if the run fails; the record is kept either way.
    """
    from dualcast.lab.local.launch import launch

    prepared = prepare(scenario, overrides)  # it keeps the scenario's functions until the scoring
    folder, outcome = launch(_noted(prepared, "run"), out, Watcher(), keys, modbus, processes)
    return _checked(folder, outcome, report)


def simulate(
    scenario: Source = "demo",
    out: str | Path | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    report: bool = True,
) -> Run:
    """The same run as `run` gives, in this process, with no sockets and in virtual time."""
    from dualcast.lab.simulated.simulate import simulate

    prepared = prepare(scenario, overrides)  # it keeps the scenario's functions until the scoring
    folder, outcome = simulate(_noted(prepared, "simulate"), out, Watcher())
    return _checked(folder, outcome, report)


def resume(
    folder: str | Path,
    rounds: int | None = None,
    *,
    report: bool = True,
    keys: str | Path | None = None,
    factory: str | Callable[..., Any] | None = None,
    optimum: str | Callable[..., Any] | None = None,
    environment: str | Callable[..., Any] | None = None,
    modbus: str | Path | None = None,
    processes: int | None = None,
) -> Run:
    """Carry a run on as if it had never stopped, up to `rounds` in all, with the same engine.

    This runs the code that the record names. `factory`, `optimum` and `environment` give again
    the functions of a custom problem, if they were given as themselves or their file has moved.
    """
    from dualcast.lab.local.launch import launch
    from dualcast.lab.simulated.simulate import simulate

    given = {"factory": factory, "optimum": optimum, "environment": environment}
    reopened = reopen(folder, rounds, functions={k: f for k, f in given.items() if f is not None})
    if reopened.complete:
        return _checked(reopened.begin_record(), Outcome("finished"), report)
    if lost := unkept(reopened.record):
        log.warning("Note: %s.", lost)
    if reopened.record.get("simulated") and modbus is None and processes is None:
        return _checked(*simulate(_noted(reopened, "simulate"), None, Watcher()), report)
    ended = launch(_noted(reopened, "run"), None, Watcher(), keys, modbus, processes)
    return _checked(*ended, report)


def replay(folder: str | Path, *, learner: str | None = None) -> "Replay":
    """Recompute a run to the bit. The result has `identical`, and else the `round` and `node`."""
    from dualcast.lab.simulated.replay import replay

    return replay(folder, learner)


def load(folder: str | Path) -> Run:
    """Open a run folder, also one that is still being written. No user's code is run."""
    detach(loaded := Run(folder))
    return loaded


def conclude(folder: Path, outcome: Outcome, report: bool) -> Run | None:
    """Score a run that has ended, and draw it. None if it failed and not even that can be done."""
    if outcome.status == "finished":
        result = score(folder)
        if report:
            _draw(result)
        return result
    # Whoever pressed Ctrl-C should not wait for a solver, nor one failure hide behind another.
    with contextlib.suppress(DualcastError, OSError), deferred_interrupts():
        result = score(folder, optima=False)
        if report and outcome.status == "failed":
            _draw(result)
        return result
    return None


def _noted(prepared: Prepared, command: str) -> Prepared:
    for note in unused_keys(prepared.scenario, command):
        log.warning("Note: %s", note)
    return prepared


def _draw(result: Run) -> None:
    from dualcast.lab.results.report import write_report

    write_report(result)


def _checked(folder: Path, outcome: Outcome, report: bool) -> Run:
    result = conclude(folder, outcome, report)
    outcome.check()
    assert result is not None
    for warning in narrative.warnings(result):
        log.warning("%s", warning)
    detach(result)
    return result
