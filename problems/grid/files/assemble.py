"""From a scenario's files to the plain data of a grid."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np

from dualcast.core.arrays import Floats
from dualcast.core.errors import BadKey, InputError, suggest
from dualcast.core.model.problem import Data
from dualcast.core.scenario.schema import Scenario
from dualcast.problems.grid.files.cases import case_names, find_case
from dualcast.problems.grid.files.linefile import read_tables
from dualcast.problems.grid.files.load.profiles import Profiles
from dualcast.problems.grid.files.matpower.acdata import NO_AC_DATA
from dualcast.problems.grid.files.matpower.case import READERS, read_case
from dualcast.problems.grid.files.wiring import with_load, with_series, with_units
from dualcast.problems.grid.lines.checks import unsolvable
from dualcast.problems.grid.model.curves import Curve, relaxed
from dualcast.problems.grid.model.generators import Generators
from dualcast.problems.grid.model.units import (
    WEATHER,
    Unit,
    UnitList,
    counted,
    into_nodes,
    of_types,
    with_maximums,
)
from dualcast.problems.grid.settings import GridSettings


def assemble(scenario: Scenario, scaled_over: int | None = None) -> Data:
    """`scaled_over` is as in `Profiles`."""
    settings = GridSettings.of(scenario)
    listed = _read(settings)
    profiles = Profiles(scenario, listed, scaled_over)
    load = profiles.load(listed.load)
    chosen = of_types(listed.units, settings.unit_types)
    available = profiles.availability(chosen)
    notes = [*listed.notes, *profiles.notes]
    if len(chosen) < len(listed.units):
        notes.append(f"unit_types keeps {len(chosen):,} of {len(listed.units):,} units.")
    peak = max(profiles.file_peak or 0, float(np.abs(load[:scaled_over]).max()))
    chosen = with_maximums(chosen, peak, notes)
    chosen = _with_known_weather(chosen, available, listed, settings, notes)
    chosen = _with_minimums_relaxed(chosen, available, settings, notes)
    if not any(unit.curve.upper > 0 for unit in chosen):
        raise InputError(f"{settings.units} leaves no unit that can generate. Check the maximums.")

    nodes = into_nodes(chosen, settings.group_by)
    units = [unit for _, members in nodes for unit in members]
    variable = [k for k, unit in enumerate(units) if unit.name in available]
    series = [np.minimum(available[units[k].name], units[k].curve.upper) for k in variable]
    return {
        "names": [name for name, _ in nodes],
        "unit_names": [[unit.name for unit in members] for _, members in nodes],
        "unit_fuels": [[unit.fuel for unit in members] for _, members in nodes],
        "markets": [zlib.crc32((unit.fuel or unit.name).casefold().encode()) for unit in units],
        **stack([unit.curve for unit in units])._asdict(),
        "has_co2": listed.has_co2,
        "variable": variable,
        "availability": np.array(series).reshape(len(variable), len(load)).T.copy(),
        "load": load,
        "file_peak": profiles.file_peak,
        "start": profiles.start.isoformat() if profiles.start else None,
        "step_hours": profiles.step / timedelta(hours=1) if profiles.step else None,
        "ramps": _ramps(units, settings, profiles.step, notes),
        "network": _network(listed, units, load, profiles.bus_loads, scenario, notes),
        "notes": notes,
        "unmodelled": listed.unmodelled,
        "understood": profiles.understood,
    }


def stack(curves: Sequence[Curve]) -> Generators:
    most = max(1, *(len(curve.curvatures) for curve in curves))
    segments = np.zeros((5, len(curves), most))
    for row, curve in enumerate(curves):
        for k, (a, b) in enumerate(pairwise(curve.points)):
            width, curvature = b.mw - a.mw, curve.curvatures[k]
            slope = (b.cost - a.cost) / width - curvature * width
            segments[:, row, k] = a.mw, width, slope, curvature, (b.co2 - a.co2) / width
    lower, cost, co2 = np.transpose([curve.points[0] for curve in curves]).astype(np.float64, "C")
    return Generators(
        lower, np.array([curve.upper for curve in curves], np.float64), cost, co2, *segments
    )


def _network(
    listed: UnitList,
    units: list[Unit],
    load: Floats,
    series: Mapping[int, Floats],
    scenario: Scenario,
    notes: list[str],
) -> Data | None:
    """A run that needs no network goes ahead without one that will not do."""
    settings, network = GridSettings.of(scenario), listed.network
    if network is None:
        return None
    try:
        if isinstance(network, InputError):
            raise network
        source = settings.buses or settings.units or ""
        network = with_series(network, series) if series else with_load(network, load, source)
        network = with_units(network, units)
        if why := unsolvable(network):
            file = settings.lines if isinstance(settings.lines, str) else settings.units
            raise InputError(f"{file}: {why}")
    except InputError as error:
        if (
            settings.lines
            or settings.is_ac
            or any(fault.kind == "line" for fault in scenario.faults)
        ):
            raise
        notes.append(f"The run has no flows, for want of a network. {error}")
        return None
    return network._asdict()


def _ramps(
    units: list[Unit], settings: GridSettings, step: timedelta | None, notes: list[str]
) -> Floats:
    """The share of its range that each unit can move in a round."""
    if settings.ramp is not True:
        return np.full(len(units), settings.ramp or 1.0)
    ranges = np.array([unit.curve.upper - unit.curve.lower for unit in units])
    free = [unit for unit, span in zip(units, ranges, strict=True) if span and not unit.ramp]
    if not any(unit.ramp for unit in units):
        complaint = f"is true, but {Path(settings.units or '').name} gives no ramp rates."
        mend = "Add a column 'ramp (MW/min)' or RAMP_AGC, or give a share of the range, as in 0.01."
        raise BadKey("problem.ramp", f"{complaint} {mend}")
    if free:
        notes.append(f"With no ramp rate given, there is no limit for {counted(free)}.")
    minutes = step / timedelta(minutes=settings.rounds_per_step) if step else 1.0
    notes.append(f"For the ramp rates, a round lasts {minutes:.3g} min.")
    moves = np.array([unit.ramp * minutes or np.inf for unit in units])
    shares: Floats = np.minimum(moves / np.where(ranges > 0, ranges, 1.0), 1.0)
    return shares


def _read(settings: GridSettings) -> UnitList:
    name = settings.units or ""
    path = Path(name) if Path(name).is_absolute() else find_case(name)
    if path is None:
        hint = suggest(name, case_names()) if case_names() else ""
        if not hint.startswith("Did"):
            hint = "Name a .m, .py or .csv file; the public cases come with the extra 'cases'."
        raise BadKey("problem.units", f"names '{name}', not a file or an installed case. {hint}")
    if path.suffix.lower() in READERS:
        for key, mend in (("lines", "Write true"), ("buses", "Remove this key")):
            if (table := getattr(settings, key)) and table is not True:
                complaint = f"names a table, but the case {path.name} has its own {key}."
                raise BadKey(f"problem.{key}", f"{complaint} {mend}.")
        listed = read_case(path, settings.group_by, bool(settings.lines), settings.is_ac)
    elif settings.is_ac:
        raise BadKey("problem.flow", f'is "ac", but {path.name} {NO_AC_DATA}')
    else:
        listed = read_tables(path, settings)
    if not listed.units:
        raise InputError(f"{path} has no unit in service. Set the status of some to 1.")
    if settings.co2_cap is not None and not listed.has_co2:
        mend = "Remove the cap, or list the units in a CSV file with a column co2, in t/MWh."
        raise BadKey("problem.co2_cap", f"is set, but {path.name} gives no CO₂ rates. {mend}")
    return listed


def _with_known_weather(
    units: list[Unit],
    available: Mapping[str, Floats],
    listed: UnitList,
    settings: GridSettings,
    notes: list[str],
) -> list[Unit]:
    """Wind and solar with no series keep their maximum, unless that is only a nameplate."""
    unknown = [unit for unit in units if unit.types & WEATHER and unit.name not in available]
    if not unknown:
        return units
    if not listed.nameplate_only:
        notes.append(f"With no availability given, the maximum holds for {counted(unknown)}.")
        return units
    if settings.unit_types and len(unknown) == len(units):
        complaint = f"has no column for {counted(unknown)}. Name a file of their MW by time."
        raise BadKey("problem.availability", complaint)
    notes.append(f"Wind and solar with no availability given are left out: {counted(unknown)}.")
    names = {unit.name for unit in unknown}
    return [unit for unit in units if unit.name not in names]


def _with_minimums_relaxed(
    units: list[Unit], available: Mapping[str, Floats], settings: GridSettings, notes: list[str]
) -> list[Unit]:
    if settings.relax_minimums:
        notes.append("Minimums are relaxed: each cost curve is its convex hull with the origin.")
        units = [replace(unit, curve=relaxed(unit.curve)) for unit in units]
    for unit in units:
        if unit.name in available and unit.curve.lower:
            why = f"'{unit.name}' has an availability and a minimum of {unit.curve.lower:g} MW"
            mend = "Make it 0, or set problem.relax_minimums = true"
            raise InputError(f"{settings.units}: {why}. {mend}.")
    return units
