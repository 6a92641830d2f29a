"""A grid's keys under `[problem]`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dualcast.core.errors import BadKey
from dualcast.core.scenario.schema import Fault, ProblemSettings, key
from dualcast.core.tables.sheetnames import WORKBOOKS
from dualcast.problems.grid.files.cases import case_names, find_case


@dataclass(frozen=True)
class GridSettings(ProblemSettings):
    units: str | None = key(None, path=True)
    unit_types: tuple[str, ...] = key(())
    group_by: str | None = key(None)
    relax_minimums: bool = key(False)
    load: float | str | None = key(None, path=True)
    load_columns: tuple[str, ...] = key(())
    load_peak: float | str | None = key(None)
    availability: tuple[str, ...] = key((), path=True)
    start: str | None = key(None)
    date_order: str | None = key(None, choices=("dmy", "mdy"))
    rounds_per_step: int = key(60, least=1)
    co2_cap: float | None = key(None, above=0)
    fuel_drift: float = key(0.0, least=0, most=0.5)
    noise: float = key(0.0, least=0, most=0.5)
    response: float = key(1.0, above=0, most=1)
    ramp: bool | float = key(False)
    resolution: float = key(0.0, least=0, most=0.1)
    lines: bool | str = key(False, path=True)
    buses: str | None = key(None, path=True)
    watch: tuple[int, ...] = key((), least=0)
    metering: str = key("shares", choices=("shares", "totals"))
    meter_node: int = key(0, least=0)
    flow: str = key("dc", choices=("dc", "ac"))

    implied_by = "units"
    suffixes = (".m", ".py", ".csv", ".tsv", ".txt", *WORKBOOKS)
    default_learner = "tracking"
    own_faults = ("line",)

    @staticmethod
    def find_installed(name: str) -> Path | None:
        return find_case(name)

    @staticmethod
    def installed_names() -> list[str]:
        return case_names()

    @staticmethod
    def how_to_install(name: str) -> str:
        if case_names() or not name.startswith(("case", "pglib")):
            return ""
        return "For the public cases, run pip install '.[cases]' in the project folder."

    @staticmethod
    def implied(table: Mapping[str, Any]) -> dict[str, Any]:
        return {
            "metering": "totals" if str(table.get("flow")).strip().lower() == "ac" else "shares"
        }

    @property
    def coupled_by(self) -> str:
        setting = 'problem.flow = "ac"' if self.is_ac else 'problem.metering = "totals"'
        return setting * self.has_meter

    @property
    def extras(self) -> tuple[str, ...]:
        return ("ac",) * self.is_ac

    @property
    def withheld(self) -> tuple[str, ...]:
        return ("load", "load_columns", "load_peak", "buses") if self.has_meter else ()

    def metered(self, constraints: int) -> tuple[bool, ...]:
        """All but the cap, which is no secret."""
        return tuple(self.has_meter and (j != 1 or not self.co2_cap) for j in range(constraints))

    def diverts(self, fault: Fault) -> bool:
        return self.has_meter and (fault.kind, fault.node) == ("meter", self.meter_node)

    def check(self) -> None:
        if not self.units:
            complaint = 'is missing. Name a case ("case118") or a file of units.'
            raise BadKey("problem.units", complaint)
        if not isinstance(self.ramp, bool) and not 0 < self.ramp <= 1:
            complaint = f"must be a share of the range, above 0 and at most 1, not {self.ramp:g}."
            raise BadKey("problem.ramp", f"{complaint} For the files' own rates, write true.")
        if self.watch and not self.lines:
            complaint = "needs line limits. Set problem.lines, or remove this key."
            raise BadKey("problem.watch", complaint)
        if self.is_ac and not self.has_meter:
            complaint = 'is "shares", but with flow = "ac" nobody knows the losses to share out.'
            raise BadKey("problem.metering", f'{complaint} Write "totals", or remove this key.')

    def idle_keys(self) -> dict[str, str]:
        keys = ("date_order",) if self.fuel_drift else ("date_order", "rounds_per_step")
        idle = {} if self.has_series else dict.fromkeys(keys, "a load or availability file")
        return idle if self.has_meter else idle | {"meter_node": 'problem.metering = "totals"'}

    @property
    def has_meter(self) -> bool:
        return self.metering == "totals"

    @property
    def is_ac(self) -> bool:
        return self.flow == "ac"

    @property
    def has_series(self) -> bool:
        return isinstance(self.load, str) or bool(self.availability)

    @property
    def lags(self) -> bool:
        return self.response < 1 or bool(self.ramp)
