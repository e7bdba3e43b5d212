"""Reads numbers, units and truth values as people type them. A mistake raises ValueError with its remedy."""

import math
import re

from gridchorus_wire.mistakes import quote
from gridchorus_wire.units import SCALE, Quantity, exact, in_scale

TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
NUMBER = r"([-+]?(?:[0-9]+(?:_[0-9]+)*(?:\.[0-9]*)?|\.[0-9]+))(?:[eE]([-+]?[0-9]{1,4}))?"

_TYPED = re.compile(NUMBER + r"\s*(.*)", re.DOTALL)
_PREFIXES = {"": 0, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3, "K": 3, "M": 6, "G": 9}
_SPELLINGS = {
    "ohm": ("ohm", "ohms", "Ω"),
    "s": ("s", "sec", "second", "seconds"),
    "ticks": ("tick", "ticks"),
    "var": ("var", "vars"),
    "bit/s": ("bit/s", "bps"),
}
_TIMES = {"min": 60, "h": 3600}
_DEGREES = ("deg", "degree", "degrees", "°")
_POWERS = ("W", "var", "VA", "Wh", "J", "bit/s")
"""These units commonly have the prefix M."""


def number(text: str, quantity: Quantity | None = None) -> float:
    """Returns the value in SI units. Without a quantity, it accepts any finite bare number."""
    unit = quantity.unit if quantity else ""
    mantissa, exponent, suffix = _split(text, unit)
    shift, factor = _scale(suffix, unit) if suffix else (0, 1)
    # Scaled as text, so that `1.35 mH` is the very float that `1.35e-3` is.
    value = float(f"{mantissa}e{exponent + shift}") * factor
    if not math.isfinite(value):
        raise ValueError(f"{quote(text)} is too large; give a finite number")
    if quantity:
        _check_range(value, quantity, text, bare=not suffix)
    return value


def integer(text: str, quantity: Quantity | None = None) -> int:
    value = number(text, quantity)
    if not value.is_integer():
        raise ValueError(f"{quote(text)} is not a whole number; round it")
    whole = int(text) if re.fullmatch(r"[-+]?[0-9]{1,30}", text) else int(value)
    if abs(whole) >= 2**63:
        raise ValueError(f"{quote(text)} is too large; stay below 2^63")
    return whole


def truth(text: str) -> bool:
    word = text.strip().lower()
    if word not in TRUTH:
        raise ValueError(f"{quote(text)} is neither true nor false; write one of those")
    return TRUTH[word]


def guess(text: str) -> bool | int | float | str:
    """Returns an unquoted scalar as the type that it looks like, for a setting that leaves its type open."""
    if text.lower() in ("true", "false"):
        return truth(text)
    if re.fullmatch(r"[-+]?[0-9]+", text):
        return integer(text)
    return number(text) if re.fullmatch(NUMBER + r"|[-+]?\.?(?i:nan|inf)", text) else text


def _split(text: str, unit: str) -> tuple[str, int, str]:
    match = _TYPED.fullmatch(text.strip().replace("−", "-"))
    if not match:
        if text.strip(" +-.").lower() in ("nan", "inf", "infinity"):
            raise ValueError(f"{quote(text)} is not finite; give an ordinary number")
        like = "0.3 or 30 %" if unit == "%" else f"2.5 or 2.5 {unit}" if unit else "2.5 or 5e-5"
        raise ValueError(f"{quote(text)} is not a number; write one, like {like}")
    mantissa, exponent, suffix = match.groups()
    if re.match(r",[0-9]", suffix):
        point, plain = quote(text.replace(".", "").replace(",", ".")), quote(text.replace(",", ""))
        if "." not in text and text.count(",") == 1 and not re.match(r",[0-9]{3}(?![0-9])", suffix):
            raise ValueError(f"{quote(text)} has a decimal comma; write {point}")
        remedy = f"{point} or {plain}" if "." not in text and text.count(",") == 1 else "it without commas"
        raise ValueError(f"{quote(text)} has a decimal comma or a thousands separator; write {remedy}")
    if re.match(r"['’.]?[0-9]", suffix):
        raise ValueError(f"{quote(text)} is not one number; write it without spaces or thousands separators")
    return mantissa, int(exponent or 0), suffix


def _scale(suffix: str, unit: str) -> tuple[int, float]:
    """Returns the power of ten and the factor that a typed unit stands for."""
    if not unit:
        remedy = "so 5 % is 0.05" if suffix == "%" else f"so convert a value in {quote(suffix)} first"
        raise ValueError(f"this takes a bare number in SI units, {remedy}")
    if unit == "ticks" and suffix.lower() not in ("tick", "ticks"):
        raise ValueError("this counts ticks; divide a time by communication.period")
    if unit == "%":
        if suffix.lower() == "ppm":
            return -6, 1
        if suffix == "%" or suffix.lower() in ("pu", "p.u."):
            return -2 if suffix == "%" else 0, 1
        raise ValueError(f"{quote(suffix)} is the wrong kind of unit; give a ratio, like 0.3 or 30 %")
    if unit == "rad" and suffix.lower() in _DEGREES:
        return 0, math.pi / 180
    if unit == "J" and suffix.lower().endswith("wh"):
        return _scale(suffix, "Wh")[0], 3600
    if unit == "s" and (factor := _TIMES.get(suffix.lower())) and suffix != "H":
        return 0, factor
    spellings = [spelling.casefold() for spelling in _SPELLINGS.get(unit, (unit,))]
    for prefix, shift in _PREFIXES.items():
        symbol = suffix[len(prefix) :]
        if suffix.startswith(prefix) and symbol.casefold() in spellings and symbol != "Bps":
            # Where letter case was not minded, m and M are nine orders of magnitude apart.
            if prefix == "m" and unit in _POWERS and symbol != unit:
                raise ValueError(f"{quote(suffix)} could be milli or mega; write M{unit} or m{unit}")
            if prefix == "M" and unit not in _POWERS and not (unit == "ohm" and symbol[:3] != "OHM"):
                raise ValueError(f"{quote(suffix)} could be milli or mega; write m{unit}, or use {unit}")
            return shift, 1
    raise ValueError(
        f"{quote(suffix)} is the wrong kind of unit; give this in {unit}, with a prefix or without"
    )


def _check_range(value: float, quantity: Quantity, text: str, *, bare: bool) -> None:
    def show(bound: float) -> str:
        return f"{bound * 100:.15g} %" if quantity.unit == "%" else f"{exact(bound)} {quantity.unit}".strip()

    if quantity.unit == "rad" and bare and (value > quantity.maximum or re.fullmatch("[1-9][0-9]*", text)):
        raise ValueError(
            f"a bare angle is in radians; write {value:g} deg, or {value:g} rad if that is meant"
        )
    if quantity.positive and value <= 0:
        raise ValueError(f"{quote(text)} is not positive; give a value above zero")
    if value < quantity.minimum:
        if quantity.minimum:
            raise ValueError(f"{quote(text)} is too small; give at least {show(quantity.minimum)}")
        raise ValueError(f"{quote(text)} is negative; give zero or more")
    if value > quantity.maximum:
        if quantity.unit == "%" and bare and value / 100 <= quantity.maximum:
            raise ValueError(f"{value:g} means {show(value)}; write {value:g} % or {value / 100:g}")
        raise ValueError(f"{quote(text)} is too large; give at most {show(quantity.maximum)}")
    if not in_scale(value):
        raise ValueError(f"{quote(text)} is out of scale; stay within {SCALE}")
