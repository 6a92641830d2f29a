"""A run as users read it, and scoring it against the optima in hindsight."""

import contextlib
import json
from functools import cached_property
from pathlib import Path
from typing import Any

from dualcast.core.analysis.terms import Undefined
from dualcast.core.arrays import Floats
from dualcast.core.errors import RunError
from dualcast.core.record.reader import Record
from dualcast.core.record.writer import RecordWriter
from dualcast.core.usercode import is_lost
from dualcast.lab.results.arrays import RunArrays, history_of
from dualcast.lab.results.checks import warnings_of
from dualcast.lab.results.summary import staleness, summarise

SUMMARY = "summary.json"


class Run(RunArrays):
    """The record of a run. Row t − 1 of each array is round t; a node that is down has NaN.

    `decisions`, `losses`, `constraints` and `duals` are None while the nodes keep them private.
    """

    def __repr__(self) -> str:
        return f"<Run of {len(self.names)} nodes and {self.rounds} rounds in {self.folder}>"

    @cached_property
    def flows(self) -> Floats | None:
        """(T, branches), MW from each branch's first bus; None without a network."""
        return self._array("flows")

    @cached_property
    def bus_prices(self) -> Floats | None:
        """(T, buses), $/MWh, from the nodes' mean multipliers."""
        return self._array("bus_prices")

    @cached_property
    def optimal_bus_prices(self) -> Floats | None:
        """(T, buses), from the optimum's."""
        return self._array("optimal_bus_prices")

    @cached_property
    def line_losses(self) -> Floats | None:
        """(T,), MW lost in a grid's branches; NaN in a round whose power flow has no solution."""
        return self._array("line_losses")

    @cached_property
    def voltages(self) -> Floats | None:
        """(T, buses), per unit; None without an AC power flow."""
        return self._array("voltages")

    @cached_property
    def meter(self) -> Floats | None:
        """(T,), the imbalance as the site's meter showed it, in MW; None without one."""
        return self._array("meter")

    @cached_property
    def received(self) -> list[list[Any]] | None:
        """[t − 1][i] is the environment's value for node i in round t; None without one."""
        return list(self._received()) if self.scenario.problem.coupled_by else None

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The same as summary.json. If the run has not been scored, what is known without that."""
        if not (stored := stored_summary(self.folder, self.rounds)):
            return summarise(self, self._record)  # everything in it comes from the record
        if "warnings" not in stored:  # version 0.1.0 wrote none
            stored["warnings"] = warnings_of(self)
        return stored if "stale_messages" in stored else stored | staleness(self)

    def _array(self, name: str) -> Floats | None:
        history = history_of(self) if self.rounds else None
        return self.problem.analysis().array(name, history) if history else None


def stored_summary(folder: Path, rounds: int) -> dict[str, Any]:
    """Empty unless these rounds have been scored."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        stored: dict[str, Any] = json.loads((folder / SUMMARY).read_text("utf-8"))
        if stored["rounds"] == rounds:
            return stored
    return {}


def write_whole(path: Path, text: str, command: str) -> None:
    """In place of an earlier file, or not at all. `command` makes it again from the record."""
    draft = path.with_name(f"{path.name}.part")
    try:
        draft.write_text(text, "utf-8", errors="replace")
        draft.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise RunError(
            f"{path} could not be written: {error.strerror}. The record is whole; mend that, "
            f"then run `dualcast {command}` on the folder."
        ) from None


def score(folder: Path, optima: bool = True) -> Run:
    """Without `optima` this is quick, and the regrets are null."""
    run = Run(folder)
    record = Record(folder)
    try:
        if optima and run.rounds and not run._private and not _irreplaceable(run):
            run.hindsight = _hindsight(run, record)
            if record.get("status") != "running":  # else the broker is the one writer
                with RecordWriter(folder) as writer:
                    writer.describe(hindsight=run.hindsight)
    finally:
        run.summary = summarise(run, record)
        write_whole(run.folder / SUMMARY, json.dumps(run.summary, indent=2) + "\n", "score")
    return run


def _irreplaceable(run: Run) -> bool:
    """Whether the record has optima from a function that has gone with its script."""
    return is_lost(run.scenario.problem.scoring_code) and run.optimal_losses is not None


def _hindsight(run: Run, record: Record) -> dict[str, Any]:
    analysis = run.problem.analysis_given(record.received())
    found: dict[str, Any] = {"rounds": run.rounds, "reasons": {}}
    try:
        found |= vars(analysis.dynamic(run._live, run.shares))
    except Undefined as reason:
        found["reasons"]["dynamic_regret"] = str(reason)
    try:
        found["static"] = analysis.static(run._live, run.shares)
    except Undefined as reason:
        found["reasons"]["static_regret"] = str(reason)
    return found
