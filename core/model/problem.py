"""What every kind of problem provides.

A `Problem` is the whole of it, held by the broker and by scoring. It cuts a *brief* for each node:
plain data about that node alone. `Plants` are built from briefs and answer measurements.
All that is said of a finished run comes from the problem's `Analysis`, which loads on first use.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from numpy.typing import ArrayLike

from dualcast.core.arrays import Bools, Floats, Ints
from dualcast.core.errors import BadKey
from dualcast.core.ids import MOST_NODES
from dualcast.core.model.domains import Domain
from dualcast.core.registry import PROBLEMS
from dualcast.core.scenario.schema import ProblemSettings, Scenario, key

if TYPE_CHECKING:
    from dualcast.core.analysis.base import Analysis
    from dualcast.core.model.environment import BuiltInEnvironment

# Dicts with string keys, lists, strings, numbers, booleans, None and numpy arrays.
Data = dict[str, Any]


class Reading(NamedTuple):
    """What `measure` may return in place of a pair. `reached` is where the plant stood."""

    loss: float
    constraints: ArrayLike
    reached: ArrayLike | None = None


class Plants(ABC):
    """The plants of a batch of B nodes whose decisions have one length, p.

    A node's values are the same to the bit whatever batch it is in, so implementations keep to
    elementwise arithmetic and sums over the last axis, and do not pad one node to fit another.
    """

    domains: Sequence[Domain]
    senses: tuple[str, ...]  # "==" or "<=" for each of the m coupled constraints
    constraint_bounds: Sequence[float | None]  # the paper's F_g, for each node
    allowed_samples: int | None = None  # the most points that each may be measured at in a round
    pooled = 0  # as `Problem.pooled`
    tells = False  # whether each reading ends with the point at which the plant stood
    receives = False  # whether they take values from an environment
    external = False  # whether they are devices, whose readings only the record can give again

    @abstractmethod
    def measure(self, t: int, points: Floats, share: float) -> Floats:
        """Values (B, K, 1 + m), loss first, at the points (B, K, p). Point 0 is the one played.

        With `tells`, the last axis is 1 + m + p long. `share` is `Problem.share` of the
        round's members.
        """

    def recall(self, t: int, points: Floats, share: float, recorded: Floats) -> Floats:
        """`measure` for a round of the past, in a resumed run. `recorded` is what it gave then.

        The record lacks the pooled constraints, and a built-in plant may have state, so it is
        computed again.
        """
        return self.measure(t, points, share)

    def receive(self, t: int, values: Sequence[Any]) -> Floats | None:
        """The environment's value for each of the B nodes, before round t is measured or recalled.

        It returns at once, and may be called from any thread while no other call is under way.
        If some constraints are `metered`, it gives their sums (B, m) in the round before, at the
        node that read them. All else is NaN.
        """
        return None

    def tape(self, row: int) -> bytes:
        """What else to record of a node's last measurement, as pairs of float64."""
        return b""

    def restart(self) -> None:  # noqa: B027 - most plants have no memory
        """The nodes rejoin the run, after being out of it."""

    def close(self) -> None:  # noqa: B027 - built-in plants hold nothing
        """The run is over."""


class Problem(ABC):
    kind: ClassVar[str]
    settings_class: ClassVar[type[ProblemSettings]]
    headline: ClassVar[tuple[str, str]] = ("", "")  # its own scores for cost, and for the limits
    names: list[str]  # one for each node
    notes: Sequence[str] = ()  # what users should know before the run
    # So many last constraints are too many to record: only the nodes' mean multipliers are.
    pooled = 0
    noisy = False  # whether readings differ from the true values
    allowed_samples: int | None = None  # as its `Plants` will say, if that is known beforehand
    plant_bytes = 0  # the memory that simulating a node takes, where that is much
    loss_unit: str = ""
    constraint_labels: tuple[str, ...] = ()  # may be left empty
    constraint_units: tuple[str, ...] = ()

    @classmethod
    @abstractmethod
    def build(cls, scenario: Scenario) -> Self:
        """Read and check the scenario's files; raise InputError if they will not do."""

    @classmethod
    @abstractmethod
    def restore(cls, scenario: Scenario, data: Data) -> Self:
        """The same problem again from `data()`, with no file read."""

    @abstractmethod
    def data(self) -> Data:
        """All that `restore` needs; it goes into the record."""

    @abstractmethod
    def brief(self, node: int) -> Data:
        """What one node is told, with its id under "node" and its p under "dimension"."""

    @staticmethod
    @abstractmethod
    def plants(briefs: Sequence[Data]) -> Plants:
        """The plants of nodes whose briefs have one "dimension"."""

    @abstractmethod
    def analysis(self) -> "Analysis":
        """Import it here, so that a node does not."""

    def environment(self, scenario: Scenario) -> "BuiltInEnvironment | None":
        """A new one, if its settings name one under `coupled_by`."""
        return None

    def analysis_given(self, received: Iterable[list[Any]]) -> "Analysis":
        """For the optima of a run whose plants got these values from an environment, by round."""
        return self.analysis()

    def lengthened(self, scenario: Scenario) -> Self:
        """The problem of the same scenario with more rounds. The earlier ones must not change."""
        return self.restore(scenario, self.data())

    def varied(self, scenario: Scenario, data: Data) -> Self:
        """The problem with an effect switched off, in its scenario or its data. No file is read."""
        return self.restore(scenario, data)

    def with_noise(self, brief: Data, seed: int | None) -> Data:
        """The brief with its metering noise drawn from another seed; with None, without any."""
        return brief

    def share(self, members: Bools) -> float:
        """The factor by which a member's part of the shared limits grows while others are out."""
        return 1.0

    def outputs(self, rounds: Ints, points: Floats) -> Floats:
        """All the nodes' points (T, Σp) of these rounds, in the units that users are shown."""
        return points

    def true_values(self, rounds: Ints, points: Floats, shares: Floats, read: Floats) -> Floats:
        """The readings (T, n, 1 + m) without their noise. `points` are the `outputs` reached."""
        return read


@dataclass(frozen=True)
class CountedSettings(ProblemSettings):
    """For a problem whose nodes have no names of their own."""

    nodes: int | None = key(None, least=1, most=MOST_NODES)

    def check(self) -> None:
        if not self.nodes:
            raise BadKey("problem.nodes", "is missing. Say how many nodes there are.")


class DatalessProblem(Problem):
    """A problem that its scenario describes in full. Its settings are `CountedSettings`."""

    def __init__(self, scenario: Scenario) -> None:
        self.names = [f"node {node}" for node in range(CountedSettings.of(scenario).nodes or 0)]

    @classmethod
    def build(cls, scenario: Scenario) -> Self:
        return cls(scenario)

    @classmethod
    def restore(cls, scenario: Scenario, data: Data) -> Self:
        return cls(scenario)

    def data(self) -> Data:
        return {}


def problem_class(kind: str) -> type[Problem]:
    found: type[Problem] = resolve_name(PROBLEMS[kind])
    return found
