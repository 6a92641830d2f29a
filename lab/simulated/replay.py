"""Recomputing a run from its scenario and from what the network did, to the bit."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError
from dualcast.core.outcome import Watcher
from dualcast.core.record.format import Round
from dualcast.core.record.layout import Layout
from dualcast.core.record.reader import Record
from dualcast.lab.prepare import foreign_rounds
from dualcast.lab.simulated.rerun import Rerun
from dualcast.node.learners import learner_class


@dataclass(frozen=True)
class Replay:
    """The verdict. `round`, `node` and `detail` are those of the first difference."""

    rounds: int  # how many were found identical
    round: int | None = None
    node: int | None = None
    detail: str = ""
    other_release: bool = False  # whose learner played some rounds, of which nothing can be said

    @property
    def identical(self) -> bool:
        return self.round is None and not self.other_release


def replay(
    folder: str | Path, learner: str | None = None, watcher: Watcher | None = None
) -> Replay:
    """Recompute a run. No user's plant is called; a learner of their own must be named again."""
    return replay_record(Record(Path(folder).expanduser()), learner, watcher or Watcher())


def replay_record(record: Record, learner: str | None, watcher: Watcher) -> Replay:
    layout, settings = record.layout, record.scenario.learner
    if settings.is_own and not learner:
        raise InputError(
            f"This run used the learner {settings.kind}, and a record is never trusted to name "
            "code. Name it yourself with --learner file.py:Class."
        )
    if layout is None or not record.length:
        return Replay(0)
    kind = learner_class(replace(settings, kind=learner or settings.kind))
    if (foreign := foreign_rounds(record)) == record.length:
        return Replay(0, detail=_unchecked(record, foreign), other_release=True)
    rerun, expected = Rerun(record, kind), foreign + 1
    watcher.begin(record.folder, record.length)
    for played in rerun.through(record.rounds(expected, gaps=True)):
        if played.t != expected:
            return Replay(expected - 1 - foreign, expected, None, "the record lacks this round")
        entries = rerun.play(played)
        assert played.entries is not None
        if entries.tobytes() != played.entries.tobytes():
            verdict = _difference(layout, played, entries, played.entries)
            verdict = replace(verdict, rounds=verdict.rounds - foreign)
            if (made_with := record.get("numpy", np.__version__)) != np.__version__:
                hint = f" (the run used numpy {made_with}, and this is {np.__version__})"
                return replace(verdict, detail=verdict.detail + hint)
            return verdict
        watcher.progress(played.t, "")
        expected += 1
    if not foreign:
        return Replay(record.length)
    return Replay(record.length - foreign, detail=_unchecked(record, foreign), other_release=True)


def _unchecked(record: Record, foreign: int) -> str:
    text = (
        f"Another release of dualcast played rounds 1 to {foreign:,}, and the "
        f"{record.scenario.learner.kind} learner has changed since, so this one cannot check them. "
        "The record is whole; replay them with that release."
    )
    if foreign < record.length:
        text += (
            f" Rounds {foreign + 1:,} to {record.length:,}, for which the nodes began afresh, are "
            "identical to the record, bit for bit."
        )
    return text


def _difference(layout: Layout, played: Round, found: Floats, recorded: Floats) -> Replay:
    if len(found) != len(recorded):
        return Replay(played.t - 1, played.t, None, "the recorded round has the wrong length")
    column = int(np.argmax(found.view(np.int64) != recorded.view(np.int64)))
    if column >= layout.starts[-1]:
        return Replay(played.t - 1, played.t, None, "the nodes' mean multipliers differ")
    node = int(np.searchsorted(layout.starts, column, side="right")) - 1
    what = "measurement"
    if column - layout.starts[node] < layout.dimensions[node]:
        what = "decision"
    elif layout.starts[node + 1] - column <= len(layout.senses):
        what = "multiplier"
    detail = f"its {what} is {found[column].item()!r}, but {recorded[column].item()!r} is recorded"
    return Replay(played.t - 1, played.t, node, detail)
