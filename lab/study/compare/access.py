"""How a problem's plants may be measured, and which learners that rules out."""

from collections.abc import Sequence
from dataclasses import dataclass

from dualcast.core.errors import InputError
from dualcast.lab.study.compare.methods import ONE_READING, Method
from dualcast.node.learners import learner_class
from dualcast.node.learners.base import PacedLearner


@dataclass(frozen=True)
class Access:
    allowed: Sequence[int | None]  # each node's most measurements in a round
    widths: Sequence[int]  # each node's free coordinates
    lags: bool  # whether a plant was seen to stand elsewhere than it was told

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
