"""Turns each combination of values into a checked scenario that needs no file of the client's."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from gridchorus._errors import InputError
from gridchorus._results.setup import setup_of
from gridchorus._results.sharing import unlike_weights
from gridchorus._running.plan import check_start
from gridchorus._scenario import Source, notes
from gridchorus._studies.runner import Job, progress
from gridchorus._studies.sweep.axes import MAX_POINTS, Axes
from gridchorus._studies.sweep.sampling import REDRAWS, draw, split_axes
from gridchorus._studies.tasks import Task
from gridchorus._studies.variants import label_of, refusal, variants
from gridchorus_wire.mistakes import counted
from gridchorus_wire.notes import Note, one_of_each_kind
from gridchorus_wire.units import first_tick


class Point(NamedTuple):
    values: dict[str, str]
    job: Job
    measures: dict[str, str]
    """Each of the scenario's measures has its unit here."""


def make_points(
    source: Source, axes: Axes, at: float | None, samples: int | None = None
) -> tuple[list[Point], list[str]]:
    """Returns every point, and the notes on their scenarios. The first that is wrong raises InputError."""
    points, setups, noted, count = [], [], list[str](), math.prod(map(len, axes.values())) * (samples or 1)
    if count > MAX_POINTS:
        raise InputError(f"{count:,} runs, where the limit is {MAX_POINTS:,}; give fewer values or samples")
    listed, drawn = split_axes(axes, samples)
    sampled = draw(source, listed, drawn, samples, noted) if samples else None
    with progress(f"Checking {counted(count, 'point')}", count, "points") as advance:
        for values, spec in variants(source, axes, noted, sampled):
            try:
                check_start(spec)
                if at is not None and first_tick(at, spec.communication.period) > spec.ticks:
                    end = f"the end at {spec.duration:g} s"
                    raise InputError(f"--at {at:g} is after {end}; choose an earlier time")
            except InputError as error:
                raise refusal(values, error) from None
            noted += notes(spec)
            units = {name: measure.unit for name, measure in spec.measures.items()}
            points.append(Point(values, Job(label_of(values), Task.of(spec, at)), units))
            setups.append(setup_of(spec, spec))
            advance()
    noted += unlike_weights(setups)
    for key in (key for key, values in axes.items() if len(values) > 1):
        if not any(len(group) > 1 for group in along(key, points, drawn)):
            raise InputError(
                f"nothing was run, because {key} has no effect: all its values give the same run"
            )
    if len({point.job.task.digest for point in points}) < count:
        noted.append(Note("shared runs", "some points are the same scenario, and share a run"))
    return points, list(one_of_each_kind(noted).values())


def along(key: str, points: Sequence[Point], drawn: Collection[str] = ()) -> list[set[str]]:
    """Returns the digests of the runs in each group of points that differ only in `key`.

    The values of the `drawn` keys follow from the sample's number, and so are not compared.
    """
    free = {key, *drawn, REDRAWS}
    groups = defaultdict(set)
    for point in points:
        groups[*(value for other, value in point.values.items() if other not in free)].add(
            point.job.task.digest
        )
    return list(groups.values())
