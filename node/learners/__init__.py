"""The learners, by the names that a scenario gives them."""

import inspect

from dualcast.core.errors import InputError
from dualcast.core.scenario.schema import LearnerSettings
from dualcast.core.usercode import load_object
from dualcast.node.learners.automatic import AutoOnePoint, AutoTwoPoint
from dualcast.node.learners.base import Learner
from dualcast.node.learners.theorem import OnePoint, TwoPoint
from dualcast.node.learners.tracking import Tracking

LEARNERS: dict[tuple[str, str], type[Learner]] = {
    ("one-point", "theorem"): OnePoint,
    ("two-point", "theorem"): TwoPoint,
    ("one-point", "auto"): AutoOnePoint,
    ("two-point", "auto"): AutoTwoPoint,
    ("tracking", "auto"): Tracking,
}


def learner_class(settings: LearnerSettings) -> type[Learner]:
    if not settings.is_own:
        return LEARNERS[settings.kind, settings.steps]
    found = load_object(settings.kind)
    if not (isinstance(found, type) and issubclass(found, Learner)):
        raise InputError(
            f"{settings.kind} must be a subclass of dualcast.Learner, TwoPoint or OnePoint."
        )
    missing = sorted(found.__abstractmethods__) if inspect.isabstract(found) else []
    if missing or not hasattr(found, "measurements"):
        raise InputError(f"{settings.kind} must define {', '.join(missing) or 'measurements'}.")
    return found
