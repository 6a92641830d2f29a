"""How PyYAML and tomli-w are asked to write a deployment's files."""

import re
import sys
from collections.abc import Mapping
from typing import Any

import tomli_w
import yaml

# PyYAML quotes only what it would misread itself. Go's readers also take y, 1e3 and 0o7 for values.
PLAIN = re.compile(r"(?![yYnN]$)[A-Za-z/][\w./-]*", re.ASCII)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True  # or an edit to one service would change others

    def text(self, text: str) -> yaml.Node:
        style = None if PLAIN.fullmatch(text) else '"'
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)

    def sequence(self, items: list[Any]) -> yaml.Node:
        flat = not any(isinstance(item, list | dict) for item in items)
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=flat)


_Dumper.add_representer(str, _Dumper.text)
_Dumper.add_representer(list, _Dumper.sequence)


def to_yaml(*documents: Mapping[str, Any]) -> str:
    return yaml.dump_all(
        documents, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=sys.maxsize
    )


def to_toml(scenario: Mapping[str, Any]) -> str:
    """Each fault is a [[faults]] table: tomli-w's inline list would forbid one added by hand."""
    table = _without_empty_lists(scenario)
    faults = [f"\n[[faults]]\n{tomli_w.dumps(fault)}" for fault in table.pop("faults", ())]
    return "".join([tomli_w.dumps(table), *faults])


def _without_empty_lists(value: Any) -> Any:
    """They are the defaults, and only clutter the file. Among the parameters they are values."""
    if isinstance(value, Mapping):
        kept = {key: item for key, item in value.items() if item != []}
        return {
            k: item if k == "parameters" else _without_empty_lists(item) for k, item in kept.items()
        }
    return list(map(_without_empty_lists, value)) if isinstance(value, list) else value
