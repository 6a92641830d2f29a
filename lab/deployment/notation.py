"""Writing YAML and TOML, in which any text stays text."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

PLAIN = re.compile(r"[A-Za-z/][\w./-]*", re.ASCII)
YAML_WORDS = {"y", "n", "yes", "no", "on", "off", "true", "false", "null"}
WIDTH = 80


def quoted(text: str) -> str:
    """A string in the double-quoted form that YAML and TOML share."""

    def escaped(character: str) -> str:
        if character in '"\\':
            return f"\\{character}"
        return character if character.isprintable() else f"\\U{ord(character):08x}"

    return f'"{"".join(map(escaped, text))}"'


def to_yaml(*documents: Mapping[str, Any]) -> str:
    return "---\n".join("".join(f"{line}\n" for line in _block(each)) for each in documents)


def to_toml(table: Mapping[str, Any]) -> str:
    """For a scenario: plain keys, then tables, then lists of tables."""
    lines = _assignments(table)
    for name, value in table.items():
        if isinstance(value, dict):
            lines += ["", f"[{name}]", *_assignments(value)]
        elif _is_tables(value):
            for each in value:
                lines += ["", f"[[{name}]]", *_assignments(each)]
    return "\n".join([*lines, ""])


def _block(value: Any) -> Iterator[str]:
    if isinstance(value, list):
        for item in value:
            first, *rest = _block(item)
            yield f"- {first}"
            yield from (f"  {line}" for line in rest)
    elif isinstance(value, Mapping):
        for key, item in value.items():
            if (line := _one_line(item)) is not None:
                yield f"{_scalar(key)}: {line}"
            else:
                yield f"{_scalar(key)}:"
                yield from (f"  {line}" for line in _block(item))
    else:
        yield _scalar(value)


def _one_line(value: Any) -> str | None:
    if isinstance(value, Mapping):
        return None if value else "{}"
    if not isinstance(value, list):
        return _scalar(value)
    if any(isinstance(item, list | Mapping) for item in value):
        return None
    line = f"[{', '.join(map(_scalar, value))}]"
    return line if len(line) <= WIDTH else None


def _scalar(value: Any) -> str:
    if not isinstance(value, str):
        return json.dumps(value)
    return value if PLAIN.fullmatch(value) and value.lower() not in YAML_WORDS else quoted(value)


def _is_tables(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(item, dict) for item in value)


def _assignments(table: Mapping[str, Any]) -> list[str]:
    return [
        f"{key} = {_toml_value(value)}"
        for key, value in table.items()
        if not (isinstance(value, dict) or _is_tables(value) or value == [])
    ]


def _toml_value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_toml_value, value))}]"
    return quoted(value) if isinstance(value, str) else json.dumps(value)
