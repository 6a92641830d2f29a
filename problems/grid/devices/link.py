"""A connection to one device. Every way in which a request can fail is a `DeviceFault`."""

import logging
import socket
from collections.abc import Callable, Mapping
from functools import partial
from time import monotonic

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU

from dualcast.problems.grid.devices.devicemap import Device
from dualcast.problems.grid.devices.registers import Register, blocks

EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address; registers count from 0",
    3: "illegal value",
    4: "device failure",
    6: "busy",
    10: "no path through the gateway",
    11: "no such device behind the gateway",
}
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # each fault is told in our own words


class DeviceFault(Exception):
    """The message follows the device's name."""


class Unconnected(DeviceFault):
    pass


class Declined(DeviceFault):
    """An exception reply."""


class DeviceLink:
    def __init__(self, device: Device) -> None:
        self._address, self._id, self._timeout = device.address, device.keys.id, device.keys.timeout
        host, port = device.address
        self._client = ModbusTcpClient(host, port=port, timeout=self._timeout, retries=0)

    def read(self, registers: Mapping[str, Register]) -> dict[str, list[int]]:
        client = self._client
        held: dict[tuple[str, int], int] = {}
        for table, start, count in blocks(list(registers.values())):
            call = (
                client.read_input_registers if table == "input" else client.read_holding_registers
            )
            what = f"to read {table} {start}" + f" to {start + count - 1}" * (count > 1)
            words = self._ask(partial(call, start, count=count, device_id=self._id), what).registers
            if len(words) != count:
                raise DeviceFault(f"gave {len(words)} register(s) when asked {what}")
            held |= {(table, start + place): word for place, word in enumerate(words)}
        return {
            name: [held[each.table, each.register + place] for place in range(each.words)]
            for name, each in registers.items()
        }

    def write(self, register: Register, words: list[int]) -> None:
        client, start = self._client, register.register
        if len(words) == 1 and register.function != 16:
            call = partial(client.write_register, start, words[0], device_id=self._id)
        else:
            call = partial(client.write_registers, start, words, device_id=self._id)
        self._ask(call, f"to write {register}")

    def hang_up(self) -> None:
        if self._client.socket:
            self._client.socket.close()
        self._client.socket = None

    def _ask(self, call: Callable[[], ModbusPDU], what: str) -> ModbusPDU:
        if fresh := not self._client.socket:
            self._dial()
        began = monotonic()
        try:
            reply = call()
        except (ConnectionException, OSError):
            self.hang_up()
            if fresh:
                raise DeviceFault(f"hung up when asked {what}") from None
            return self._ask(call, what)  # many devices close a connection that has been idle
        except ModbusException:
            self.hang_up()  # or a late answer could be taken for the next
            if monotonic() - began < 0.9 * self._timeout:
                raise DeviceFault(f"gave an unreadable answer when asked {what}") from None
            raise DeviceFault(f"was silent for {self._timeout:g} s when asked {what}") from None
        if reply.isError():
            code = reply.exception_code
            raise Declined(f"refused {what}: exception {code} ({EXCEPTIONS.get(code, 'unknown')})")
        return reply

    def _dial(self) -> None:
        """pymodbus's own `connect` does not tell why it failed."""
        try:
            self._client.socket = socket.create_connection(self._address, self._timeout)
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise Unconnected(f"cannot be reached: {cause}") from None
