"""The messages that missed their round and may still be used. No sockets and no clock."""

from typing import NamedTuple

Key = tuple[int, int]  # the round in which a message was sent, and its source


class Stale(NamedTuple):
    source: int
    age: int
    weight: float
    payload: bytes


class Waiting(NamedTuple):
    """A place in the backlog."""

    sent: int
    source: int
    weight: float
    age: int  # at which a fault has it used; 0 for as soon as it comes
    payload: bytes | None


class Backlog:
    """It has a place only for what was expected, so at most `max_age` rounds of the in-links."""

    def __init__(self, max_age: int) -> None:
        self._max_age = max_age
        self.weights: dict[Key, float] = {}
        self.payloads: dict[Key, bytes] = {}
        self.due: dict[Key, int] = {}  # the round of use, where a fault sets it

    def expect(self, key: Key, weight: float, age: int = 0, payload: bytes | None = None) -> None:
        self.weights[key] = weight
        if age:
            self.due[key] = key[0] + age
        if payload:
            self.payloads[key] = payload

    def held(self) -> list[Waiting]:
        return [
            Waiting(*key, weight, self.due.get(key, key[0]) - key[0], self.payloads.get(key))
            for key, weight in self.weights.items()
        ]

    def awaited(self, t: int) -> list[Key]:
        return [key for key, due in self.due.items() if due == t and key not in self.payloads]

    def take(self, t: int) -> list[Stale]:
        """Those that round t uses."""
        used = []
        for key in sorted(key for key in self.payloads if self.due.get(key, t) <= t):
            used.append(Stale(key[1], t - key[0], self.weights[key], self.payloads[key]))
            self._drop(key)
        while self.weights and (oldest := next(iter(self.weights)))[0] + self._max_age <= t:
            self._drop(oldest)
        return used

    def forget(self, source: int) -> None:
        for key in [key for key in self.weights if key[1] == source]:
            self._drop(key)

    def _drop(self, key: Key) -> None:
        for table in (self.weights, self.payloads, self.due):
            table.pop(key, None)
