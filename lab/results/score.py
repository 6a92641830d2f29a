"""Scoring a record against the optima in hindsight, and writing summary.json."""

import json
from pathlib import Path
from typing import Any

from dualcast.core.analysis.terms import Undefined
from dualcast.core.record.reader import Record
from dualcast.core.record.writer import RecordWriter
from dualcast.core.usercode import is_lost
from dualcast.lab.results.run import SUMMARY, Run, write_whole
from dualcast.lab.results.summary import summarise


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
