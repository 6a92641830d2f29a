"""The cells of a sweep: which there are, what identifies one, and running it."""

import hashlib
import itertools
import json
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from dualcast.core.errors import InputError
from dualcast.core.outcome import Watcher
from dualcast.core.packing import pack
from dualcast.core.scenario.convert import keys_with, to_table
from dualcast.core.scenario.loader import SECTIONS, Source, is_parameter, load_scenario
from dualcast.core.scenario.schema import Scenario
from dualcast.core.usercode import is_held, name_of
from dualcast.lab.local.parcel import function_digest
from dualcast.lab.prepare import prepare
from dualcast.lab.results.run import score
from dualcast.lab.simulated.simulate import simulate
from dualcast.lab.study.workers import Tick

Summary = dict[str, Any]  # a run's summary, or else "status" and "error"
MOST_CELLS = 100_000


@dataclass(frozen=True)
class Cell:
    places: tuple[int, ...]  # of its value among those of each varied key
    scenario: Scenario | None  # None if its values do not go together
    refusal: str = ""
    key: str = ""  # a digest of the scenario, and of the files and functions that it names


def check_varied(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    varied = {}
    for key, values in vary.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"Give the values of {key} as a list, not {values!r}.")
        unwrapped = np.generic if is_parameter(key) else np.generic | np.ndarray
        given = itertools.islice(values, MOST_CELLS + 1)
        plain = [v.tolist() if isinstance(v, unwrapped) else v for v in given]
        if len(plain) > MOST_CELLS:
            raise InputError(f"{key} has more values than the limit of {MOST_CELLS:,} cells.")
        if not plain:
            raise InputError(f"{key} has no values. Give some, as in {key}=a,b,c.")
        varied[key] = _distinct(plain)
    return varied


def make_cells(
    source: Source, overrides: Mapping[str, Any], varied: Mapping[str, list[Any]], seeds: int
) -> list[Cell]:
    """Every combination, with each seed. A value that fits in no combination is a mistake."""
    cells, digest, code_digest = [], cache(_file_digest), cache(function_digest)
    for places in itertools.product(*(range(len(values)) for values in varied.values())):
        chosen = {key: varied[key][place] for key, place in zip(varied, places, strict=True)}
        try:
            first = load_scenario(source, {**overrides, **chosen})
        except InputError as error:
            cells.append(Cell(places, None, str(error).removeprefix("--set: ")))
            continue
        files = [digest(name) for name in _files(first)]
        last = load_scenario(first, {"seed": first.seed + seeds - 1})  # which checks that seed
        table = _lasting_table(last, code_digest)
        for seed in range(first.seed, first.seed + seeds):
            key = fingerprint([table | {"seed": seed}, files])
            cells.append(Cell(places, replace(last, seed=seed), key=key))
    fitting = {pair for cell in cells if cell.scenario for pair in enumerate(cell.places)}
    for cell in cells:
        if not fitting.issuperset(enumerate(cell.places)):
            raise InputError(cell.refusal)
    return cells


def run_cell(scenario: Scenario, scratch: str, tick: Tick) -> Summary:
    with tempfile.TemporaryDirectory(dir=scratch) as own:
        folder, outcome = simulate(prepare(scenario), Path(own, "run"), Watcher())
        outcome.check()
        return score(folder).summary


def failure(error: object) -> Summary:
    return {"status": "invalid" if isinstance(error, InputError) else "failed", "error": str(error)}


def fingerprint(content: object) -> str:
    text = json.dumps(content, sort_keys=True, default=_lasting_text)
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def held_functions(scenario: Scenario) -> dict[str, str]:
    """The references of the problem's functions that were given as themselves, by key."""
    settings = scenario.problem
    references = {key: getattr(settings, key) for key in keys_with(type(settings), "function")}
    return {key: reference for key, reference in references.items() if is_held(reference)}


def _lasting_table(scenario: Scenario, digest: Callable[[str], str]) -> dict[str, Any]:
    """A function is known by its content, as its reference tells nothing of that."""
    table = to_table(scenario)
    problem = table["problem"]
    problem |= {key: digest(reference) for key, reference in held_functions(scenario).items()}
    if "parameters" in problem:  # as text, arrays are cut short and tables lose their order
        problem["parameters"] = hashlib.sha256(pack(problem["parameters"])).hexdigest()
    return table


def _lasting_text(value: Any) -> str:
    return name_of(value) if callable(value) else str(value)


def _distinct(values: list[Any]) -> list[Any]:
    if all(isinstance(value, int | float | str) for value in values):
        return list(dict.fromkeys(values))
    return [v for place, v in enumerate(values) if not any(_same(v, w) for w in values[:place])]


def _same(one: Any, other: Any) -> bool:
    """As ==, which arrays do not answer with yes or no."""
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return type(one) is type(other) and np.array_equal(one, other)
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    return (one == other) is True


def _files(scenario: Scenario) -> list[str]:
    names = [fault.file for fault in scenario.faults if fault.file]
    for section, cls in SECTIONS.items():
        settings = getattr(scenario, section)
        for key in keys_with(cls, "path"):
            value = getattr(settings, key, None)
            names += value if isinstance(value, tuple) else [str(value)]
        names += [str(getattr(settings, key)).rpartition(":")[0] for key in keys_with(cls, "code")]
    return [name for name in names if os.path.isabs(name)]


def _file_digest(name: str) -> str:
    try:
        with open(name, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return ""  # the cell will say what is wrong
