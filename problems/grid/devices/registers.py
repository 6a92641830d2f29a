"""A number in a device's 16-bit registers."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dualcast.core.scenario.schema import key

FORMATS = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "float32": "f", "float64": "d"}
ORDERS = ("big", "little")
POWER = {"MW": 1.0, "kW": 1e-3, "W": 1e-6}
UNITS = {
    "setpoint": POWER,
    "output": POWER,
    "cost": {"$/h": 1.0},
    "load": POWER,
    "co2": {"t/h": 1.0, "kg/h": 1e-3},
    "available": POWER,
}
FACTORS = {unit: factor for units in UNITS.values() for unit, factor in units.items()}


@dataclass(frozen=True)
class Register:
    """The value is the stored number times `scale`, in `unit`. Methods deal in MW, $/h and t/h."""

    register: int = key(-1, least=0, most=65535)
    table: str = key("input", choices=("input", "holding"))
    type: str = key("float32", choices=tuple(FORMATS))
    word_order: str = key("big", choices=ORDERS)
    byte_order: str = key("big", choices=ORDERS)
    scale: float = key(1.0, least=-1e12, most=1e12)
    unit: str = key("")
    function: int | None = key(None)  # for writing: 6 or 16

    def __str__(self) -> str:
        return f"{self.table} {self.register}"

    @property
    def words(self) -> int:
        return struct.calcsize(FORMATS[self.type]) // 2

    @property
    def step(self) -> float:
        """What one count is worth."""
        return self.scale * FACTORS.get(self.unit, 1.0)

    @property
    def span(self) -> tuple[float, float]:
        """The least and the most that it can hold."""
        about = np.finfo(self.type) if self._is_float else np.iinfo(self.type)
        least, most = sorted((float(about.min) * self.step, float(about.max) * self.step))
        return least, most

    def swapped(self) -> "Register":
        return replace(self, word_order=ORDERS[self.word_order == "big"])

    def decode(self, words: Sequence[int]) -> float:
        ordered = words if self.word_order == "big" else words[::-1]
        data = struct.pack(self._layout, *ordered)
        return float(struct.unpack(f">{FORMATS[self.type]}", data)[0]) * self.step

    def encode(self, value: float) -> list[int]:
        return self._words_of(value / self.step if self._is_float else round(value / self.step))

    def encode_within(self, value: float, least: float, most: float) -> list[int] | None:
        """The nearest that the register can hold within the limits; None if it holds none there."""
        if not math.isfinite(value):
            return None
        number = min(max(value, least), most) / self.step
        if self._is_float:
            nearest = np.dtype(self.type).type(number)
            around = [np.nextafter(nearest, type(nearest)(way * np.inf)) for way in (-1, 1)]
            choices, slack = [float(each) for each in (nearest, *around)], 0.0
        else:  # 300 × 0.1 is not quite 30, in binary
            choices, slack = [round(number) + way for way in (0, -1, 1)], 1e-6 * abs(self.step)
        for choice in choices:
            if least - slack <= choice * self.step <= most + slack:
                return self._words_of(choice)
        # A unit with one fixed output is given the float nearest to it.
        return self._words_of(choices[0]) if self._is_float and least == most else None

    @property
    def _is_float(self) -> bool:
        return self.type.startswith("float")

    @property
    def _layout(self) -> str:
        return f"{'>' if self.byte_order == 'big' else '<'}{self.words}H"

    def _words_of(self, number: float) -> list[int]:
        words = list(struct.unpack(self._layout, struct.pack(f">{FORMATS[self.type]}", number)))
        return words if self.word_order == "big" else words[::-1]


def blocks(registers: Sequence[Register]) -> list[tuple[str, int, int]]:
    """The table, start and length of the fewest reads that touch no other register."""
    found: list[tuple[str, int, int]] = []
    for each in sorted(registers, key=lambda each: (each.table, each.register)):
        table, start, count = found[-1] if found else ("", 0, 0)
        if table == each.table and each.register <= start + count:
            found[-1] = table, start, max(count, each.register + each.words - start)
        else:
            found.append((each.table, each.register, each.words))
    return found


# The emulator's registers. A server that has only these five can stand in for it.
STANDARD = {
    "setpoint": Register(0, "holding", unit="MW"),
    "output": Register(0, unit="MW"),
    "cost": Register(2, unit="$/h"),
    "load": Register(4, unit="MW"),
    "co2": Register(6, unit="t/h"),
}
AVAILABLE = Register(8, unit="MW")
NAMEPLATE = {
    name: Register(10 + 2 * place)
    for place, name in enumerate(("least", "most", "period", "units", "mark"))
}
MARK = 20_548.0  # tells the emulator's nameplate from another server's registers
MOST_DEVICES = 247
