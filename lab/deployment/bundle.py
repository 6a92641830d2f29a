"""A scenario with copies of all its files, so that it runs wherever its folder goes."""

import ast
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dualcast.core.errors import InputError
from dualcast.core.ids import share_out
from dualcast.core.scenario.convert import keys_with
from dualcast.core.scenario.loader import SECTIONS, as_written, find_installed
from dualcast.core.scenario.schema import Scenario
from dualcast.core.tables.sheetnames import split_sheet
from dualcast.core.usercode import is_held
from dualcast.lab.deployment.notation import to_toml

SCENARIO, CODE = "scenario.toml", "code"


@dataclass(frozen=True)
class Bundle:
    scenario: Scenario
    nodes: int
    shards: list[range]  # the nodes of each process
    files: dict[str, bytes]  # by path: the scenario, data/ for the broker, code/ for the nodes too
    code: dict[str, str]  # a node's options "plant" and "learner", where the scenario needs them
    modules: set[str]  # those that its code names or imports, and that must be installed

    @property
    def is_grouped(self) -> bool:
        return len(self.shards) < self.nodes

    @property
    def name(self) -> str:
        """A name that every engine takes."""
        plain = re.sub(r"[^a-z0-9]+", "-", self.scenario.name.lower())[:30].strip("-")
        return f"dualcast-{plain or 'run'}"

    def code_at(self, folder: str) -> dict[str, str]:
        """`code`, for a bundle that lies in this folder. An installed module has no folder."""
        return {
            option: f"{folder}/{reference}" if reference.startswith(f"{CODE}/") else reference
            for option, reference in self.code.items()
        }


def make_bundle(
    scenario: Scenario, nodes: int, includes: Sequence[Path] = (), processes: int | None = None
) -> Bundle:
    table, files = as_written(scenario), _Files()
    for section, settings in SECTIONS.items():
        values = table[section]
        for key in values.keys() & keys_with(settings, "path"):
            values[key] = files.add_data(key, values[key])
        for key in sorted(values.keys() & keys_with(settings, "code")):
            if is_held(values[key]):
                raise InputError(
                    f"{section}.{key} is given as a function, and a deployment takes code only "
                    "from files. Put it in one and name that, as in 'plants.py:make'."
                )
            values[key] = files.add_code(values[key])
    for index, fault in enumerate(table["faults"]):
        if "file" in fault:
            fault["file"] = files.add_data(f"faults-{index}", fault["file"])
    for path in includes:
        if not path.exists():
            raise InputError(f"There is no {path}. Correct --include.")
        files.add_beside_code(path.resolve())
    try:
        files.contents[SCENARIO] = to_toml(table).encode()
    except TypeError as error:
        raise InputError(
            f"problem.parameters cannot be written as TOML ({error}). "
            "Give lists in place of arrays, and leave out what is None."
        ) from None
    code = {"plant": table["problem"].get("factory")}
    if scenario.learner.is_own:
        code["learner"] = table["learner"]["kind"]
    return Bundle(
        scenario,
        nodes,
        share_out(nodes, processes),
        dict(sorted(files.contents.items())),
        {option: reference for option, reference in code.items() if reference},
        {name for name in files.modules if _top(name) not in sys.stdlib_module_names},
    )


class _Files:
    def __init__(self) -> None:
        self.contents: dict[str, bytes] = {}
        self.modules: set[str] = set()
        self._sources: dict[str, Path] = {}

    def add_data(self, key: str, value: Any) -> Any:
        """A folder for each key, so that files keep their names and cannot clash."""
        if isinstance(value, list):
            return [self.add_data(f"{key}-{index}", item) for index, item in enumerate(value)]
        if not isinstance(value, str):
            return value
        value, sheet = split_sheet(value)
        path = Path(value) if Path(value).is_file() else find_installed(value)
        if path is None:
            return value + sheet
        self._add(name := f"data/{key}/{path.name}", path)
        return name + sheet

    def add_code(self, reference: str) -> str:
        file, _, member = reference.rpartition(":")
        if not file.endswith(".py"):
            self.modules.update([file] if file else [])
            return reference
        path = Path(file)
        pending, seen = [path], {path}
        while pending:
            for module in _imported(pending.pop()):
                if not (near := _beside(path.parent, _top(module))):
                    self.modules.add(module)
                pending += near - seen
                seen |= near
        for source in seen:
            self._add(f"{CODE}/{source.relative_to(path.parent).as_posix()}", source)
        return f"{CODE}/{path.name}:{member}"

    def add_beside_code(self, path: Path) -> None:
        for file in filter(Path.is_file, [path, *path.rglob("*")]):
            if "__pycache__" not in file.parts:
                self._add(f"{CODE}/{file.relative_to(path.parent).as_posix()}", file)

    def _add(self, name: str, source: Path) -> None:
        try:
            content = source.read_bytes()
        except OSError as error:
            raise InputError(f"Cannot read {source}: {error.strerror}. Let this user.") from None
        first = self._sources.setdefault(name, source)
        if self.contents.setdefault(name, content) != content:
            raise InputError(f"{first} and {source} would both become {name}. Rename one.")


def _imported(file: Path) -> list[str]:
    """The modules that a file imports. Nothing is run."""
    try:
        tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError) as error:
        raise InputError(f"{file} cannot be read as Python: {error}. Mend it.") from None
    modules = []
    for statement in ast.walk(tree):
        if isinstance(statement, ast.Import):
            modules += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom) and statement.module and not statement.level:
            modules.append(statement.module)
    return modules


def _beside(folder: Path, name: str) -> set[Path]:
    """The files of a module or package in the folder."""
    return set(filter(Path.is_file, [folder / f"{name}.py", *(folder / name).rglob("*.py")]))


def _top(module: str) -> str:
    return module.partition(".")[0]
