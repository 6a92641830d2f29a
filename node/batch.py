"""A learner joined to its domains: the one way in which nodes, simulate and replay drive it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.domains import Domain
from dualcast.core.errors import DualcastError, RunError, name_nodes
from dualcast.core.scenario.schema import LearnerSettings
from dualcast.core.usercode import user_traceback
from dualcast.node.learners.base import Learner, Setup
from dualcast.node.regions import OwnRegion, make_region


class Batch:
    """Nodes whose domains have one `batch_key`, and which began in one round."""

    def __init__(
        self,
        learner: type[Learner],
        settings: LearnerSettings,
        keys: Sequence[tuple[int, int]],
        domains: Sequence[Domain],
        senses: tuple[str, ...],
        bounds: Sequence[float | None],
        first_round: int = 1,
    ) -> None:
        self._keys, self._wary = keys, settings.is_own
        self.region = make_region(domains, keys[0][1])
        bound = np.array(bounds, dtype=np.float64)[:, None]
        setup = Setup(self.region, senses, bound, keys, settings, first_round)
        self.learner: Learner = self._call(first_round, learner, setup)
        self._width: int | None = None
        if self.learner.measurements != learner.measurements:
            raise RunError(
                f"{self._where(first_round)} set `measurements` on the object. Set it on the "
                "class: every node must take the same number."
            )

    def points(self, t: int) -> Floats:
        learner = self.learner
        points = self._call(t, learner.points, t)
        if self._wary:
            points = self._checked(
                t, "points", points, (learner.batch, learner.measurements, learner.p)
            )
        return self.region.playable(points)

    def observe(self, t: int, values: Floats) -> tuple[Floats, Floats]:
        """The round's message and multipliers."""
        learner = self.learner
        message: Floats = self._call(t, learner.observe, t, values)
        duals: Floats = self._call(t, getattr, learner, "duals")
        if self._wary:
            if self._width is None:
                self._width = (*np.shape(message), 0)[-2]
            message = self._checked(t, "observe", message, (learner.batch, self._width))
            duals = self._checked(t, "duals", duals, (learner.batch, learner.m))
        return message, duals

    def update(self, t: int, mixed: Floats) -> None:
        self._call(t, self.learner.update, t, mixed)

    def take_tape(self) -> bytes:
        return self.region.take_tape() if isinstance(self.region, OwnRegion) else b""

    def _call(self, t: int, step: Any, *arguments: Any) -> Any:
        try:
            return step(*arguments)
        except DualcastError:
            raise
        except Exception as error:
            raise RunError(f"{self._where(t)} raised:\n{user_traceback(error)}") from error

    def _checked(self, t: int, step: str, result: Any, shape: tuple[int, ...]) -> Floats:
        if not isinstance(result, np.ndarray) or result.shape != shape or result.ndim < 2:
            found = getattr(result, "shape", type(result).__name__)
            raise RunError(f"{self._where(t)} gave {found} from {step}. Give an array of {shape}.")
        if not np.isfinite(result).all():
            raise RunError(f"{self._where(t)} gave NaN or infinity from {step}.")
        return np.asarray(result, dtype=np.float64)

    def _where(self, t: int) -> str:
        return f"The learner of {name_nodes({node for _, node in self._keys})}, in round {t},"


def entries(points: Floats, values: Floats, duals: Floats) -> Floats:
    """Each node's entry in the record: the point played, all values measured, the multipliers."""
    return np.concatenate((points[:, 0], values.reshape(len(values), -1), duals), axis=1)
