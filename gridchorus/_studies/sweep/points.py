"""Turns each combination of values into a checked scenario that needs no file of the client's."""

import itertools
from typing import NamedTuple

from gridchorus._errors import InputError
from gridchorus._results.setup import setup_of
from gridchorus._results.sharing import unlike_weights
from gridchorus._running.plan import check_start
from gridchorus._scenario import Source, notes
from gridchorus._studies.runner import Job
from gridchorus._studies.sweep.axes import Axes
from gridchorus._studies.tasks import Task
from gridchorus_wire.notes import one_of_each_kind
from gridchorus_wire.units import first_tick


class Point(NamedTuple):
    values: dict[str, str]
    job: Job
    measures: dict[str, str]
    """The unit of each."""


def make_points(source: Source, axes: Axes, at: float | None) -> tuple[list[Point], list[str]]:
    """Every point, and the notes on their scenarios. The first that is wrong raises InputError."""
    points, setups = [], []
    noted: list[str] = []
    for combination in itertools.product(*axes.values()):
        values = dict(zip(axes, combination, strict=True))
        options = [f"{key}={value}" for key, value in values.items()]
        try:
            spec = source.with_options(options).resolve(noted)
            check_start(spec)
            if at is not None and first_tick(at, spec.communication.period) > spec.ticks:
                raise InputError(
                    f"--at {at:g} is after the end at {spec.duration:g} s; choose an earlier time"
                )
        except InputError as error:
            text = str(error)
            for option in options:
                text = text.replace(f"--set {option}", f"--vary {option}")
            raise InputError(f"nothing was run, because of the point {_label(values)}:\n{text}") from None
        noted += notes(spec)
        setups.append(setup_of(spec, spec))
        units = {name: measure.unit for name, measure in spec.measures.items()}
        points.append(Point(values, Job(_label(values), Task.of(spec, at)), units))
    noted += unlike_weights(setups)
    return points, list(one_of_each_kind(noted).values())


def _label(values: dict[str, str]) -> str:
    return ", ".join(f"{key}={value}" for key, value in values.items())
