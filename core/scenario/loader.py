"""From what a user names (a file, an example, a case, a dict) to a checked scenario."""

import os
from collections.abc import Iterable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from dualcast.core.errors import BadKey, InputError, suggest
from dualcast.core.scenario import rules
from dualcast.core.scenario.convert import from_table, keys_with, to_table
from dualcast.core.scenario.parameters import PARAMETERS
from dualcast.core.scenario.schema import (
    Fault,
    LearnerSettings,
    ProblemSettings,
    Scenario,
    TopologySettings,
)
from dualcast.core.scenario.syntax import (
    MOST_NESTING,
    MOST_PARTS,
    TOO_DEEP,
    TOO_LONG,
    PastLimit,
    explain_syntax,
    line_of,
    normal_key,
    parse_toml,
)
from dualcast.core.tables.sheetnames import split_sheet
from dualcast.core.tables.text import read_text

Source = str | Path | Mapping[str, Any] | Scenario
EXAMPLES = ("demo", "paper", "congestion", "latency", "adversary", "feeder", "microgrid")
SECTIONS = {"problem": ProblemSettings, "learner": LearnerSettings, "topology": TopologySettings}
MAX_BYTES = 1 << 20


def load_scenario(source: Source, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario, and lay `overrides` (dotted key: value) over it."""
    overrides = {_spelling(key): value for key, value in (overrides or {}).items()}
    if any(key.count(".") >= MOST_PARTS for key in overrides):
        raise InputError(f"--set: {TOO_LONG}")
    table, path, _ = _read(source)
    try:
        folders = [path.parent] if path else [Path.cwd()]
        _anchor_paths(table, folders)
        _make_way(table, overrides)
        for key, value in overrides.items():
            put = _put_parameter if is_parameter(key) else _put
            put(table, key, _tidy(value, at=key))
        _anchor_paths(table, [Path.cwd(), *folders])
        rules.fill_defaults(table)
        scenario = from_table(Scenario, table)
        rules.check(scenario, table)
    except BadKey as error:
        if any(
            f"{error.key}.".startswith(f"{key}.") or key.startswith(f"{error.key}.")
            for key in overrides
        ):
            raise InputError(f"--set: {error}") from None
        raise located(error, source) from None
    return scenario


def located(error: BadKey, source: Source) -> InputError:
    """The error again, with the file and line of its key."""
    _, path, text = _read(source)
    if path is None:
        return InputError(f"The scenario's {error}")
    line = line_of(error.key, text)
    return InputError(f"{source}{f', line {line}' if line else ''}: {error}")


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"'{assignment}' is not key=value. Write it as in rounds=500.")
        overrides[key.strip()] = parse_value(text)
    return overrides


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that words need no quotes."""
    try:
        return parse_toml(f"value = {text}")["value"]
    except PastLimit as error:
        if text.lstrip().startswith(("[", "{")):
            raise InputError(f"In the value `{text[:20]}...`, {error}") from None
        return text.strip()
    except ValueError:
        return text.strip()


def find_installed(name: str) -> Path | None:
    """The file of an installed case, of whichever problem knows the name."""
    found = (variant.find_installed(name) for variant in ProblemSettings.variants().values())
    return next(filter(None, found), None)


def example_path(name: str) -> Path:
    return Path(str(resources.files("dualcast.examples") / name))


def as_written(scenario: Scenario) -> dict[str, Any]:
    """The scenario as a user would give it: naming its files, without what was read from them."""
    table = to_table(scenario)
    for fault in table["faults"]:
        fault.pop("latencies", None)
    return table


def _read(source: Source) -> tuple[dict[str, Any], Path | None, str]:
    if isinstance(source, Scenario):
        table = as_written(source)
        for key, default in source.problem.implied({}).items():  # so that an override can imply it
            if table["problem"][key] == default:
                del table["problem"][key]
        return table, None, ""
    if isinstance(source, Mapping):
        return _tidy(source), None, ""
    path = Path(os.path.expanduser(source)).absolute()
    variants = ProblemSettings.variants().values()
    file = Path(split_sheet(path)[0])
    if not os.path.isfile(file):
        if str(source) in EXAMPLES:
            path = example_path(f"{source}.toml")
        elif owner := next((v for v in variants if v.find_installed(str(source))), None):
            return {"name": path.stem, "problem": {owner.implied_by: str(source)}}, None, ""
        else:
            raise InputError(_not_found(str(source)))
    for variant in variants:
        if file.suffix.lower() in variant.suffixes and not file.stem.endswith(".toml"):
            return {"name": file.stem, "problem": {variant.implied_by: str(path)}}, None, ""
    text = read_text(path, MAX_BYTES)
    try:
        table = parse_toml(text)
    except PastLimit as error:
        raise InputError(f"{source}, line {error.line}: {error}") from None
    except ValueError as error:
        raise InputError(explain_syntax(str(source), text, error)) from None
    return {"name": path.stem, **_tidy(table, str(source))}, path, text


def _not_found(name: str) -> str:
    if os.path.isdir(name):
        return f"'{name}' is a folder. Name the scenario file in it."
    message = f"'{name}' is not a file, a bundled example or an installed case."
    cases = []
    for variant in ProblemSettings.variants().values():
        if advice := variant.how_to_install(name):
            return f"{message} {advice}"
        cases += variant.installed_names()
    hint = suggest(name, [*EXAMPLES, *(file.name for file in Path().glob("*.toml")), *cases])
    if hint.startswith("Did"):
        return f"{message} {hint}"
    return f"{message} Try 'demo', or write a scenario with `dualcast init`."


def is_parameter(key: str) -> bool:
    """Whether a dotted key is the table of the user's own values, or lies in it."""
    return f"{normal_key(key)}.".startswith(f"{PARAMETERS}.")


def _spelling(key: str) -> str:
    """The names of the user's own values stay as they are written."""
    return PARAMETERS + key.strip()[len(PARAMETERS) :] if is_parameter(key) else normal_key(key)


def _tidy(value: Any, where: str = "The scenario", at: str = "", depth: int = 0) -> Any:
    """A deep copy with the keys in their one spelling. `at` is the value's dotted key."""
    if is_parameter(at):
        return value
    if depth > MOST_NESTING:
        raise InputError(f"{where}: {TOO_DEEP}")
    if isinstance(value, int) and value.bit_length() > 1024:  # too long even to print
        raise InputError(f"{where}: the number under {at[:60]} is out of all range. Check it.")
    if isinstance(value, Mapping):
        tidied = {
            normal_key(key): _tidy(
                item, where, f"{at}.{normal_key(key)}".lstrip(".")[:200], depth + 1
            )
            for key, item in value.items()
        }
        if len(tidied) < len(value):
            raise InputError(f"{where} has one of {list(value)} in two spellings. Keep one.")
        return tidied
    if isinstance(value, list | tuple):
        return [_tidy(item, where, at, depth + 1) for item in value]
    return value


def _make_way(table: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    """An override that chooses the graph replaces the file's choice; --set cannot remove a key."""
    topology = table.get("topology")
    if isinstance(topology, dict):
        if "topology.file" in overrides:
            topology.pop("kind", None)
        elif str(overrides.get("topology.kind", "file")).lower() != "file":
            topology.pop("file", None)


def _put(table: Any, key: str, value: Any) -> None:
    *parents, last = key.split(".")
    for part in parents:
        if isinstance(table, list) and part.isdigit() and int(part) <= len(table):
            if int(part) == len(table):
                table.append({})
            table = table[int(part)]
        elif isinstance(table, dict):
            table = table.setdefault(part, [] if part == "faults" else {})
        else:
            table = None
    if not isinstance(table, dict):
        raise BadKey(key, "names no key. Faults count from 0, as in faults.0.probability=0.1.")
    table[last] = value


def _put_parameter(table: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = key.split(".")
    for part in parents:
        inner = table.get(part)
        if not isinstance(inner, Mapping | None):
            raise BadKey(key, f"names no key, as '{part}' is not a table. Set it as a whole.")
        table[part] = dict(inner or {})  # a copy, as it may be the caller's own
        table = table[part]
    table[last] = value


def _anchor_paths(table: dict[str, Any], folders: list[Path]) -> None:
    """Make paths absolute, against the first folder that has the file."""

    def anchor(name: str) -> str:
        name, sheet = split_sheet(name)
        spellings = [os.path.expanduser(name), name.replace("\\", "/")]  # as typed on Windows
        candidates = [folder / spelling for folder in folders for spelling in spellings]
        found = next(filter(os.path.isfile, candidates), None)
        if found is None and (not Path(name).suffix or find_installed(name)):
            return name  # a case or a module
        return f"{found or candidates[0]}{sheet}"

    def anchor_code(name: str) -> str:
        file, colon, member = name.rpartition(":")
        return f"{anchor(file)}:{member}" if colon and file.endswith(".py") else name

    faults = table.get("faults")
    tables: list[tuple[Any, type]] = [(table.get(name), cls) for name, cls in SECTIONS.items()]
    tables += [(fault, Fault) for fault in faults] if isinstance(faults, list) else []
    for values, settings in tables:
        if not isinstance(values, dict):
            continue
        for rule, resolve in (("path", anchor), ("code", anchor_code)):
            for key in keys_with(settings, rule):
                value = values.get(key)
                if isinstance(value, str | Path):
                    values[key] = resolve(str(value))
                elif isinstance(value, list):
                    values[key] = [resolve(str(item)) for item in value]
