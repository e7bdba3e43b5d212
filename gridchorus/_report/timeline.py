"""A run's events and conditions, arranged so that thousands stay readable and none is left out."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from gridchorus._report.conditions import Condition, Held, Switches
from gridchorus._report.replay import Entry
from gridchorus._report.style import CONDITIONS
from gridchorus_plant.events import describe

_MAX_LANES = 12
_REPEATED = 6
"""An event that happens this often is told once, with its count."""


class Lane(NamedTuple):
    label: str
    colour: str
    bars: list[tuple[float, float, int]]
    """Each bar has its start, its stop and the index of its text. They are in the order of their starts."""
    texts: list[str]


class Events(NamedTuple):
    moments: list[tuple[float, list[str]]]
    """A moment is a time, with what happened then."""
    repeats: dict[str, list[float]]
    """Events that kept happening are not among the moments, but here with their times."""


def lanes(held: Held, end: float) -> list[Lane]:
    """Returns a lane for each condition. While those are too many, the commonest kind shares one lane."""
    by_kind: dict[str, list[list[Condition]]] = {kind: [] for kind in CONDITIONS}
    for one in held:
        if isinstance(one, Condition):
            by_kind[one.kind].append([one])
    while sum(map(len, by_kind.values())) > _MAX_LANES:
        kind = max(by_kind, key=lambda kind: len(by_kind[kind]))
        by_kind[kind] = [[one for (one,) in by_kind[kind]]]
    return [_lane(group, held, end) for groups in by_kind.values() for group in groups]


def _lane(group: list[Condition], held: Held, end: float) -> Lane:
    bars = sorted((*span, n) for n, one in enumerate(group) for span in spans(held[one], end))
    colour, plural = CONDITIONS[group[0].kind]
    label = f"{len(group):,} {plural}" if group[1:] else group[0].text
    count = f" ({len(bars):,} times)" if len(bars) >= max(_REPEATED, len(group) + 1) else ""
    return Lane(label + count, colour, bars, [one.text for one in group])


def spans(switches: Switches, end: float) -> list[tuple[float, float]]:
    return list(zip(switches[::2], [*switches[1::2], max([end, *switches[-1:]])], strict=False))


def events(entries: Sequence[Entry], stages: Sequence[float]) -> Events:
    """Arranges the log's entries, with the `stages` at which a law begins to do something new."""
    log = [(entry["at"], describe(entry)) for entry in entries]
    counts = Counter(text for _, text in log)
    moments = defaultdict(list, {time: ["a stage of the control law starts"] for time in stages})
    repeats = defaultdict(list)
    for time, text in log:
        if counts[text] < _REPEATED:
            moments[time].append(text)
        else:
            repeats[text].append(time)
    return Events(sorted(moments.items()), dict(repeats))
