"""Number types for settings. The scenario reader takes unit and range from them."""

import math
from dataclasses import dataclass
from typing import Annotated


@dataclass(frozen=True)
class Quantity:
    """Marks a float setting: `Annotated[float, Quantity("s", positive=True)]`.

    `unit` is an SI symbol, "%" for a ratio that may be typed as a percentage, or "" for a bare number.
    """

    unit: str = ""
    positive: bool = False
    minimum: float = 0.0
    maximum: float = math.inf


Seconds = Annotated[float, Quantity("s")]
Period = Annotated[float, Quantity("s", positive=True)]
Ohms = Annotated[float, Quantity("ohm")]
Henries = Annotated[float, Quantity("H")]
Watts = Annotated[float, Quantity("W", minimum=-math.inf)]
Vars = Annotated[float, Quantity("var", minimum=-math.inf)]
Gain = Annotated[float, Quantity()]
Positive = Annotated[float, Quantity(positive=True)]
Fraction = Annotated[float, Quantity("%", maximum=1.0)]
PerUnit = Annotated[float, Quantity("%", positive=True, maximum=10.0)]

DERIVED = {"derived": True}
"""This metadata marks a field of the settings that no file gives."""

SMALLEST, LARGEST = 1e-30, 1e15
"""A quantity other than zero stays within these, so that products and quotients of a few stay finite."""
SCALE = f"{SMALLEST:g} to {LARGEST:g}"
SLACK = 1e-6
"""A decimal time may be off by this many ticks through rounding."""


def in_scale(value: float) -> bool:
    return not value or SMALLEST <= abs(value) <= LARGEST


def first_tick(time: float, period: float) -> int:
    """Returns the first tick at or after `time`, forgiving the rounding of decimal times."""
    return math.ceil(time / period - SLACK)


def time_of(tick: int, period: float) -> float:
    """Returns the time of a tick as a person would write it: 34.9, not 34.900000000000006."""
    return round(tick * period * 1e9) / 1e9  # several times faster than rounding to nine places


def is_multiple(time: float, period: float) -> bool:
    """Says whether a time is whole periods to six digits, since nobody can type 1/120 s exactly."""
    return math.isclose(time / period, round(time / period), rel_tol=1e-5, abs_tol=SLACK)


def exact(value: float) -> str:
    """Returns text that reads back as this very number, for a limit that the user is invited to type."""
    return text if float(text := f"{value:g}") == value else repr(value)
