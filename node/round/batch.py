"""A learner joined to its domains: the one way in which a round drives it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dualcast.core.arrays import Floats, Ints
from dualcast.core.errors import DualcastError, InputError, RunError, name_nodes
from dualcast.core.model.domains import Domain
from dualcast.core.scenario.schema import Fault, LearnerSettings
from dualcast.core.usercode import user_traceback
from dualcast.node.learners.base import Learner, PacedLearner, Setup
from dualcast.node.learners.regions import OwnRegion, make_region
from dualcast.node.round.shares import Shares
from dualcast.node.round.tampering import Tampering


class Batch:
    """Nodes whose domains have one `batch_key`, with one K, and which began in one round."""

    def __init__(
        self,
        learner: type[Learner],
        settings: LearnerSettings,
        keys: Sequence[tuple[int, int]],
        domains: Sequence[Domain],
        senses: tuple[str, ...],
        bounds: Sequence[float | None],
        first_round: int = 1,
        samples: int | None = None,
        extended: bool = False,
        pooled: int = 0,
        faults: Sequence[Fault] = (),
        metered: Sequence[bool] = (),
    ) -> None:
        """`samples` is K; `extended` and `pooled` say which entries to make, as in `Layout`.

        `metered` marks the constraints whose `Shares` the nodes must work out.
        """
        self._keys, self._wary, self.extended = keys, settings.is_own, extended
        self.samples = samples or samples_of(learner, settings, None, keys[0][1])
        self.region = make_region(domains, keys[0][1])
        bound = np.array(bounds, dtype=np.float64)[:, None]
        setup = Setup(self.region, senses, bound, keys, settings, first_round, self.samples, pooled)
        self.learner: Learner = self._call(first_round, learner, setup)
        self._paced = self.learner if isinstance(self.learner, PacedLearner) else None
        self._width: int | None = None
        self.totals: Floats | None = None  # set before `observe`: what `Plants.receive` gave
        # A share can be kept out of the slopes only if the message is known to end with g.
        self._apart = self._paced is not None and self.learner.tracked == len(senses)
        gentle = self.samples == 1 and not self._apart
        self._shares = Shares(len(keys), metered, pooled, gentle) if any(metered) else None
        self.tracked = self.learner.tracked + sum(metered)
        self._tampering = Tampering(faults, [node for _, node in keys]) or None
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
        self._points = self.region.playable(points)
        return self._points

    @property
    def counts(self) -> Ints | None:
        """How many of each row's points are to be measured; None if all are."""
        return self._paced.counts if self._paced and self.extended else None

    def observe(self, t: int, values: Floats) -> tuple[Floats, Floats]:
        """The round's message and multipliers, from readings as `Plants.measure` gives them."""
        learner = self.learner
        # A record of the first release has no room for the point that a user's plant tells.
        values = self._completed(values) if self.extended else values[..., : 1 + learner.m]
        self._readings = values
        if self.extended:
            values, reached = values[..., : 1 + learner.m], values[..., 1 + learner.m :]
            if self._paced:
                self._paced.locate(self.region.free(self._points), self.region.free(reached))
        if self._tampering:
            values = self._tampering.read(t, values)
        message = self._observed(t, values)
        duals: Floats = self._call(t, getattr, learner, "duals")
        if self._wary:
            if self._width is None:
                self._width = (*np.shape(message), 0)[-2]
            message = self._checked(t, "observe", message, (learner.batch, self._width))
            duals = self._checked(t, "duals", duals, (learner.batch, learner.m))
        self._duals, self._message = duals, message
        return self._shares.around(message) if self._shares else message, duals

    def entries(self) -> Floats:
        """Each node's entry as it sends it, for the round last observed. See `Layout`."""
        readings, end = self._readings, 1 + self.learner.m
        if pooled := self.learner.setup.pooled:
            readings = np.concatenate((readings[..., : end - pooled], readings[..., end:]), axis=2)
        parts = [self._points[:, 0], readings.reshape(len(self._points), -1), self._duals]
        if self.extended:
            counts = self.counts
            parts.insert(2, np.full((len(self._points), 1), self.samples, np.float64))
            if counts is not None:
                parts[2][:, 0] = counts
        return np.concatenate(parts, axis=1)

    def reached(self) -> Floats:
        """Where each plant stood, in the round last observed."""
        return self._readings[:, 0, 1 + self.learner.m :] if self.extended else self._points[:, 0]

    def told(self, t: int) -> Floats | None:
        """What the neighbours get in place of the message, if a fault falsifies it."""
        tampering = self._tampering
        told = tampering.told(t, self._message, self.learner.price_columns) if tampering else None
        return self._shares.around(told) if self._shares and told is not None else told

    def update(self, t: int, mixed: Floats, ages: Floats | None = None) -> None:
        self.learner.ages = ages
        if self._shares:
            mixed = self._shares.update(mixed)
        # A user's learner may write to it, and a private record must keep it as it came.
        self._call(t, self.learner.update, t, mixed.copy("K") if self._wary else mixed)

    def take_tape(self) -> bytes:
        return self.region.take_tape() if type(self.region) is OwnRegion else b""

    def _observed(self, t: int, values: Floats) -> Floats:
        """A share moves with every node's dither and noise, so it is kept `_apart` if it can be."""
        learner, shares, apart = self.learner, self._shares, self._apart
        if shares:
            shares.observe(values[:, 0, 1:], self.totals)
            if not apart:
                values = values.copy()
                values[..., 1:] += shares.values[:, None]
        message: Floats = self._call(t, learner.observe, t, values)
        if shares and apart:
            message[:, -learner.m :] += shares.values
        return message

    def _completed(self, values: Floats) -> Floats:
        """K readings that each end with the point reached; zeros for those not taken."""
        points, (_, taken, width) = self._points, values.shape
        whole = np.concatenate((np.zeros((*points.shape[:2], 1 + self.learner.m)), points), axis=2)
        whole[:, :taken, :width] = values
        if (counts := self.counts) is not None:
            whole[np.arange(self.samples) >= counts[:, None]] = 0
        return whole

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


def samples_of(
    learner: type[Learner], settings: LearnerSettings, allowed: int | None, node: int
) -> int:
    """K for a node whose plant allows so many measurements in a round."""
    if issubclass(learner, PacedLearner):
        return min(learner.most_samples(settings), allowed or learner.most_samples(settings))
    if allowed and learner.measurements > allowed:
        raise InputError(
            f"The plant of node {node} allows {allowed} measurement(s) a round, and the learner "
            f'{settings.kind} takes {learner.measurements}. Set learner.kind = "tracking".'
        )
    return learner.measurements


def is_extended(learner: type[Learner], settings: LearnerSettings, tells: bool) -> bool:
    """Whether the record needs the points reached, and the counts of readings."""
    return tells or (settings.samples == "auto" and issubclass(learner, PacedLearner))
