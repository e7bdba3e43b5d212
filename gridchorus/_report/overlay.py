"""Metrics and columns of several runs, to be drawn over each other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridchorus._errors import InputError
from gridchorus._report.thinning import Curve, Thinner
from gridchorus._report.view import View
from gridchorus._results.tables import SHOWN
from gridchorus._results.wording import factor, unit_of
from gridchorus._scenario.expectations import definition_of
from gridchorus._scenario.metrics import METRICS
from gridchorus_wire.mistakes import unknown

_POINTS = 4000
"""The runs share about this many buckets of the thinning, for each signal."""
_MOST_COLUMNS = 4
_LEAST = {"mHz": 1.0, "Hz": 0.002, "V": 0.5, "%": 0.1}


class Overlay(NamedTuple):
    """One metric or column, with a curve for each run. The curve of a run that lacks it is all NaN."""

    name: str
    title: str
    unit: str
    least: float
    """The axis spans at least this much, so that rounding noise does not look like an event."""
    curves: list[Curve]


def overlays(views: Sequence[View], signals: Sequence[str] = ()) -> list[Overlay]:
    """Returns the `signals`, or else the usual metrics and the first few columns that the runs measure."""
    known = [*METRICS]
    for view in views if signals else ():
        known += table.columns if (table := view.store.table("trace")) else ()
    for name in (name for name in signals if name not in known):
        raise InputError(f"--signal: {unknown('metric or column', name, dict.fromkeys(known))}")
    measured = dict.fromkeys(
        one.column for view in views for one in view.setup.measures.values() if one.column
    )
    names = [*dict.fromkeys(signals)] or [*SHOWN, *[*measured][:_MOST_COLUMNS]]
    units = [unit_of(name) if name in METRICS else definition_of(name).unit for name in names]
    by_run = [_curves(view, names, units, max(_POINTS // len(views), 100)) for view in views]
    return [
        Overlay(name, definition_of(name).title, unit, _LEAST.get(unit, 1e-6), list(curves))
        for name, unit, *curves in zip(names, units, *by_run, strict=True)
    ]


def _curves(view: View, names: Sequence[str], units: Sequence[str], buckets: int) -> list[Curve]:
    thinner, tick = Thinner(np.ones(len(names)), buckets), 0
    for rows in view.store.rows():
        metrics = rows.metrics()
        values = np.column_stack([metrics[name] if name in metrics else rows.column(name) for name in names])
        thinner.add(np.arange(tick, tick := tick + len(values)), values * [*map(factor, units)])
    return thinner.curves()
