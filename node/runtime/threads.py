"""The thread of one user's plant or device."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from dualcast.core.model.problem import Plants
from dualcast.problems.custom.calling import Worker


class PlantThread:
    def __init__(self) -> None:
        self.worker = Worker()
        self.job: Future[Any] | None = None  # whose result is still wanted
        self._plant: Plants | None = None

    def keeping(self, make: Callable[[], Plants]) -> Callable[[], Plants]:
        def made() -> Plants:
            self._plant = make()
            return self._plant

        return made

    def abandon(self) -> None:
        """As if its process were killed, but a device is not left without its fallback."""
        self.job = None
        if self._plant and not self._plant.external:
            self._plant = None
        threading.Thread(target=self.close, daemon=True).start()

    def close(self) -> None:
        if self._plant and self._plant.external:  # from here: the worker may be in mid-round
            self._plant.close()
        self.worker.close([self._plant.close] if self._plant and not self._plant.external else ())


def close_all(threads: dict[int, PlantThread]) -> None:
    """At once, so that one that is stuck holds up no other."""
    closing = [threading.Thread(target=each.close, daemon=True) for each in threads.values()]
    threads.clear()
    for each in closing:
        each.start()
    for each in closing:
        each.join()
