"""A grid's keys under `[problem]`."""

from dataclasses import dataclass
from pathlib import Path

from dualcast.core.errors import BadKey
from dualcast.core.scenario.schema import ProblemSettings, key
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

    def idle_keys(self) -> dict[str, str]:
        keys = ("date_order",) if self.fuel_drift else ("date_order", "rounds_per_step")
        return {} if self.has_series else dict.fromkeys(keys, "a load or availability file")

    @property
    def has_series(self) -> bool:
        return isinstance(self.load, str) or bool(self.availability)

    @property
    def lags(self) -> bool:
        return self.response < 1 or bool(self.ramp)
