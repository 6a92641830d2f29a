"""The learners that a comparison can hold, and which of them a problem's plants rule out.

A new baseline is one class and one line here.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dualcast.core.errors import InputError, suggest
from dualcast.core.registry import LEARNERS
from dualcast.core.scenario.loader import load_scenario
from dualcast.core.scenario.schema import LearnerSettings, Scenario
from dualcast.lab.study.compare.baselines import (
    AfterCaoLiu,
    Baseline,
    ChenGiannakisOnePoint,
    ChenGiannakisTwoPoint,
)
from dualcast.lab.study.compare.scaled import Informed, Scaled
from dualcast.node.learners import learner_class
from dualcast.node.learners.base import PacedLearner

_KINDS = [kind for kind, _ in LEARNERS]
# The paper's come first. A kind that has one sort of steps goes by its name alone.
BUILT_IN = {
    f"{kind}-{steps}" if _KINDS.count(kind) > 1 else kind: (kind, steps)
    for kind, steps in reversed(LEARNERS)
}
ONE_READING = "tracking-one-reading"  # tracking with learner.samples = 1
SEARCHED: dict[str, type[Scaled] | type[Baseline]] = {
    "two-point-searched": Scaled,
    "full-information": Informed,
    "chen-giannakis-one-point": ChenGiannakisOnePoint,
    "chen-giannakis-two-point": ChenGiannakisTwoPoint,
    "after-cao-liu": AfterCaoLiu,
}


@dataclass(frozen=True)
class Method:
    name: str
    settings: LearnerSettings
    searched: type[Scaled] | type[Baseline] | None = None  # else `settings` names the class

    @property
    def centralised(self) -> bool:
        return self.searched is not None and issubclass(self.searched, Baseline)


def choose(
    scenario: Scenario, own: Sequence[str], only: Sequence[str], restricted: bool = False
) -> list[Method]:
    """The built-in learners in `only` (or all that suit the problem), and then the user's.

    `restricted` says that the plants lag or limit their measurements, which tracking is made for.
    """
    given, known = scenario.learner, [*BUILT_IN, ONE_READING, *SEARCHED]
    for name in only:
        if name not in known:
            raise InputError(f"'{name}' is not a learner to compare. {suggest(name, known)}")
    built_in = {name: replace(given, kind=k, steps=s) for name, (k, s) in BUILT_IN.items()}
    built_in[ONE_READING] = replace(built_in["tracking"], samples=1)
    if not only:
        usual = (scenario.problem.default_learner, given.kind, "tracking" if restricted else None)
        only = [*SEARCHED] + [
            name
            for name, settings in built_in.items()
            if settings.kind in usual or learner_class(settings).always_compared
        ]
    methods = [Method(name, settings) for name, settings in built_in.items() if name in only]
    plain = replace(given, kind="two-point", steps="theorem")
    methods += [Method(name, plain, cls) for name, cls in SEARCHED.items() if name in only]

    for reference in own:
        if ":" not in reference:
            raise InputError(
                f"--learner takes a file and a class in it, as in mine.py:Mine, not '{reference}'. "
                "To choose among the built-in learners, use --only."
            )
    users = [load_scenario(scenario, {"learner.kind": reference}).learner for reference in own]
    users = list(dict.fromkeys([given, *users] if given.is_own else users))
    classes = [settings.kind.rpartition(":")[2] for settings in users]
    for name, settings in zip(classes, users, strict=True):
        distinct = classes.count(name) == 1 and name not in known
        methods.append(Method(name if distinct else settings.kind, settings))
    return methods


@dataclass(frozen=True)
class Access:
    allowed: Sequence[int | None]  # each node's most measurements in a round
    widths: Sequence[int]  # each node's free coordinates
    lags: bool  # whether a plant was seen to stand elsewhere than it was told
    metered: bool  # whether the constraints' sums are known only from meters, a round late

    @property
    def restricted(self) -> bool:
        return self.lags or any(self.allowed)

    @property
    def read_once(self) -> bool:
        return set(self.allowed) == {1}

    def admit(
        self, methods: list[Method], named: Sequence[str], notes: list[str], all_live: bool
    ) -> list[Method]:
        """Those that the plants and the faults allow. The user hears of each other one."""
        admitted = []
        for method in methods:
            if method.centralised and not all_live:
                reason = (
                    "The faults take nodes out of the run, and a centralised learner has none to "
                    "lose, so it would solve another problem."
                )
                if method.name in named:
                    raise InputError(
                        f"{method.name} cannot be compared here. {reason} Take it out of --only."
                    )
                notes.append(f"{method.name} is left out. {reason}")
            elif not (reason := self._objection(method)):
                admitted.append(method)
            elif method.name in named or method.settings.is_own:
                mend = "Leave it out" if method.settings.is_own else "Take it out of --only"
                raise InputError(
                    f"{method.name} cannot be compared on these plants. {reason} {mend}; "
                    f"tracking, {ONE_READING} and one-point-auto suit any plant."
                )
            else:
                notes.append(f"{method.name} is left out. {reason}")
        return admitted

    def _objection(self, method: Method) -> str:
        player = method.searched or learner_class(method.settings)
        if issubclass(player, PacedLearner):  # it takes no more than it may
            return ""
        if method.centralised and self.metered:
            return (
                "It needs the constraints' sums at each point that it tries; no meter shows them."
            )
        informed = bool(method.searched and method.searched.informed)
        for node, (allowed, p) in enumerate(zip(self.allowed, self.widths, strict=True)):
            needed = player.measurements + 2 * p * informed  # by central differences
            if allowed and needed > allowed:
                return (
                    f"It takes {needed} measurements a round{' with its gradients' * informed}, "
                    f"and the plant of node {node} allows {allowed}."
                )
        if informed and self.lags:
            return "It needs true gradients, which a plant that lags cannot give."
        return ""
