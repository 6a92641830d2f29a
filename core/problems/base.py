"""What every kind of problem provides.

A `Problem` is the whole of it, held by the broker and by scoring. It cuts a *brief* for each node:
plain data about that node alone. `Plants` are built from briefs and answer measurements.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

from dualcast.core.arrays import Bools, Floats
from dualcast.core.domains import Domain
from dualcast.core.scenario.schema import Scenario

# Dicts with string keys, lists, strings, numbers, booleans, None and numpy arrays.
Data = dict[str, Any]


class Plants(ABC):
    """The plants of a batch of B nodes whose decisions have one length, p.

    A node's values are the same to the bit whatever batch it is in, so implementations keep to
    elementwise arithmetic and sums over the last axis, and do not pad one node to fit another.
    """

    domains: Sequence[Domain]
    senses: tuple[str, ...]  # "==" or "<=" for each of the m coupled constraints
    constraint_bounds: Sequence[float | None]  # the paper's F_g, for each node

    @abstractmethod
    def measure(self, t: int, points: Floats, share: float) -> Floats:
        """Values (B, K, 1 + m), loss first, at the points (B, K, p). Point 0 is the one played.

        `share` is `Problem.share` of the round's members.
        """

    def close(self) -> None:  # noqa: B027 - built-in plants hold nothing
        """The run is over."""


class Problem(ABC):
    kind: ClassVar[str]
    names: list[str]  # one for each node
    notes: Sequence[str] = ()  # what users should know before the run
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

    def share(self, members: Bools) -> float:
        """The factor by which a member's part of the shared limits grows while others are out."""
        return 1.0

    def outputs(self, node: int, decisions: Floats) -> Floats:
        """A node's decisions (T, p) in the units that users are shown."""
        return decisions

    def true_values(self, node: int, decisions: Floats, shares: Floats) -> Floats | None:
        """Values (T, 1 + m) at the decisions with no metering noise; None if there is no noise."""
        return None


class DatalessProblem(Problem):
    """A problem that its scenario describes in full."""

    def __init__(self, scenario: Scenario) -> None:
        self.names = [f"node {node}" for node in range(scenario.problem.nodes or 0)]

    @classmethod
    def build(cls, scenario: Scenario) -> Self:
        return cls(scenario)

    @classmethod
    def restore(cls, scenario: Scenario, data: Data) -> Self:
        return cls(scenario)

    def data(self) -> Data:
        return {}
