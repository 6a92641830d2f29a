"""A client's patience with the broker. No sockets and no clock."""

import math

from dualcast.core.errors import RunError
from dualcast.core.logs import log
from dualcast.core.scenario.schema import Scenario

FIRST_HEARTBEAT = 0.25  # until the scenario's is known
SAY_AFTER, SAY_EVERY = 2.0, 30.0
QUICKEST_REPEAT = 0.02


def repeat_after(scenario: Scenario) -> float:
    """The seconds after which a waiting node says its last message again."""
    faults = [fault for fault in scenario.faults if fault.broker]
    if not any(fault.kind == "loss" for fault in faults):
        return scenario.network.heartbeat
    round_trip = 2 * sum(fault.seconds + fault.jitter for fault in faults)
    return min(QUICKEST_REPEAT + 1.5 * round_trip, scenario.network.heartbeat)


class Contact:
    def __init__(self, broker: str, patience: float, now: float) -> None:
        self._broker, self.patience, self.heartbeat = broker, patience, FIRST_HEARTBEAT
        self._heard = self._ticked = now
        self._ever = False
        self._said, self._said_at = "", now - SAY_EVERY
        self.beat_at = now

    def heard(self, now: float) -> None:
        self._heard, self._ever = now, True

    def beat_due(self, now: float) -> bool:
        """Whether to send a sign of life now. Raises RunError when patience has run out."""
        if now - self._ticked > 2 * self.heartbeat + 1:  # this process stood still, not the broker
            self._heard = min(now, self._heard + now - self._ticked)
        self._ticked = now
        silence = now - self._heard
        if silence > self.patience:
            self._heard = math.inf  # said once
            mend = (
                "If it died, start it with --resume within network.patience."
                if self._ever
                else "Start it, and check --broker and the firewall."
            )
            raise RunError(
                f"Gave up after {self.patience:g} s of silence from the broker at {self._broker}. "
                f"{mend}"
            )
        if silence > SAY_AFTER + self._ever * self.heartbeat:
            self.say(f"the broker at {self._broker} (for up to {self.patience:g} s)", now)
        if now < self.beat_at:
            return False
        self.beat_at = now + self.heartbeat
        return True

    def say(self, awaited: str, now: float) -> None:
        """Say whom this process waits for, but not too often."""
        pause = SAY_EVERY if awaited == self._said else SAY_AFTER
        if awaited and now - self._said_at >= pause:
            self._said, self._said_at = awaited, now
            log.info("Waiting for %s.", awaited)
