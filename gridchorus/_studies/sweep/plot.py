"""Plots a metric: as a curve for one varied key, a heat map for two, and panels for further ones."""

import itertools
import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from gridchorus._results.wording import factor, unit_of
from gridchorus._scenario.metrics import METRICS
from gridchorus._studies.sweep.axes import NUMBER, Axes
from gridchorus._studies.sweep.table import Results, value_in

MAX_PANELS = 36
_MAX_LABELS = 12
"""With more values than this along one axis, the cells have no room for text."""
_DECADES = 4
"""A logarithmic colour scale reaches this many decades below the largest value."""
_BAD = "#c0392b"


@dataclass
class _Cell:
    """The runs that differ in their seed alone."""

    values: list[float] = field(default_factory=list)
    endings: list[str] = field(default_factory=list)
    """The status of each run that did not complete."""
    runs: int = 0
    moving: bool = False

    @property
    def mean(self) -> float:
        """Returns NaN unless every run has a value, since a mean over the survivors would flatter."""
        return float(np.mean(self.values)) if self.runs and len(self.values) == self.runs else math.nan

    @property
    def text(self) -> str:
        if self.endings:
            share = f"\n{len(self.endings)} of {self.runs}" if self.runs > 1 else ""
            return "/".join(sorted(set(self.endings))) + share
        if math.isnan(self.mean):
            return "none" if self.runs else "not run"
        return "~" * self.moving + format(
            self.mean, ".0f" if self.mean >= 100 else ".3g" if self.mean >= 0.01 else ".3f"
        )


def plotted_keys(axes: Axes) -> list[str]:
    """Returns the keys that span the plot. Seeds are averaged, unless nothing else varies."""
    return [key for key, values in axes.items() if key != "seed" and len(values) > 1] or [
        "seed" if "seed" in axes else next(iter(axes))
    ]


def axis_of(metric: str, unit: str | None) -> tuple[str, str]:
    """Returns the label and the shown unit of a metric, or of a measure if its `unit` is given."""
    title, unit = (METRICS[metric].title, unit_of(metric)) if unit is None else (metric, unit)
    return f"{title} ({unit})" if unit else title, unit


def draw(
    axes: Axes, results: Results, metric: str, at: float | None, name: str, unit: str | None = None
) -> Figure:
    """Draws a metric over the varied keys. It may be a measure, which is then given with its `unit`."""
    measure, keys = unit is not None, plotted_keys(axes)
    label, unit = axis_of(metric, unit)
    cells: defaultdict[tuple[str, ...], _Cell] = defaultdict(_Cell)
    for values, row in results:
        cell = cells[tuple(values[key] for key in keys)]
        value = value_in(row, metric)
        cell.runs += 1
        if row["status"] != "completed":
            cell.endings.append(str(row["status"]))
        elif value is not None:
            cell.values.append(value * factor(unit))
            cell.moving |= at is None and not measure and not row["settled"]

    title = name if measure else f"{name}, at {'the end' if at is None else f'{at:g} s'}"
    if (seeds := max(cell.runs for cell in cells.values())) > 1:
        title += f", mean of {seeds} seeds"
    if any(cell.moving for cell in cells.values()):
        title += f" ({'~' if len(keys) > 1 else 'hollow'}: not settled)"
    with matplotlib.rc_context({"text.parse_math": False}):  # keys and values are the user's text
        figure = Figure(layout="constrained", figsize=(7, 4.5))
        (_heat_maps if len(keys) > 1 else _curve)(figure, axes, keys, cells, label)
        figure.suptitle(title)
    return figure


def _curve(
    figure: Figure, axes: Axes, keys: list[str], cells: dict[tuple[str, ...], _Cell], label: str
) -> None:
    panel, texts = figure.subplots(), axes[keys[0]]
    parts = [match for text in texts if (match := re.fullmatch(rf"({NUMBER})\s*(\D*)", text))]
    numeric = len(parts) == len(texts) and len({match[2] for match in parts}) == 1
    places = [float(match[1]) for match in parts] if numeric else list(map(float, range(len(texts))))
    row = sorted(zip(places, (cells[text,] for text in texts), strict=True), key=lambda pair: pair[0])
    if numeric:
        panel.plot([x for x, _ in row], [cell.mean for _, cell in row], "C0")
    else:
        panel.set_xticks(places, texts)
    for x, cell in row:
        if math.isnan(cell.mean):
            colour = _BAD if cell.endings else "grey"
            panel.axvline(x, color=colour, linestyle=":")
            text, where = cell.text.replace("\n", " "), panel.get_xaxis_transform()
            panel.text(x, 0.5, text, transform=where, color=colour, rotation=90, ha="right", va="center")
        else:
            panel.vlines(x, min(cell.values), max(cell.values), "C0")
            panel.plot(x, cell.mean, "C0o", markerfacecolor="white" if cell.moving else "C0")
    panel.set(xlabel=keys[0] + (f" ({parts[0][2]})" if numeric and parts[0][2] else ""), ylabel=label)
    panel.grid(alpha=0.3)


def _heat_maps(
    figure: Figure, axes: Axes, keys: list[str], cells: dict[tuple[str, ...], _Cell], label: str
) -> None:
    xs, ys = axes[keys[0]], axes[keys[1]]
    rest = list(itertools.product(*(axes[key] for key in keys[2:])))
    columns = min(len(rest), max(3, math.ceil(math.sqrt(len(rest)))))
    rows = math.ceil(len(rest) / columns)
    width, height = (min(len(values), _MAX_LABELS) for values in (xs, ys))
    figure.set_size_inches(max(columns * (1.6 + 0.75 * width) + 1, 6.5), rows * (1.4 + 0.5 * height) + 0.5)
    norm, colours = _norm([cell.mean for cell in cells.values()]), matplotlib.colormaps["viridis"]
    for n, others in enumerate(rest):
        panel = figure.add_subplot(rows, columns, n + 1)
        grid = [[cells[x, y, *others] for x in xs] for y in ys]
        means = np.array([[cell.mean for cell in line] for line in grid])
        image = panel.pcolormesh(np.maximum(means, norm.vmin or 0), norm=norm, cmap=colours)
        for (y, x), mean in np.ndenumerate(means):
            cell = grid[y][x]
            if cell.endings:
                panel.fill_between([x, x + 1], y, y + 1, color=_BAD, linewidth=0, label="diverged or failed")
            if max(len(xs), len(ys)) <= _MAX_LABELS:
                dark = cell.endings or (not math.isnan(mean) and norm(max(mean, norm.vmin or 0)) < 0.6)
                ink = "white" if dark else "black"
                panel.text(x + 0.5, y + 0.5, cell.text, ha="center", va="center", size=9, color=ink)
        _label_axis(panel.xaxis, keys[0], xs)
        _label_axis(panel.yaxis, keys[1], ys)
        panel.set_title("\n".join(map(" = ".join, zip(keys[2:], others, strict=True))), size=10)
    handles = [handle for panel in figure.axes for handle in panel.get_legend_handles_labels()[0]]
    figure.colorbar(image, ax=figure.axes, label=label, format="%g")
    if handles and max(len(xs), len(ys)) > _MAX_LABELS:
        figure.legend(handles=handles[:1], loc="outside lower right")


def _label_axis(axis: Any, key: str, values: list[str]) -> None:
    every = math.ceil(len(values) / _MAX_LABELS)
    axis.set_ticks(np.arange(len(values))[::every] + 0.5, values[::every])
    axis.set_label_text(key)


def _norm(means: list[float]) -> Normalize:
    """Returns a colour scale, which is logarithmic where a few large values would swamp the rest."""
    finite = [mean for mean in means if math.isfinite(mean)] or [0.0]
    low, high = min(finite), max(finite)
    if high > 100 * low >= 0:
        return LogNorm(max(low, high / 10**_DECADES), high)
    return Normalize(low, high if high > low else low + 1)
