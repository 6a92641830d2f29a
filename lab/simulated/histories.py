"""Each node's past, worked out from the record, for the broker of a resumed run to hand out."""

import tempfile
import weakref
from collections import defaultdict

import numpy as np

from dualcast.core.errors import DualcastError
from dualcast.core.model.faults import FaultSchedule
from dualcast.core.model.problem import Data
from dualcast.core.packing import pack
from dualcast.core.record.format import Round
from dualcast.core.record.history import PIECE, Lived, Piece
from dualcast.core.record.reader import Record
from dualcast.lab.simulated.nodes import Fleet
from dualcast.lab.simulated.plants import AllPlants
from dualcast.lab.simulated.replay import TapedDomain, recorded_domain
from dualcast.lab.simulated.rerun import Rerun, afresh, rounds_that_matter
from dualcast.node.backlog import Waiting
from dualcast.node.learners import learner_class


class RecordedPasts:
    """The pieces wait in a temporary file, as together they are larger than the record."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._places: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self._lived: dict[int, list[Lived]] = defaultdict(list)
        self._file = tempfile.SpooledTemporaryFile(1 << 24, dir=str(record.folder))  # noqa: SIM115
        weakref.finalize(self, self._file.close)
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
        record, scenario, layout = self._record, self._record.scenario, self._record.layout
        assert layout
        learner = learner_class(scenario.learner)
        domains = [recorded_domain(description) for description in layout.domains]
        taped = {node: d for node, d in enumerate(domains) if isinstance(d, TapedDomain)}
        plants = None
        if not (scenario.problem.plant_code or layout.external):
            plants = AllPlants(scenario, record.problem)
        rerun = Rerun(record, learner, domains, plants)
        fleet, since = rerun.engine.fleet, np.ones(len(domains), dtype=np.int64)
        mixed = ages = None
        for played in rounds_that_matter(record):
            for node, domain in taped.items():
                domain.load(played.tapes.get(node, b""))
            if not rerun.agrees(played):
                return afresh(record, learner, played.t)
            assert played.entries is not None
            since[played.joined] = played.t
            for node in np.flatnonzero(played.live).tolist():
                entry = played.entries[layout.starts[node] : layout.starts[node + 1]].tobytes()
                received = played.received[node] if played.received else b""
                if mixed is None or since[node] == played.t:
                    self._places[node], self._lived[node] = [], []
                    lived = Lived(played.t, played.share, entry, None, None, received)
                else:
                    age = None if ages is None else float(ages[node, 0])
                    lived = Lived(
                        played.t, played.share, entry, mixed[node].tobytes(), age, received
                    )
                if len(self._lived[node]) == PIECE:
                    self._put(node)
                self._lived[node].append(lived)
            mixed, ages = fleet.mixed.copy(), fleet.ages  # a user's learner may write to it
        backlogs = self._backlogs(fleet, played, since.tolist())
        for node in range(len(domains)):
            if played.live[node]:
                self._put(node, _standing(fleet, node, backlogs[node]))
            else:
                self._places.pop(node, None)
        return ""

    def _backlogs(self, fleet: Fleet, last: Round, since: list[int]) -> dict[int, list[Waiting]]:
        """The messages that a fault still holds up. Those late by accident ended with the run."""
        faults, backlogs = FaultSchedule.of(self._record.scenario), defaultdict(list)
        for sent, (links, payloads) in sorted(fleet.transit.rounds.items()):
            if not (fates := faults.fates(sent, links.peers, links.rows)):
                continue
            for k in np.flatnonzero(sent + fates.age > last.t).tolist():
                source, target = int(links.peers[k]), int(links.rows[k])
                if last.live[source] and max(since[source], since[target]) <= sent:
                    weight, age = float(links.weights[k, 0]), int(fates.age[k])
                    backlogs[target].append(
                        Waiting(sent, source, weight, age, payloads[k].tobytes())
                    )
        return backlogs

    def _put(self, node: int, standing: Data | None = None) -> None:
        packed = pack(Piece(self._lived.pop(node), standing))
        self._places[node].append((self._file.tell(), len(packed)))
        self._file.write(packed)


def _standing(fleet: Fleet, node: int, backlog: list[Waiting]) -> Data:
    age = None if fleet.ages is None else float(fleet.ages[node, 0])
    mixed = fleet.mixed[node].tobytes()
    return {"mixer": fleet.mixer.state(node), "backlog": backlog, "mixed": mixed, "age": age}
