"""Numbers and names as the page prints them, and as the terminal does."""

import math


def number(value: float, digits: int = 4) -> str:
    """To `digits` significant figures, but with every digit of a whole part under a billion."""
    size = abs(value)
    if 10 ** (digits - 1) <= size < 1e9:
        text = f"{value:,.0f}"
    elif 1e-6 <= size < 1e9:
        text = f"{value:,.{digits - 1 - math.floor(math.log10(size))}f}".rstrip("0").rstrip(".")
    else:
        text = f"{value + 0.0:.{min(digits, 3)}g}".replace("e+", "e").replace("e-0", "e-")
    return text.replace("-", "−")


def quantity(value: float, unit: str) -> str:
    return f"{number(value)}\xa0{unit}" if unit else number(value)


def percent(fraction: float) -> str:
    return f"{number(100 * fraction, 2)}\xa0%"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def shorten(name: str, most: int) -> str:
    """Cut in the middle, since names often differ only at their ends."""
    return name if len(name) <= most else f"{name[: most - 5]}…{name[-4:]}"


def terminal_number(value: float | None, unit: str = "") -> str:
    """In ASCII, so that it can be pasted into a program."""
    if value is None:
        return "unknown"
    return f"{value:{',.1f' if 1e3 <= abs(value) < 1e9 else '.4g'}} {unit}".rstrip()


def terminal_percent(share: float | None) -> str:
    if share is None:
        return "an unknown share"
    return "under 0.0001 %" if abs(share) < 1e-6 else f"{share * 100:.3g} %"
