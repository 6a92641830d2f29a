"""One device, and the rules that keep it safe. Nothing is written until it has read as sane."""

import math
import threading
from contextlib import suppress

import numpy as np

from dualcast.core.errors import InputError
from dualcast.core.logs import log
from dualcast.problems.grid.devices.devicemap import Device
from dualcast.problems.grid.devices.link import Declined, DeviceFault, DeviceLink
from dualcast.problems.grid.devices.registers import AVAILABLE, MARK, NAMEPLATE, UNITS, Register

Range = tuple[float, float]
TINIEST = 1e-20  # a float with its words swapped is often smaller


class DrivenUnit:
    def __init__(
        self,
        device: Device,
        rated: Range,
        plausible: dict[str, Range],
        loads: Range,
        settle: float,
        units: int | None,
    ) -> None:
        """`rated` and `loads` are the scenario's. `plausible` names the values to read."""
        self.device, self._rated, self._plausible, self._units = device, rated, plausible, units
        self._loads = loads
        keys, self._setpoint = device.keys, device.registers["setpoint"]
        self._allowed = (
            rated[0] if keys.min_mw is None else keys.min_mw,
            rated[1] if keys.max_mw is None else keys.max_mw,
        )
        self.limits = max(rated[0], self._allowed[0]), min(rated[1], self._allowed[1])
        self._check_limits()
        self.settle = settle if keys.settle is None else keys.settle
        self._meters = {name: each for name, each in device.registers.items() if name in plausible}
        self._link, self._lock, self._closed = DeviceLink(device), threading.RLock(), False
        self.last: dict[str, float] | None = None  # None until it is greeted, and while it is down
        self._sent: float | None = None
        self._trusted = self._owes_fallback = self._owes_write = False

    def greet(self) -> dict[str, float]:
        """A first reading, with the checks that are made once."""
        with self._lock:
            if self.device.emulated:
                self._read_nameplate()
            else:
                self._check_word_order()
            reading = self.read()
            self._trusted = True
            return reading

    def read(self) -> dict[str, float]:
        with self._lock:
            held = self._link.read(self._meters)
            reading = {name: self._meters[name].decode(words) for name, words in held.items()}
            for name in reading:
                if self._is_nonsense(name, self._meters[name], held[name]):
                    raise self._nonsense(name, self._meters[name], held[name])
            self.last = reading
            return reading

    def send(self, mw: float) -> None:
        with self._lock:
            if not self._closed:
                self._owes_fallback = self._owes_write = True
                self._write(mw, self.limits)
                self._owes_write = False

    def retry(self) -> None:
        """While it is down: fall back, and see whether it reads and takes a set-point again."""
        with self._lock:
            fallback = self.device.keys.fallback_mw
            if fallback is not None and self._owes_fallback:
                self._write(fallback, self._allowed)
                self._owes_fallback = self._owes_write = False
            reading = self.greet()
            if self._owes_write:
                self.send(reading["output"])

    def hang_up(self) -> None:
        with self._lock:
            self._link.hang_up()

    def close(self) -> None:
        self._closed, fallback = True, self.device.keys.fallback_mw
        with self._lock:
            try:
                if fallback is not None:
                    if not self._trusted:
                        self.greet()
                    self._write(fallback, self._allowed)
            except DeviceFault as fault:
                text = "The fallback of node %d was not written: %s %s."
                log.warning(text, self.device.keys.node, self.device, fault)
            self._link.hang_up()

    def _write(self, mw: float, limits: Range) -> None:
        if (words := self._setpoint.encode_within(mw, *limits)) is None:
            raise DeviceFault(f"was not sent the set-point {mw}")
        self._link.write(self._setpoint, words)
        self._sent = self._setpoint.decode(words)

    def _is_sane(self, name: str, value: float) -> bool:
        least, most = self._plausible[name]
        return least <= value <= most and not 0 < abs(value) < TINIEST

    def _is_nonsense(self, name: str, register: Register, words: list[int]) -> bool:
        value, other = register.decode(words), register.swapped().decode(words)
        if 0 < abs(value) < TINIEST:  # an output that is sent to 0 may decay to that
            return self._is_sane(name, other) if self._sent is None else abs(self._sent) > TINIEST
        if name == "load" and not self._trusted:  # an idle unit's other values are 0 either way
            least, most = self._loads
            if least / 2 < other < most * 2 and not least / 2 < value < most * 2:
                return True
        return not self._is_sane(name, value)

    def _nonsense(self, name: str, register: Register, words: list[int]) -> DeviceFault:
        value, other = register.decode(words), register.swapped().decode(words)
        unit, kind = next(iter(UNITS[name])), "output" if name == "setpoint" else name
        text = f"reads {value:.6g} {unit} as its {name} ({register}), which cannot be right"
        if self._is_sane(kind, other):
            order = register.swapped().word_order
            return DeviceFault(f'{text}; with word_order = "{order}" it would be {other:.6g}')
        mend = "; check its type, word_order, scale and unit" * math.isfinite(value)
        return DeviceFault(text + mend)

    def _check_word_order(self) -> None:
        """Of the set-point. It may be unset or write-only, so only clear evidence counts."""
        register = self._setpoint
        if self._trusted or register.words == 1:
            return
        with suppress(Declined):
            words = self._link.read({"setpoint": register})["setpoint"]
            other, (least, most) = register.swapped().decode(words), self._allowed
            fits = least <= other <= most and abs(other) > 1e-3 * (most - least)
            if fits and not self._is_sane("output", register.decode(words)):
                raise self._nonsense("setpoint", register, words)

    def _read_nameplate(self) -> None:
        try:
            held = self._link.read(NAMEPLATE)
        except Declined:
            return
        plate = {name: NAMEPLATE[name].decode(words) for name, words in held.items()}
        if plate["mark"] != MARK:
            return
        theirs, ours = (plate["least"], plate["most"]), self._rated
        if self._units not in (None, plate["units"]):
            raise self._unlike(
                f"is one of {plate['units']:g} units, and this run has {self._units}"
            )
        if not np.allclose(theirs, ours, rtol=1e-6):
            raise self._unlike(f"is a unit of {_in_mw(theirs)}, and this run's is {_in_mw(ours)}")
        if 0 < plate["period"] <= 1e6:
            self.settle = plate["period"]
        if "available" in self._plausible:
            self._meters["available"] = AVAILABLE

    def _unlike(self, how: str) -> Exception:
        """At the start that is bad input. Later, the right emulator may yet come back."""
        text = f"{how}. Give `dualcast emulate` the same scenario and --set"
        if self._trusted:
            return DeviceFault(text)
        return InputError(f"The emulator has another scenario: {self.device} {text}.")

    def _check_limits(self) -> None:
        keys, register = self.device.keys, self._setpoint
        whose, (least, most) = f"node {keys.node} ({self.device})", self.limits
        if least > most:
            raise InputError(
                f"The map's limits for {whose} leave nothing of the scenario's "
                f"{_in_mw(self._rated)}. Mend min_mw and max_mw; they are in MW."
            )
        needed, fallback = [self.limits], keys.fallback_mw
        if fallback is not None:
            if not self._allowed[0] <= fallback <= self._allowed[1]:
                raise InputError(
                    f"The fallback_mw of {whose} is {fallback:g}, outside its limits of "
                    f"{_in_mw(self._allowed)}. Mend it, or min_mw and max_mw."
                )
            needed.append((fallback, fallback))
        lowest, highest = register.span
        for low, high in needed:
            fits = lowest <= low and high <= highest
            if not fits or register.encode_within(least, least, most) is None:
                raise InputError(
                    f"The set-point of {whose} cannot hold {_in_mw((low, high))} as "
                    f"{register.type} in steps of {register.scale:g} {register.unit}. "
                    "Mend its type, scale or unit, or narrow min_mw and max_mw."
                )


def _in_mw(span: Range) -> str:
    return f"{span[0]:g} to {span[1]:g} MW"
