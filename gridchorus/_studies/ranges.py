"""Reads `--vary KEY=LOW:HIGH`, and says which seeds a scenario needs."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

from gridchorus._errors import InputError
from gridchorus._scenario import Source, Spec
from gridchorus._scenario.noise import noisy_agents
from gridchorus._scenario.shapes import DERIVED
from gridchorus._studies.runner import Job, say
from gridchorus._studies.sweep.axes import NUMBER, OPTION
from gridchorus._studies.tasks import Task
from gridchorus._studies.variants import variants
from gridchorus_wire.mistakes import KeyPath

_RANGE = re.compile(rf"\s*({NUMBER})\s*([^:]*?)\s*:\s*({NUMBER})\s*([^:]*?)\s*")
_LOGARITHMIC = 100
"""A range of positive values that spans this factor is spaced by ratios."""
_SEEDS = 5
RANDOM = ("loss", "jitter", "duplicate", "enter", "noise")
"""The settings of links and events that lead to random draws."""


@dataclass(frozen=True)
class Range:
    key: str
    low: float
    high: float
    """Both ends are in SI units."""
    whole: bool
    current: float | None
    """The value that the scenario has, or None if its CIGs differ or it has none."""

    @property
    def logarithmic(self) -> bool:
        return self.low > 0 and self.high >= _LOGARITHMIC * self.low

    def between(self, a: float, b: float, part: float) -> float:
        return self.snap(a * (b / a) ** part if self.logarithmic else a + (b - a) * part)

    def snap(self, value: float) -> float:
        """Rounds a value to the digits that the width of the range calls for."""
        if self.whole:
            return round(value)
        width = value if self.logarithmic else self.high - self.low
        return min(max(round(value, 5 - math.floor(math.log10(width))), self.low), self.high)


def read_ranges(source: Source, options: Sequence[str]) -> list[Range]:
    """Returns the range of each `KEY=LOW:HIGH`, and prints the scenario's notes."""
    ranges = [_read_range(source, option) for option in options]
    axes = {one.key: [repr(one.high)] for one in ranges}
    if len(axes) < len(ranges):
        raise InputError("a key is given twice to --vary; leave one out")
    noted: list[str] = []
    list(variants(source, axes, noted))  # one key may override another
    for note in noted:
        say(f"Note: {note}")
    return ranges


def _read_range(source: Source, option: str) -> Range:
    """Returns one range. The scenario's reader checks both ends, and turns them into SI units."""
    if not ((parts := OPTION.fullmatch(option)) and (ends := _RANGE.fullmatch(parts[2]))):
        raise InputError(f"--vary {option}: write KEY=LOW:HIGH, like communication.delay=0:200ms")
    key, texts = parts[1].strip(), (f"{ends[1]} {ends[2] or ends[4]}", f"{ends[3]} {ends[4]}")
    specs = [spec for _, spec in variants(source, {key: [text.strip() for text in texts]}, [])]
    if len(specs[0].expect) != len(specs[1].expect):
        raise InputError(f"--vary {option}: at LOW the run ends before some expectations; raise it")
    found = [dict(_numbers(spec)) for spec in specs]
    paths = [path for path in found[0] if path in found[1] and found[0][path] != found[1][path]]
    if not paths:
        raise InputError(f"--vary {option}: both ends give the same numbers; is the key a number?")
    low, high = (numbers[paths[0]] for numbers in found)
    if low > high:
        raise InputError(f"--vary {option}: LOW is above HIGH; swap them")
    try:
        now = dict(_numbers(source.resolve()))
    except InputError:  # it is only complete with the key
        now = {}
    current = {now.get(path) for path in paths}
    return Range(key, low, high, isinstance(low, int), current.pop() if len(current) == 1 else None)


def seeded_jobs(spec: Spec, values: Mapping[str, float], seeds: int | None) -> list[Job]:
    label = ", ".join(f"{key}={value:g}" for key, value in values.items()) or "the scenario as it is"
    numbers = range(spec.seed, spec.seed + (seeds or (_SEEDS if is_random(spec) else 1)))
    return [Job(f"{label}, seed {seed}", Task.of(replace(spec, seed=seed % 2**63))) for seed in numbers]


def is_random(spec: Spec) -> bool:
    """Returns whether the seed bears on a run."""
    settings = _numbers((spec.communication, spec.events))
    drawn = any(path[-1] in RANDOM and value and (path[-1], value) != ("loss", 1) for path, value in settings)
    return drawn or any(noisy_agents(spec)) or any(profile.key in RANDOM for profile in spec.link_profiles)


def _numbers(value: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, float]]:
    if isinstance(value, int | float) and not isinstance(value, bool):
        yield path, value
    elif is_dataclass(value):
        for field in fields(value):
            if field.metadata != DERIVED or field.name == "further":  # which holds sources and diesels
                yield from _numbers(getattr(value, field.name), (*path, field.name))
    elif isinstance(value, dict | tuple | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _numbers(item, (*path, key))
