"""Plots the samples of a sweep: a metric against each drawn key, and how the metric is distributed."""

import math
from collections import defaultdict
from collections.abc import Sequence

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from gridchorus._report.style import colours
from gridchorus._results.wording import factor
from gridchorus._studies.sweep.plot import axis_of
from gridchorus._studies.sweep.table import Results, value_in

_MOST_NAMED = 12


def draw(
    drawn: Sequence[str], listed: Sequence[str], results: Results, metric: str, name: str, unit: str | None
) -> Figure:
    """Draws the runs that agree in the `listed` keys in one colour. `unit` is None unless it is a measure."""
    label, unit = axis_of(metric, unit)
    groups = defaultdict(list)
    for values, row in results:
        value = value_in(row, metric) if row["status"] == "completed" else None
        point = [*(float(values[key]) for key in drawn), math.nan if value is None else value * factor(unit)]
        groups[", ".join(values[key] for key in listed)].append(point)
    columns = min(len(drawn) + 1, 3)
    lines = math.ceil((len(drawn) + 1) / columns)
    with matplotlib.rc_context({"text.parse_math": False}):  # keys and values are the user's text
        figure = Figure(layout="constrained", figsize=(3.8 * columns, 3.2 * lines + 0.8))
        *panels, spread = (figure.add_subplot(lines, columns, n + 1) for n in range(len(drawn) + 1))
        curves, lacking = [], 0
        for points, colour in zip(map(np.array, groups.values()), colours(len(groups)), strict=True):
            ys = points[:, -1]
            lacking += (lost := np.isnan(ys)).sum()
            for panel, xs, key in zip(panels, points.T, drawn, strict=False):
                panel.plot(xs, ys, ".", color=colour)
                top = panel.get_xaxis_transform()
                panel.plot(xs[lost], np.full(lost.sum(), 0.97), "x", color=colour, transform=top)
                panel.set(xlabel=key, ylabel=label)
            # Runs with no value count in the whole, so the curve then ends below 100 %.
            curves += spread.step(
                np.sort(ys), np.arange(1, len(ys) + 1) / len(ys) * 100, where="post", color=colour
            )
        spread.set(xlabel=label, ylabel="Runs at or below (%)", ylim=(0, 102))
        spread.locator_params(axis="x", nbins=4)
        if 1 < len(groups) <= _MOST_NAMED:
            figure.legend(curves, list(groups), title=", ".join(listed), loc="outside lower center", ncols=4)
        crosses = f" (×: {lacking} diverged, failed or have no value)" if lacking else ""
        figure.suptitle(f"{name}, {len(results)} samples{crosses}")
    return figure
