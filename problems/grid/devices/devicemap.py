"""The TOML file that describes a user's own devices."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from dualcast.core.errors import BadKey, InputError, suggest
from dualcast.core.scenario.convert import from_table
from dualcast.core.scenario.schema import key
from dualcast.core.tables.text import read_text
from dualcast.core.transport.address import Address, parse_address, parse_destination
from dualcast.problems.grid.devices.registers import MOST_DEVICES, ORDERS, STANDARD, UNITS, Register

LARGEST_FILE = 16 << 20
MODBUS_PORT = 502


@dataclass(frozen=True)
class DeviceKeys:
    """A device's keys, but for its registers."""

    node: int = key(-1, least=0)
    address: str = key("")
    id: int = key(1, least=0, most=255)
    min_mw: float | None = key(None)
    max_mw: float | None = key(None)
    fallback_mw: float | None = key(None)
    timeout: float = key(2.0, above=0, most=60)
    settle: float | None = key(None, least=0, most=1e6)
    word_order: str = key("big", choices=ORDERS)


@dataclass(frozen=True)
class Device:
    keys: DeviceKeys
    address: Address
    registers: Mapping[str, Register]
    emulated: bool = False  # whether to look for the emulator's nameplate

    def __str__(self) -> str:
        return f"device {self.keys.id} at {self.address}"


@dataclass(frozen=True)
class DeviceMap:
    source: str
    listed: Mapping[int, Device] = field(default_factory=dict)
    emulator: Address | None = None  # for the nodes that are not listed

    def device(self, node: int) -> Device:
        if node in self.listed:
            return self.listed[node]
        if not self.emulator:
            raise InputError(
                f"{self.source} has no device for node {node}. Add a [[devices]] table with "
                f'node = {node}, or emulator = "HOST:PORT" at the top for all that are not listed.'
            )
        if node >= MOST_DEVICES:
            raise InputError(
                f"Node {node} would be device {node + 1} of {self.emulator}, but Modbus ids end at "
                f"{MOST_DEVICES}. Use fewer units, or a map that spreads them over several servers."
            )
        return Device(DeviceKeys(node, id=node + 1), self.emulator, STANDARD, emulated=True)


def read_map(source: str) -> DeviceMap:
    """From the emulator's HOST:PORT, or a file."""
    path = Path(source).expanduser()
    if not path.is_file() and path.suffix != ".toml" and (":" in source or source.isdigit()):
        address = parse_destination(source, "--modbus")
        return DeviceMap(str(address), emulator=address)
    if not path.is_file():
        raise InputError(
            f"--modbus is '{source}', and there is no such file. "
            "Give a TOML map of your devices, or the emulator's HOST:PORT."
        )
    try:
        return _from_table(tomllib.loads(read_text(path, LARGEST_FILE)), str(path.absolute()))
    except (tomllib.TOMLDecodeError, BadKey) as error:
        raise InputError(f"{path}: {error}") from None


def _from_table(table: dict[str, Any], source: str) -> DeviceMap:
    entries, emulator = table.pop("devices", None), table.pop("emulator", None)
    _check_names(table, "", "devices", "emulator")
    if not entries or not isinstance(entries, list) or {type(each) for each in entries} != {dict}:
        raise BadKey("devices", "must list the devices. Begin each with the line [[devices]].")
    from_table(DeviceKeys, {name: value for name, value in table.items() if name not in UNITS})
    listed: dict[int, Device] = {}
    driven: dict[tuple[Address, int, int], int] = {}
    for index, entry in enumerate(entries):
        where = f"devices.{index}"
        _check_names(entry, f"{where}.")
        device = _device({"node": index} | table, entry, where)
        node, setpoint = device.keys.node, device.registers["setpoint"]
        if listed.setdefault(node, device) is not device:
            raise BadKey(f"{where}.node", f"is {node}, which has a device already.")
        for word in range(setpoint.register, setpoint.register + setpoint.words):
            if (other := driven.setdefault((device.address, device.keys.id, word), node)) != node:
                complaint = f"has the same set-point as node {other}: {setpoint} of {device}."
                raise BadKey(where, f"{complaint} Give it its own id, address or register.")
    return DeviceMap(source, listed, _address(str(emulator), "emulator") if emulator else None)


def _check_names(table: Mapping[str, Any], where: str, *others: str) -> None:
    known = [*DeviceKeys.__dataclass_fields__, *UNITS, *others]
    for name in table:
        if name not in known:
            raise BadKey(f"{where}{name}", f"is not a known key. {suggest(name, known)}")


def _device(defaults: Mapping[str, Any], entry: Mapping[str, Any], where: str) -> Device:
    merged = {**defaults, **entry}
    keys = from_table(DeviceKeys, {k: v for k, v in merged.items() if k not in UNITS}, where)
    if not keys.address:
        raise BadKey(f"{where}.address", 'is missing. Give one such as "10.0.0.5:502".')
    if keys.min_mw is not None and keys.max_mw is not None and keys.min_mw > keys.max_mw:
        raise BadKey(f"{where}.min_mw", f"is above max_mw, which is {keys.max_mw:g}.")
    registers = {
        name: _register(name, merged[name], defaults.get(name), keys, f"{where}.{name}")
        for name in UNITS
        if name in merged
    } or {name: replace(each, word_order=keys.word_order) for name, each in STANDARD.items()}
    for name in ("setpoint", "output"):
        if name not in registers:
            raise BadKey(f"{where}.{name}", f"is missing. Write {name} = {{ register = 0 }}.")
    return Device(keys, _address(keys.address, f"{where}.address"), registers)


def _register(name: str, given: Any, default: Any, keys: DeviceKeys, where: str) -> Register:
    if not isinstance(given, dict):
        raise BadKey(where, 'must be a table, such as { register = 0, type = "int16" }.')
    written, units = name == "setpoint", UNITS[name]
    usual = {"word_order": keys.word_order, "table": "holding" if written else "input"}
    usual |= {"unit": next(iter(units)), **(default if isinstance(default, dict) else {})}
    register = from_table(Register, usual | given, where)
    if register.register < 0:
        raise BadKey(f"{where}.register", "is missing. Give its address, counted from 0.")
    if register.register + register.words > 65536:
        raise BadKey(f"{where}.register", f"leaves no room for a {register.type}.")
    if register.unit not in units:
        raise BadKey(f"{where}.unit", f"must be {' or '.join(units)}, not '{register.unit}'.")
    if abs(register.scale) < 1e-12:
        raise BadKey(f"{where}.scale", "cannot be 0. Give what one count is worth.")
    if written and register.table != "holding":
        raise BadKey(f"{where}.table", 'must be "holding": input registers cannot be written.')
    if register.function not in (None, *[16] * written, *[6] * (written and register.words == 1)):
        raise BadKey(f"{where}.function", "is for the set-point: 16, or 6 if it has 16 bits.")
    return register


def _address(text: str, where: str) -> Address:
    try:
        address = parse_address(text, "It", port_needed=False)
    except InputError as error:
        raise BadKey(where, f"will not do. {error}") from None
    if not address.host or address.is_wildcard:
        raise BadKey(where, f"is '{text}', which cannot be dialled. Name the device's host.")
    return Address(address.host, address.port or MODBUS_PORT)
