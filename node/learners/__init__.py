"""The learners, by the names that a scenario gives them."""

import inspect
from pkgutil import resolve_name

from dualcast.core.errors import InputError
from dualcast.core.registry import LEARNERS
from dualcast.core.scenario.schema import LearnerSettings
from dualcast.core.usercode import load_object
from dualcast.node.learners.base import Learner


def learner_class(settings: LearnerSettings) -> type[Learner]:
    if not settings.is_own:
        built_in: type[Learner] = resolve_name(LEARNERS[settings.kind, settings.steps])
        return built_in
    found = load_object(settings.kind)
    if not (isinstance(found, type) and issubclass(found, Learner)):
        raise InputError(
            f"{settings.kind} must be a subclass of dualcast.Learner, TwoPoint or OnePoint."
        )
    missing = sorted(found.__abstractmethods__) if inspect.isabstract(found) else []
    if missing or not hasattr(found, "measurements"):
        raise InputError(f"{settings.kind} must define {', '.join(missing) or 'measurements'}.")
    return found
