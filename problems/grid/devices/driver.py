"""Plants that are Modbus devices. A round writes each set-point, waits, and reads once."""

import struct
import threading
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from time import monotonic

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import InputError
from dualcast.core.model.devices import DevicePlants, Devices, PlantsDown, Survey
from dualcast.core.model.domains import Box
from dualcast.core.model.problem import Data, Problem
from dualcast.core.scenario.schema import Scenario
from dualcast.problems.grid.devices.devicemap import Device, DeviceMap, read_map
from dualcast.problems.grid.devices.link import DeviceFault, Unconnected
from dualcast.problems.grid.devices.model import USUAL_PERIOD, UnitModel, check_servable
from dualcast.problems.grid.devices.registers import UNITS
from dualcast.problems.grid.devices.unit import DrivenUnit, Range

RETRY_SECONDS = 0.25
MARGIN = 0.25  # of a unit's size; an output further beyond its range is nonsense
WILD = 100  # times the scenario's largest; the same for other values
BLUR = 4  # standard deviations of a meter's noise
CALM = 1e-3  # of its size; with less on offer, a wind or solar unit's output tells nothing


class ModbusDevices(Devices):
    def __init__(self, source: str) -> None:
        self._map = read_map(source)
        self.source = self._map.source

    def plants(self, scenario: Scenario, briefs: Sequence[Data]) -> "ModbusPlants":
        _check_drivable(scenario)
        return ModbusPlants(self._map, scenario, briefs)

    def plants_of_all(self, scenario: Scenario, problem: Problem) -> "ModbusPlants":
        _check_drivable(scenario)
        count = len(problem.names)
        if (last := max(self._map.listed, default=0)) >= count:
            raise InputError(
                f"{self.source} has a device for node {last}, but the scenario's nodes are 0 to "
                f"{count - 1}. Remove it, or name the scenario that the map is for."
            )
        return ModbusPlants(self._map, scenario, list(map(problem.brief, range(count))), count)


class ModbusPlants(DevicePlants):
    """Values that a device does not report are the scenario's, at the output that it does."""

    def __init__(
        self,
        devices: DeviceMap,
        scenario: Scenario,
        briefs: Sequence[Data],
        units: int | None = None,
    ) -> None:
        self._nodes: list[int] = [brief["node"] for brief in briefs]
        self._model = model = UnitModel(briefs, exact=True)
        self._caps = None if briefs[0]["co2_cap"] is None else [b["co2_cap"] for b in briefs]
        self._noise: float = briefs[0]["noise"]
        self._response: float = briefs[0]["response"]
        self._stood: dict[int, tuple[float, float]] = {}  # by row: when, and where
        self._ends = [model.meters(1, mw) for mw in (model.lower, model.upper)]
        self._units = []
        for row, node in enumerate(self._nodes):
            device, rated = devices.device(node), (model.lower[row].item(), model.upper[row].item())
            settle = scenario.network.period or USUAL_PERIOD
            plausible, loads = self._plausible(row, device), tuple(model.load_spans[row])
            self._units.append(DrivenUnit(device, rated, plausible, loads, settle, units))
        self._network = scenario.network
        self.domains = [
            Box([0.0], [1.0]) if variable else Box([unit.limits[0]], [unit.limits[1]])
            for unit, variable in zip(self._units, model.variable, strict=True)
        ]
        self.senses = ("==",) if self._caps is None else ("==", "<=")
        self.constraint_bounds = [brief["constraint_bound"] for brief in briefs]
        self._tapes = [b""] * len(briefs)
        self._closing = threading.Event()

    def measure(self, t: int, points: Floats, share: float) -> Floats:
        asked, foreseen = points[:, 0, 0].tolist(), self._model.available(t).tolist()
        causes = self._causes(self._each(partial(self._play, asked, foreseen), self._rows))
        readings = [unit.last or {"output": np.nan} for unit in self._units]
        usual = self._model.meters(t, np.array([reading["output"] for reading in readings]))
        values = np.empty((len(readings), 1, 2 + len(self.senses)))
        for row, reading in enumerate(readings):
            known = {name: each[row] for name, each in usual.items()} | reading
            reached, available = known["output"], self._available(row, foreseen[row])
            if self._model.variable[row]:
                calm = available <= CALM * self._model.upper[row]
                reached = asked[row] if calm else reached / available
            if self._noise and self._units[row].last:
                reached = self._steadied(row, asked[row], reached)
            over = [known["co2"] - share * self._caps[row]] if self._caps else []
            values[row, 0] = known["cost"], share * known["load"] - known["output"], *over, reached
            self._tapes[row] = struct.pack("<2d", known["load"], available)
        if causes:
            values[np.isin(self._nodes, list(causes))] = np.nan
            raise PlantsDown(causes, values)
        return values

    def tape(self, row: int) -> bytes:
        return self._tapes[row]

    def survey(self) -> Survey:
        faults = self._each(self._look, self._rows)
        readings = {}
        for node, unit in zip(self._nodes, self._units, strict=True):
            self._check_time(unit)
            if unit.last:
                told = (f"{k} {v:.6g} {next(iter(UNITS[k]))}" for k, v in unit.last.items())
                readings[node] = f"{unit.device}: {', '.join(told)}"
        absent = {self._nodes[row] for row, f in faults.items() if isinstance(f, Unconnected)}
        return Survey(readings, self._causes(faults), absent)

    def retry(self) -> dict[int, str]:
        self._closing.wait(RETRY_SECONDS)
        down = [row for row in self._rows if not self._units[row].last]
        return self._causes(self._each(lambda row: self._units[row].retry(), down))

    def close(self) -> None:
        self._closing.set()
        self._each(lambda row: self._units[row].close(), self._rows)

    @property
    def _rows(self) -> range:
        return range(len(self._units))

    def _play(self, asked: list[float], foreseen: list[float], row: int) -> None:
        unit = self._units[row]
        if not unit.last:
            unit.greet()
        self._check_time(unit)
        variable = self._model.variable[row]
        unit.send(asked[row] * (self._available(row, foreseen[row]) if variable else 1.0))
        if not self._closing.wait(unit.settle):
            unit.read()

    def _steadied(self, row: int, asked: float, read: float) -> float:
        """Where the unit should be by now, for as long as its meter's noise allows that.

        A noisy position would flatten the slopes that the learner finds.
        """
        now, settle = monotonic(), self._units[row].settle
        then, stood = self._stood.get(row, (now, read))
        steps = max(1.0, (now - then) / settle) if settle else 1.0
        expected: float = asked + (stood - asked) * (1 - self._response) ** steps
        position = expected if abs(read - expected) <= BLUR * self._noise * abs(expected) else read
        self._stood[row] = now, position
        return position

    def _look(self, row: int) -> None:
        try:
            self._units[row].greet()
        finally:
            self._units[row].hang_up()

    def _available(self, row: int, foreseen: float) -> float:
        unit = self._units[row]
        return max(0.0, min((unit.last or {}).get("available", foreseen), unit.limits[1]))

    def _each(self, act: Callable[[int], None], rows: Iterable[int]) -> dict[int, DeviceFault]:
        """All at once, so that a silent device holds up no other. Those that fail are down."""
        errors: dict[int, Exception] = {}

        def attempt(row: int) -> None:
            try:
                act(row)
            except Exception as error:
                errors[row], self._units[row].last = error, None

        rows = list(rows)
        threads = [threading.Thread(target=attempt, args=(row,), daemon=True) for row in rows[1:]]
        for thread in threads:
            thread.start()
        for row in rows[:1]:
            attempt(row)
        for thread in threads:
            thread.join()
        faults = {}
        for row, error in sorted(errors.items()):
            if not isinstance(error, DeviceFault):
                raise error
            faults[row] = error
        return faults

    def _causes(self, faults: dict[int, DeviceFault]) -> dict[int, str]:
        return {self._nodes[row]: f"{self._units[row].device} {f}" for row, f in faults.items()}

    def _plausible(self, row: int, device: Device) -> dict[str, Range]:
        model, keys = self._model, device.keys
        least = min(0.0, model.lower[row], keys.min_mw or 0.0)
        most = max(0.0, model.upper[row], keys.max_mw or 0.0)
        margin = (MARGIN + 6 * self._noise) * (most - least) or 1.0
        largest = {name: max(abs(end[name][row]) for end in self._ends) for name in ("cost", "co2")}
        # A unit that costs or emits nothing in the scenario may do so in life.
        cost = WILD * max(largest["cost"], 100 * (most - least), 1.0)
        load = WILD * max(np.abs(model.load_spans[row]).max(), most - least, 1e-3)
        co2 = WILD * max(largest["co2"], most - least, 1e-3)
        ranges = {"output": (least - margin, most + margin), "cost": (-cost, cost)}
        ranges |= {"load": (-load, load), "co2": (-co2, co2)}
        return ranges | ({"available": ranges["output"]} if model.variable[row] else {})

    def _check_time(self, unit: DrivenUnit) -> None:
        for name in ("skip_after", "plant_timeout"):
            if (seconds := getattr(self._network, name)) and seconds <= unit.settle:
                raise InputError(
                    f"A reading of {unit.device} takes {unit.settle:g} s, and network.{name} "
                    f"allows {seconds:g}. Raise that."
                )


def _check_drivable(scenario: Scenario) -> None:
    if check_servable(scenario).lines:
        raise InputError(
            "problem.lines cannot be used with --modbus: the flows need each bus's load at the "
            "time of the reading, which devices do not report. Set problem.lines = false."
        )
