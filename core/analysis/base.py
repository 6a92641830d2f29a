"""All that scoring, the terminal, the report, `watch`, export and `compare` ask of a problem.

Each member has a default that suits any problem, so a new one overrides only what it knows.
"""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any, NamedTuple, Protocol

from dualcast.core.analysis.chart import Chart, Diagram
from dualcast.core.analysis.effects import Effect
from dualcast.core.analysis.history import History
from dualcast.core.analysis.panels import Excerpt, Glance, general_glance, problem_charts
from dualcast.core.analysis.stream import Live
from dualcast.core.analysis.terms import Concern, Limit, Listing, Optima, Sheet, Undefined
from dualcast.core.analysis.words import number, quantity
from dualcast.core.arrays import Floats

Summary = Mapping[str, Any]


class Card(NamedTuple):
    """A figure at the head of the report."""

    title: str
    value: str
    remark: str = ""

    @classmethod
    def of(
        cls, title: str, value: float | None, unit: str, other: str = "", its: float | None = None
    ) -> "Card | None":
        """A value, if it is known, beside that of something to compare it with."""
        remark = "" if its is None else f"{other} {number(its)}"
        return None if value is None else cls(title, quantity(value, unit), remark)


class Finding(NamedTuple):
    """One fact about a run: its line in the terminal, and its card in the report."""

    label: str
    line: str
    card: Card | None = None


class Clock(NamedTuple):
    rounds_per_hour: float
    start: datetime | None


class Formulas(Protocol):
    """Every node's true functions at once. Only `compare` uses them; no node ever does."""

    def values(self, t: int, points: Floats) -> Floats:
        """(n, K, 1 + m), at K points for each node."""

    def gradients(self, t: int, points: Floats) -> Floats:
        """(n, K, 1 + m, p)"""


class Analysis:
    loss_name = "loss"
    decision_header = ("coordinate", "value")  # in decisions.csv

    def dynamic(self, live: Live, shares: Floats) -> Optima:
        """Each round's optimum, given who was live (T, n) and `Problem.share` (T,)."""
        raise Undefined("this problem does not know its optimum")

    def static(self, live: Live, shares: Floats) -> float:
        """The total loss of the best one decision that is feasible in every round."""
        raise Undefined("this problem does not know its best fixed decision")

    def formulas(self) -> Formulas | None:
        """A quicker way than measuring the plants, if there is one."""
        return None

    def preview(self, rounds: int) -> dict[str, str]:
        """Further lines for `dualcast check`."""
        return {}

    def files(self) -> dict[str, str]:
        """How each file of values over time was read, by its name."""
        return {}

    def pooled_worth(self, run: History) -> Floats | float:
        """As `History.pooled_worth`."""
        return 0.0

    def pooled_multipliers(self, optima: Optima) -> Floats | None:
        """(T, ·): those of the limits that `Optima.multipliers` leaves out."""
        return None

    def array(self, name: str, run: History) -> Floats | None:
        """A `Run`'s member of that name, if this problem has such a thing."""
        return None

    def scores(self, run: History) -> dict[str, Any]:
        """Further keys of summary.json, as means over the second half."""
        return {}

    def findings(self, summary: Summary) -> list[Finding]:
        """Those scores in words. In the report they take the place of loss and regret."""
        return []

    def sentence(self, summary: Summary) -> str:
        """The report's opening, in place of one on loss and regret."""
        return ""

    def limits(self, run: History) -> list[Limit]:
        """One for each constraint. If empty, their sizes are estimated from the record."""
        return []

    def pooled_misses(self, run: History) -> Floats | float:
        """(T,): the largest share by which a limit is missed that `limits` leaves out."""
        return 0.0

    def effects(self) -> Iterable[Effect]:
        """Those that its keys put in play, for the warnings and for `dualcast explain`."""
        return ()

    def obstacle(self, run: History, row: int) -> str:
        """The limits beyond those that leave this round with no optimum, as a plural."""
        return ""

    def redrawn(self) -> bool:
        """Whether the functions are drawn afresh each round, so that only means can be judged."""
        return False

    def warnings(self, run: History, found: list[Concern]) -> list[Concern]:
        """The run's warnings, given those that any problem gets: add to them, or reword them."""
        return found

    def panels(self, run: History) -> Iterable[Chart | Diagram]:
        return problem_charts(run)

    def glance(self, excerpt: Excerpt) -> Glance:
        """For the live view. It may run none of the user's code, and no solver."""
        return general_glance(excerpt)

    def tables(self, run: History) -> Iterable[Listing]:
        """Further tables of the report."""
        return ()

    def sheets(self, run: History) -> Iterable[Sheet]:
        """Further files for `dualcast export`."""
        return ()

    def clock(self) -> Clock | None:
        """The time that the rounds stand for."""
        return None

    def coordinate_names(self) -> list[str]:
        """Of all the nodes' decisions, in order; empty if they have none."""
        return []

    def round_columns(self, run: History) -> dict[str, Floats | None]:
        """Further columns of rounds.csv."""
        return {}

    def node_totals(self, run: History) -> dict[str, Floats]:
        """Sums over the rounds (n,), whose means the report's table of nodes shows."""
        return {}
