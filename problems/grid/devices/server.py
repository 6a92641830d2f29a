"""The emulator's units as Modbus TCP devices."""

import asyncio
import logging
import math
import signal
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import monotonic

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import SimData, SimDevice
from pymodbus.simulator.simcore import SimCore

from dualcast.core.model.problem import Problem
from dualcast.core.scenario.schema import Scenario
from dualcast.core.transport.address import BACKLOG, Address, address_of, is_loopback, listen
from dualcast.problems.grid.devices.emulator import EmulatedUnits
from dualcast.problems.grid.devices.registers import AVAILABLE, MARK, NAMEPLATE, STANDARD

SETPOINT = STANDARD["setpoint"]
REGISTERS = {**STANDARD, "available": AVAILABLE, **NAMEPLATE}
MEANINGS = {
    "setpoint": "set-point, MW; write both registers at once",
    "output": "output, MW",
    "cost": "cost, $/h",
    "load": "its share of the load, MW",
    "co2": "CO₂, t/h",
    "available": "the most that it can give now, MW",
    "least": "its least output, MW",
    "most": "its greatest output, MW",
    "period": "seconds between steps",
    "units": "the number of devices",
    "mark": f"always {MARK:g}",
}
TABLES = {3: "holding", 4: "input", 23: "holding"}  # by function code
TICK = 0.1  # seconds; so that the steps do not pile up while no client asks


class UnitRegisters(SimCore):
    """What pymodbus's server asks for each request."""

    def __init__(self, units: EmulatedUnits) -> None:
        super().__init__([])
        self._units = units

    async def async_getValues(
        self, device_id: int, func_code: int, address: int, count: int = 1
    ) -> list[int] | ExcCodes:
        if not 1 <= device_id <= self._units.count:
            return ExcCodes.GATEWAY_NO_RESPONSE
        if not (table := TABLES.get(func_code)):
            return ExcCodes.ILLEGAL_FUNCTION
        self._units.advance(monotonic())
        shown = self._units.shown(device_id - 1)
        listed = [(name, each) for name, each in REGISTERS.items() if each.table == table]
        if address + count > 2 * len(listed):
            return ExcCodes.ILLEGAL_ADDRESS
        asked = listed[: (address + count + 1) // 2]
        return [word for name, each in asked for word in each.encode(shown[name])][address:][:count]

    async def async_setValues(
        self, device_id: int, func_code: int, address: int, values: list[int] | list[bool]
    ) -> ExcCodes | None:
        if not 1 <= device_id <= self._units.count:
            return ExcCodes.GATEWAY_NO_RESPONSE
        if func_code not in (6, 16, 23):
            return ExcCodes.ILLEGAL_FUNCTION
        if (address, len(values)) != (SETPOINT.register, SETPOINT.words):
            return ExcCodes.ILLEGAL_ADDRESS
        if not math.isfinite(mw := SETPOINT.decode(values)):
            return ExcCodes.ILLEGAL_VALUE
        self._units.advance(now := monotonic())
        if self._units.tripped[device_id - 1]:
            return ExcCodes.DEVICE_FAILURE
        self._units.set(device_id - 1, mw, now)
        return None


async def emulate(
    scenario: Scenario,
    problem: Problem,
    bind: Address,
    fallback_after: float | None,
    say: Callable[[str], None],
) -> None:
    """Until SIGINT or SIGTERM."""
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # a client is told of its own mistakes
    loop, units = asyncio.get_running_loop(), EmulatedUnits(scenario, problem, fallback_after)
    listener = listen(bind, beyond_loopback=True)
    units.start(monotonic())
    server = ModbusTcpServer(SimDevice(1, SimData(0)))
    server.context = UnitRegisters(units)
    # Our own listener, as pymodbus does not tell why it cannot listen, nor on which port it does.
    server.call_create = partial(
        loop.create_server, server.handle_new_connection, sock=listener, backlog=BACKLOG
    )
    stopped = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        with suppress(NotImplementedError):  # on Windows
            loop.add_signal_handler(number, stopped.set)
    address = address_of(listener)
    await server.serve_forever(background=True)
    say(_describe(units, problem.names, address, fallback_after))
    while not stopped.is_set():
        await asyncio.sleep(TICK)
        units.advance(monotonic())
    server.close()


def _describe(
    units: EmulatedUnits, names: list[str], address: Address, fallback_after: float | None
) -> str:
    lines = ["Registers, each a float32 with the high word first, counted from 0:"]
    lines += [f"  {each!s:<10} {MEANINGS[name]}" for name, each in REGISTERS.items()]
    lines.append("Devices:")
    for node, name in enumerate(names):
        least, most = units.model.lower[node], units.model.upper[node]
        lines.append(f"  {node + 1:>3}  node {node}, {name}: {least:g} to {most:g} MW")
    if fallback_after:
        lines.append(f"A unit with no set-point for {fallback_after:g} s goes to its least output.")
    if is_loopback(address.host):
        lines.append("Modbus has no authentication. Only this machine can reach these devices.")
    else:
        lines.append(
            "Warning: Modbus has no authentication, so anyone on the network can set these units."
        )
    lines.append(f"Listening on {address} with a step every {units.period:g} s. Ctrl-C stops it.")
    return "\n".join(lines)
