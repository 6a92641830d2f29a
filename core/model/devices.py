"""Plants that are devices outside the process. They can be down, and cannot be computed again."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from importlib import metadata
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError, RunError
from dualcast.core.model.problem import Data, Plants, Problem
from dualcast.core.record.format import Round
from dualcast.core.record.layout import Layout
from dualcast.core.registry import MODBUS
from dualcast.core.scenario.schema import Scenario

PYMODBUS = "3.16."  # its interface changes between minor versions


class PlantsDown(RunError):
    """Some devices of a batch gave no reading. `values` is as from `measure`, NaN in their rows."""

    def __init__(self, causes: dict[int, str], values: Floats) -> None:
        super().__init__("; ".join(f"node {node}: {cause}" for node, cause in causes.items()))
        self.causes, self.values = causes, values


class Survey(NamedTuple):
    """What one look at each device found, by node."""

    readings: dict[int, str]
    causes: dict[int, str]  # of those that gave none
    absent: set[int]  # those of them to which no connection could be made


class DevicePlants(Plants):
    """`measure` blocks, and may raise PlantsDown. `close` may be called from another thread."""

    allowed_samples, tells, external = 1, True, True

    def recall(self, t: int, points: Floats, share: float, recorded: Floats) -> Floats:
        return recorded

    @abstractmethod
    def survey(self) -> Survey:
        """Read each device once, write nothing, and hang up."""

    @abstractmethod
    def retry(self) -> dict[int, str]:
        """After a short pause, try the devices that are down. Gives why any still are."""


class Devices(ABC):
    """What --modbus names. It is read from this process's own command line, never the wire."""

    source: str  # the same again, from any working folder

    @abstractmethod
    def plants(self, scenario: Scenario, briefs: Sequence[Data]) -> DevicePlants:
        """Nothing is dialled yet. Raises InputError if the devices do not fit the scenario."""

    @abstractmethod
    def plants_of_all(self, scenario: Scenario, problem: Problem) -> DevicePlants:
        """The same, for a whole run."""


class Metering(NamedTuple):
    """What a run's devices reported."""

    layout: Layout
    length: int
    rounds: Iterator[Round]


def reading_of(plants: Plants, t: int, points: Floats, share: float) -> Floats | PlantsDown:
    try:
        return plants.measure(t, points, share)
    except PlantsDown as down:
        return down


def open_devices(source: str | Path) -> Devices:
    devices: Devices = with_pymodbus("devices")(str(source))
    return devices


def as_metered(scenario: Scenario, problem: Problem, metering: Metering) -> Problem:
    """The problem that the devices posed, which is the one to score the run against."""
    metered: Problem = resolve_name(MODBUS["metered"])(scenario, problem.data(), metering)
    return metered


def with_pymodbus(part: str) -> Any:
    try:
        found = metadata.version("pymodbus")
        if found.startswith(PYMODBUS):
            return resolve_name(MODBUS[part])
    except ImportError:
        found = "none"
    raise InputError(
        f"Modbus needs pymodbus {PYMODBUS}x, and {found} is installed. "
        "Run pip install '.[modbus]' in the project folder."
    )
