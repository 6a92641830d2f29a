"""The two kinds of node process: that of a lone node, and that of a crew."""

from collections.abc import Callable, Iterator
from functools import partial
from time import monotonic

from dualcast.core.arrays import Floats
from dualcast.core.logs import log
from dualcast.core.model.devices import DevicePlants, PlantsDown, reading_of
from dualcast.core.model.problem import Data, Plants, problem_class
from dualcast.core.outcome import Outcome
from dualcast.core.record.history import Lived, Piece
from dualcast.core.transport.uplink import find_broker
from dualcast.node.crew.session import CrewSession
from dualcast.node.outfit import Station
from dualcast.node.runtime import signals
from dualcast.node.runtime.shell import NodeOptions, NodeShell
from dualcast.node.session import NodeSession


async def serve_node(options: NodeOptions) -> Outcome:
    kind = CrewProcess if len(options.nodes) > 1 else LoneProcess
    await find_broker(options.broker, options.patience)
    return await kind(options).serve()


class CrewProcess(NodeShell):
    def __init__(self, options: NodeOptions) -> None:
        super().__init__(options)
        self._session = CrewSession(options.nodes, self._contact, self)


class LoneProcess(NodeShell):
    _session: NodeSession

    def __init__(self, options: NodeOptions) -> None:
        super().__init__(options)
        self._node = options.nodes[0]
        self._session = NodeSession(self._node, self._contact, self)

    def equip(self, brief: Data) -> None:
        if self.apart:
            make, what = (
                self.plant_maker(self._node, brief),
                f"Making the plant of node {self._node}",
            )
            self.work(self._node, make, self._equipped, what, 1)
        else:
            self._equipped(problem_class(self._scenario.problem.kind).plants([brief]), monotonic())

    def measure(self, t: int, points: Floats, share: float) -> None:
        if self.apart:
            what = f"The plant of node {self._node}, in round {t},"
            timeouts = None if self._scenario.network.skip_after else points.shape[1]
            measure = partial(reading_of, self._plants, t, points, share)
            self.work(self._node, measure, self._measured, what, timeouts)
        else:
            self._session.measured(self._plants.measure(t, points, share), monotonic())

    def catch_up(self, piece: Piece, take: Callable[[], None]) -> None:
        if self._records:
            self._records[self._node].adopt(piece)
        what = f"The plant of node {self._node}, recalling round {piece.rounds[0].t} on,"
        self.work(self._node, take, self._session.measured, what, len(piece.rounds))

    def keep(self, lived: Lived, tape: bytes, standing: Data) -> None:
        self._records[self._node].write(lived, tape, standing)

    def kept(self, last: int) -> Iterator[Piece]:
        return self._records[self._node].past(last) if self._records else iter(())

    def reconnect(self) -> None:
        self._uplink.close()
        self._connect()

    pause, crash = staticmethod(signals.pause), staticmethod(signals.crash)

    def _equipped(self, plants: Plants, now: float) -> None:
        self._plants = plants
        if self._scenario.private:
            self.private_record(Station(self._node, plants))
        self._session.equipped(plants, now)

    def _measured(self, values: Floats | PlantsDown, now: float) -> None:
        if not isinstance(values, PlantsDown):
            return self._session.measured(values, now)
        self._session.plant_down(values.causes[self._node], now)
        self._await_device("", values.causes, now)

    def _await_device(self, said: str, causes: dict[int, str], now: float) -> None:
        if not (why := causes.get(self._node)):
            log.info("The device answers again.")
            return self._session.plant_up(now)
        if why != said:
            log.warning("This node is down: %s.", why)
        assert isinstance(self._plants, DevicePlants)
        self.work(self._node, self._plants.retry, partial(self._await_device, why), "", None)
