"""The learners that a comparison can hold. A new baseline is one class and one line here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from dualcast.core.errors import InputError, suggest
from dualcast.core.scenario.loader import load_scenario
from dualcast.core.scenario.schema import LearnerSettings, Scenario
from dualcast.lab.study.baselines import (
    AfterCaoLiu,
    Baseline,
    ChenGiannakisOnePoint,
    ChenGiannakisTwoPoint,
)
from dualcast.lab.study.scaled import Informed, Scaled

BUILT_IN = {
    "one-point-theorem": ("one-point", "theorem"),
    "two-point-theorem": ("two-point", "theorem"),
    "one-point-auto": ("one-point", "auto"),
    "two-point-auto": ("two-point", "auto"),
    "tracking": ("tracking", "auto"),
}
SEARCHED: dict[str, type[Scaled] | type[Baseline]] = {
    "two-point-searched": Scaled,
    "full-information": Informed,
    "chen-giannakis-one-point": ChenGiannakisOnePoint,
    "chen-giannakis-two-point": ChenGiannakisTwoPoint,
    "after-cao-liu": AfterCaoLiu,
}


@dataclass(frozen=True)
class Entrant:
    name: str
    settings: LearnerSettings
    searched: type[Scaled] | type[Baseline] | None = None  # else `settings` names the class

    @property
    def centralised(self) -> bool:
        return self.searched is not None and issubclass(self.searched, Baseline)


def choose(scenario: Scenario, own: Sequence[str], only: Sequence[str]) -> list[Entrant]:
    """The built-in learners in `only` (or all that suit the problem), and then the user's."""
    given, known = scenario.learner, [*BUILT_IN, *SEARCHED]
    for name in only:
        if name not in known:
            raise InputError(f"'{name}' is not a learner to compare. {suggest(name, known)}")
    if not only:
        tracks = scenario.problem.kind == "grid" or given.kind == "tracking"
        only = [name for name in known if tracks or name != "tracking"]
    entrants = [
        Entrant(name, replace(given, kind=kind, steps=steps))
        for name, (kind, steps) in BUILT_IN.items()
        if name in only
    ]
    plain = replace(given, kind="two-point", steps="theorem")
    entrants += [Entrant(name, plain, cls) for name, cls in SEARCHED.items() if name in only]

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
        entrants.append(Entrant(name if distinct else settings.kind, settings))
    return entrants
