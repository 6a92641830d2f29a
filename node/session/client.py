"""A node process's dealings with the broker that do not depend on the round."""

import math
from collections.abc import Sequence

from dualcast.core.errors import DualcastError, InputError
from dualcast.core.outcome import Outcome
from dualcast.core.protocol import messages as wire
from dualcast.core.protocol.contact import Contact, repeat_after
from dualcast.core.protocol.machine import Machine
from dualcast.core.protocol.states import NODE, NodeCue
from dualcast.core.scenario.convert import from_table
from dualcast.core.scenario.schema import Scenario
from dualcast.node.session.host import Host

LAST_WORDS_SECONDS = 2.0  # for which a failing node tries to tell the broker why


class BrokerClient:
    _repeated: wire.Message  # as a sign of life, and in case it was lost

    def __init__(self, nodes: Sequence[int], contact: Contact, host: Host) -> None:
        self._bye, self._machine = wire.Bye(tuple(nodes)), Machine(NODE, self)
        self._contact, self._host, self._run, self._private = contact, host, b"", False
        self._repeat_after, self._leave_at = contact.heartbeat, math.inf
        self.outcome: Outcome | None = None

    def from_broker(self, message: wire.Message | None, now: float) -> None:
        self._contact.heard(now)
        self._machine.on[type(message)](message, now)

    def fail(self, error: DualcastError, now: float) -> None:
        """Tell the broker, which ends the run, and then leave."""
        self._machine.on[NodeCue.ERROR](error, now)

    def interrupt(self) -> None:
        self._machine.on[NodeCue.INTERRUPTED](Outcome("interrupted"))

    def _scenario_of(self, welcome: wire.Welcome) -> Scenario | None:
        """None if it is another run's, which ends this process."""
        if self._run not in (b"", welcome.run):
            text = "The broker has begun another run. Start this node again to take part in it."
            self._machine.on[NodeCue.OTHER_RUN](Outcome("failed", text))
            return None
        scenario = from_table(Scenario, welcome.scenario)
        self._run, self._private = welcome.run, scenario.private
        self._repeat_after = repeat_after(scenario)
        self._contact.heartbeat = scenario.network.heartbeat
        self._contact.patience = scenario.network.patience
        return scenario

    def _tell(self, message: wire.Message, now: float) -> None:
        self._repeated, self._contact.beat_at = message, now + self._repeat_after
        self._host.to_broker(message)

    def _say_awaited(self, beat: wire.Beat, now: float) -> None:
        self._contact.say(beat.text, now)

    def _tell_failure(self, error: DualcastError, now: float) -> None:
        text = str(error)
        if self._private and "\n" in text:  # the details may quote decisions and values
            text = f"{text.splitlines()[0].rstrip(':.')}. The details are in that node's own log."
        self._failure, self._leave_at = Outcome.of(error), now + LAST_WORDS_SECONDS
        self._tell(wire.Fail(text, isinstance(error, InputError)), now)

    def _leave_failed(self, *_: object) -> None:
        self._leave(self._failure)

    def _leave_as_told(self, stop: wire.Stop, now: float) -> None:
        self._leave(Outcome.told(*stop))

    def _leave(self, outcome: Outcome) -> None:
        self._host.to_broker(self._bye)
        self.outcome = outcome
