"""Each node's history, worked out from the record, for the broker of a resumed run to hand out."""

import tempfile
import weakref
from collections import defaultdict

import numpy as np

from dualcast.core.errors import DualcastError
from dualcast.core.model.problem import Data
from dualcast.core.packing import pack
from dualcast.core.record.history import PIECE, PastRound, Piece
from dualcast.core.record.reader import Record
from dualcast.lab.prepare import unkept
from dualcast.lab.simulated.rerun import Rerun, afresh, rounds_that_matter
from dualcast.node.learners import learner_class
from dualcast.node.round.checkpoints import checkpoints, past_round


class RecordedHistories:
    """The pieces wait in a temporary file, as together they are larger than the record."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._places: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self._rounds: dict[int, list[PastRound]] = defaultdict(list)
        self._file = tempfile.SpooledTemporaryFile(1 << 24, dir=str(record.folder))  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.private, self.complaint = False, unkept(record)
        if self.complaint:  # what the nodes have kept for themselves is of no use either
            return
        self.private = any(played.entries is None for played in rounds_that_matter(record))
        try:
            self.complaint = "" if self.private else self._work_out()
        except DualcastError as error:  # such as a user's learner that only the nodes have
            self.complaint = (
                f"the broker cannot replay the run, so the learners begin afresh. {error}"
            )
        if self.complaint:
            self._places.clear()

    def pieces(self, node: int) -> int:
        return len(self._places.get(node, ()))

    def piece(self, node: int, index: int) -> bytes:
        start, size = self._places[node][index]
        self._file.seek(start)
        return self._file.read(size)

    def _work_out(self) -> str:
        record, layout = self._record, self._record.layout
        learner = learner_class(record.scenario.learner)
        rerun = Rerun(record, learner)
        for played in rerun.through(rounds_that_matter(record)):
            if not rerun.agrees(played):
                return afresh(record, played.t)
            assert layout and played.entries is not None
            for node in np.flatnonzero(played.live).tolist():
                entry = played.entries[layout.starts[node] : layout.starts[node + 1]].tobytes()
                received = played.received[node] if played.received else b""
                past = past_round(rerun.fleet, node, played.share, entry, received)
                if past.mixed is None:
                    self._places[node], self._rounds[node] = [], []
                elif len(self._rounds[node]) == PIECE:
                    self._put(node)
                self._rounds[node].append(past)
        ends = checkpoints(rerun.fleet) if rerun.fleet.groups else {}
        for node, checkpoint in ends.items():
            self._put(node, checkpoint)
        self._places = {node: self._places[node] for node in ends}
        return ""

    def _put(self, node: int, checkpoint: Data | None = None) -> None:
        packed = pack(Piece(self._rounds.pop(node), checkpoint))
        self._places[node].append((self._file.tell(), len(packed)))
        self._file.write(packed)
