"""Turning plain tables into the schema's dataclasses and back, checking each value."""

import dataclasses
import datetime
import math
import operator
import os
import re
import sys
import types
import typing
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from dualcast.core.errors import BadKey, suggest
from dualcast.core.scenario.parameters import Parameters
from dualcast.core.usercode import hold, keep_alive

T = TypeVar("T")
WANTED = {int: "a whole number", float: "a number", str: "text in quotes", bool: "true or false"}


def from_table(cls: type[T], table: Any, where: str = "") -> T:
    if not isinstance(table, Mapping):
        raise BadKey(
            where,
            f"must be a table of keys, not {table!r}. "
            f"Write it as [{where}], or set one key, such as {where}.kind.",
        )
    chosen = _variant(cls, table, where)
    fields, values = _fields(chosen), {}
    for name, value in table.items():
        key = f"{where}.{name}" if where else str(name)
        if name not in fields and name not in _every_field(cls):
            raise BadKey(key, f"is not a known key. {_suggest_key(cls, str(name))}")
        if value is not None and name in fields:
            values[name] = _convert(value, *fields[name], key)
    for name in (name for name, value in table.items() if value is not None):
        kinds = (fields.get(name) or _every_field(cls)[name])[1].get("kinds")
        if kinds and values.get("kind") and values["kind"] not in kinds:
            complaint = f"does not apply to kind '{values['kind']}', only to {', '.join(kinds)}."
            raise BadKey(f"{where}.{name}", f"{complaint} Remove it.")
    return chosen(**values)


def to_table(settings: Any) -> dict[str, Any]:
    """Every key that applies, defaults too, so that a later default cannot change an old run."""
    table: dict[str, Any] = {}
    for name, (_, rules) in _fields(type(settings)).items():
        value = getattr(settings, name)
        if value is not None and ("kinds" not in rules or settings.kind in rules["kinds"]):
            table[name] = _plain(value)
    return table


def keys_with(cls: type, rule: str) -> list[str]:
    return [name for name, (_, rules) in _every_field(cls).items() if rule in rules]


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return to_table(value)
    if isinstance(value, Parameters):
        return dict(value)
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _fields(cls: Any) -> dict[str, tuple[Any, Mapping[str, Any]]]:
    return {field.name: (field.type, field.metadata) for field in dataclasses.fields(cls)}


def _variant(cls: type[T], table: Mapping[str, Any], where: str) -> type[T]:
    """The class that holds the table's keys, where that depends on its kind."""
    chosen = cls
    if (variant := getattr(cls, "variant", None)) and table.get("kind") is not None:
        chosen = variant(_convert(table["kind"], *_fields(cls)["kind"], f"{where}.kind"))
    return chosen


def _every_field(cls: Any) -> dict[str, tuple[Any, Mapping[str, Any]]]:
    """Those of each variant too, under a rule that lists their kinds. This imports them all."""
    fields = _fields(cls)
    for kind, variant in cls.variants().items() if hasattr(cls, "variants") else ():
        for name, (hint, rules) in _fields(variant).items():
            others = fields[name][1] if name in fields else {}
            fields[name] = hint, {**others, **rules, "kinds": (*others.get("kinds", ()), kind)}
    return fields


def _suggest_key(cls: Any, name: str) -> str:
    for section, (kind, _) in _fields(cls).items():
        if dataclasses.is_dataclass(kind) and name in _every_field(kind):
            return f"Did you mean '{section}.{name}'?"
    written = (key for key, (kind, _) in _every_field(cls).items() if kind != bytes | None)
    return suggest(name, written)


def _convert(value: Any, kind: Any, rules: Mapping[str, Any], key: str) -> Any:
    if Parameters in typing.get_args(kind):
        return Parameters(value, key)
    if bytes in typing.get_args(kind):
        if not isinstance(value, bytes):
            raise BadKey(key, "is filled in from a file. Name that with the key 'file'.")
        return value
    if "function" in rules and callable(value):
        return hold(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(kind, type) and dataclasses.is_dataclass(kind):
        return from_table(kind, value, key)
    if typing.get_origin(kind) is tuple:
        item = typing.get_args(kind)[0]
        if dataclasses.is_dataclass(item) and not isinstance(value, list | tuple):
            raise BadKey(key, f"must be a list of tables. Write each as [[{key}]].")
        items = value if isinstance(value, list | tuple | range) else [value]
        return tuple(_convert(each, item, rules, f"{key}.{i}") for i, each in enumerate(items))
    options = typing.get_args(kind) if isinstance(kind, types.UnionType) else (kind,)
    for option in options:
        converted = _scalar(value, option)
        if converted is not None:
            return _obeying(converted, rules, key)
    if str in options and type(value) is int and not rules.keys() & {"choices", "path", "code"}:
        return str(value)  # a name such as the column 1
    wanted = " or ".join(WANTED[option] for option in options if option in WANTED)
    wanted += " or a function" * ("function" in rules)
    quoted = isinstance(value, str) and re.fullmatch(r"-?[\d.]+|true|false", value)
    raise BadKey(key, f"must be {wanted}, not {value!r}.{' Remove the quotes.' if quoted else ''}")


def _scalar(value: Any, kind: type) -> Any:
    if isinstance(value, bool):
        return value if kind is bool else None
    if isinstance(value, int | float) and abs(value) <= sys.float_info.max:
        if kind is float:
            return float(value)
        return math.floor(value) if kind is int and value == math.floor(value) else None
    if kind is str and isinstance(value, datetime.date):
        return value.isoformat()
    return os.fspath(value) if kind is str and isinstance(value, str | os.PathLike) else None


def _obeying(value: Any, rules: Mapping[str, Any], key: str) -> Any:
    if isinstance(value, str):
        if "code" in rules and ":" in value:
            return keep_alive(value)
        if "code" in rules and (value.endswith(".py") or "choices" not in rules):
            raise BadKey(key, f"must name a file and something in it, as in '{value}:name'.")
        if "choices" in rules:
            if value.strip().lower() not in rules["choices"]:
                raise BadKey(key, f"cannot be '{value}'. {suggest(value, rules['choices'])}")
            return value.strip().lower()
        return value
    for rule, words, holds in (
        ("least", "at least", operator.ge),
        ("most", "at most", operator.le),
        ("above", "above", operator.gt),
        ("below", "below", operator.lt),
    ):
        if rule in rules and not holds(value, rules[rule]):
            raise BadKey(key, f"must be {words} {rules[rule]:,}, not {value!r}.")
    return value
