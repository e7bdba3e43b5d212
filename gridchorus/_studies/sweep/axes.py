"""Reads `--vary KEY=VALUES`."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal

from gridchorus._errors import InputError

MAX_POINTS = 100_000

Axes = dict[str, list[str]]
"""Each key's values, as YAML text."""

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?"
_RANGE = re.compile(rf"({NUMBER}):({NUMBER})(?::({NUMBER}))?\s*([^\W\d]*|%)")
OPTION = re.compile(r"""((?:"[^"]*"|[^=])+)=(.*)""", re.DOTALL)
CALL = re.compile(r"([A-Za-z_]+)\s*\((.*)\)", re.DOTALL)
_TOKEN = re.compile(r""""[^"]*"|'[^']*'|.""", re.DOTALL)


def read_axes(options: Sequence[str]) -> Axes:
    axes: Axes = {}
    for option in options:
        try:
            if not (match := OPTION.fullmatch(option)):
                raise ValueError("write KEY=V1,V2,... or KEY=FIRST:LAST:STEP")
            if (key := match[1].strip()) in axes:
                raise ValueError(f"{key} is varied twice; give all its values in one --vary")
            axes[key] = values = [value for item in _items(match[2]) for value in _expand(item)]
            if len(set(values)) < len(values):
                raise ValueError("a value comes twice; leave one out")
        except ValueError as error:
            raise InputError(f"--vary {option}: {error}") from None
    if (count := math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise InputError(f"--vary: {count:,} runs, where the limit is {MAX_POINTS:,}; give fewer values")
    return axes


def _items(text: str) -> list[str]:
    """Splits at the commas that are outside brackets and quotes."""
    items, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in ("[", "{", "(")) - (token in ("]", "}", ")"))
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    if not all(map(str.strip, items)):
        raise ValueError("a value is empty; look for a stray comma, or write null to remove the key")
    return [item.strip() for item in items]


def _expand(item: str) -> list[str]:
    if not (match := _RANGE.fullmatch(item)):
        return [item]
    # Decimal, so that 0:0.3:0.1 ends at 0.3 and not just short of it.
    first, last, step = Decimal(match[1]), Decimal(match[2]), Decimal(match[3] or 1)
    if not step or not 1 <= (steps := (last - first) / step) < MAX_POINTS:
        raise ValueError(f"{item} must give 2 to {MAX_POINTS:,} values; a range is FIRST:LAST:STEP")
    return [f"{(first + n * step).normalize():f} {match[4]}".strip() for n in range(int(steps) + 1)]
