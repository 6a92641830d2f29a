"""Bringing the delay faults' files into a scenario, so that nodes and replays need no file."""

from dataclasses import replace
from pathlib import Path

from dualcast.core.model.latencies import unpack_latencies
from dualcast.core.model.problem import Problem
from dualcast.core.scenario.schema import Scenario
from dualcast.core.tables.links.latencyfile import read_latencies


def with_latencies(scenario: Scenario, problem: Problem) -> Scenario:
    """What was noticed in the files joins the problem's notes."""
    faults = tuple(
        replace(fault, latencies=read_latencies(Path(fault.file), problem.names))
        if fault.file
        else fault
        for fault in scenario.faults
    )
    scenario = replace(scenario, faults=faults)
    if notes := latency_notes(scenario):
        problem.notes = [*problem.notes, *notes]
    return scenario


def latency_notes(scenario: Scenario) -> list[str]:
    packed = (fault.latencies for fault in scenario.faults if fault.latencies)
    return [note for each in packed for note in unpack_latencies(each).notes]
