"""Figures for print, sized for the full width of a two-column page."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gridchorus._report import look, words
from gridchorus._report.view import View

_WIDTH = 7.16
_MAX_MARKS = 40
_MAX_BARS = 10
_LIMIT: dict[str, Any] = {"color": "0.35", "linewidth": 0.6, "linestyle": (0, (5, 3))}
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "legend.frameon": False,
    "text.usetex": False,
    "text.parse_math": True,
}
# Publishers refuse Type 3 fonts. With a fixed salt and no date, the same run gives the same file.
_SAVING: dict[Any, Any] = {"pdf.fonttype": 42, "svg.hashsalt": "gridchorus"}
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show a plain Figure only once pyplot has been used."""
        return render(self, "png", dpi=130)


def render(figure: Figure, kind: str, dpi: int = 300) -> bytes:
    file = io.BytesIO()
    with matplotlib.rc_context(_STYLE | _SAVING), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the box in its place says the same
        figure.savefig(file, format=kind, dpi=dpi, metadata=_UNDATED.get(kind))
    return file.getvalue()


def run_figure(view: View) -> Figure:
    """f, V, P and Q above each other, under a timeline of events and outages."""
    bars = words.bars(view) + words.instants(view)
    lanes = list(dict.fromkeys(bar.label for bar in bars))
    heights = [0.14 * min(len(lanes), _MAX_BARS) + 0.05] * bool(bars) + [1.15] * len(look.PANELS)
    with matplotlib.rc_context(_STYLE):
        figure = _Figure(figsize=(_WIDTH, sum(heights) + 1.1), layout="constrained")
        column = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        for axes, key in zip(column[bool(bars) :], look.PANELS, strict=True):
            _row([axes], [view], key)
        if bars:
            _timeline(column[0], bars, lanes)
        column[-1].set_xlabel("Time (s)")
        figure.align_ylabels(column[bool(bars) :])
        _legend(figure, [view])
    return figure


def comparison_figure(views: Sequence[View], keys: Sequence[str], titles: Sequence[str]) -> Figure:
    """A column for each run and a row for each of `keys`, on common scales."""
    with matplotlib.rc_context(_STYLE):
        size = max(_WIDTH, 1.5 * len(views)), 1.2 * len(keys) + 0.95
        figure = _Figure(figsize=size, layout="constrained")
        grid = figure.subplots(len(keys), len(views), sharex=True, sharey="row", squeeze=False)
        for row, key in zip(grid, keys, strict=True):
            _row(list(row), views, key)
        for top, bottom, title in zip(grid[0], grid[-1], titles, strict=True):
            top.set_title(_literal(title))
            bottom.set_xlabel("Time (s)")
        figure.align_ylabels()
        _legend(figure, views)
    return figure


def _row(row: Sequence[Axes], views: Sequence[View], key: str) -> None:
    panel, low, high = look.PANELS[key], np.inf, -np.inf
    for axes, view in zip(row, views, strict=True):
        for curve, style in zip(view.curves[key], _styles(view), strict=True):
            time = curve.ticks * view.setup.communication.period
            axes.plot(time, curve.values, **style)
            counted = curve.values[time >= view.energised] if key == "v" else curve.values
            low = min(low, float(np.fmin.reduce(counted, initial=np.inf)))
            high = max(high, float(np.fmax.reduce(curve.values, initial=-np.inf)))
        if len(moments := words.moments(view)) <= _MAX_MARKS:
            for at, _ in moments:
                axes.axvline(at, color="0.8", linewidth=0.5, zorder=0)
        if not view.end:
            axes.text(0.5, 0.5, "no trace", ha="center", color="0.4", transform=axes.transAxes)
    if low <= high:
        margin = max(0.06 * (high - low), (panel.least - (high - low)) / 2)
        low, high = row[0].set_ylim(low - margin, high + margin)
    for axes, view in zip(row, views, strict=True):
        for level in look.limits(view.setup)[key]:
            if low < level < high:
                axes.axhline(level, zorder=1, label="limit", **_LIMIT)
    row[0].set_xlim(0, max(view.end for view in views) or views[0].setup.duration)
    row[0].set_ylabel(f"${panel.symbol}$ ({panel.unit})")


def _timeline(axes: Axes, bars: Sequence[words.Bar], lanes: Sequence[str]) -> None:
    lane = {label: n for n, label in enumerate(lanes)}
    for bar in bars:
        if bar.kind == "instant":
            axes.plot(bar.start, lane[bar.label], "v", color="0.15", markersize=4, clip_on=False)
            continue
        place = lane[bar.label] - 0.3, 0.6
        axes.broken_barh([(bar.start, bar.stop - bar.start)], place, color=look.OUTAGE_COLOURS[bar.kind])
    shown = range(0, len(lanes), -(-len(lanes) // _MAX_BARS))
    axes.set_yticks(shown, [_literal(lanes[n]) for n in shown])
    axes.set_ylim(len(lanes) - 0.5, -0.5)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def _styles(view: View) -> list[dict[str, Any]]:
    """Later curves are thinner, so that those which coincide all show. Dashes could hide a peak."""
    count = len(view.setup.cigs)
    widths = np.linspace(1.5, 0.7, count) if count <= look.NAMED else np.full(count, 0.5)
    return [{"color": c, "linewidth": w} for c, w in zip(look.colours(count), widths, strict=True)]


def _legend(figure: Figure, views: Sequence[View]) -> None:
    entries: dict[tuple[str, str], Line2D] = {}
    for view in views:
        named = list(zip(view.setup.cigs, _styles(view), strict=True))
        if len(named) > look.NAMED:  # samples of the colour scale
            named = [named[round(n)] for n in np.linspace(0, len(named) - 1, 6)]
        entries |= {(name, style["color"]): Line2D([], [], **style) for name, style in named}
    if any(line.get_label() == "limit" for axes in figure.axes for line in axes.lines):
        entries["limit", ""] = Line2D([], [], **_LIMIT)
    names = [_literal(name) for name, _ in entries]
    place: Any = "outside upper center"  # matplotlib's stubs lack this one
    figure.legend(list(entries.values()), names, loc=place, ncols=look.NAMED + 1, columnspacing=1.2)


def _literal(text: str) -> str:
    """Users' text, safe from mathtext and short enough to leave room for the plot."""
    return (text if len(text) <= 48 else text[:47] + "…").replace("$", r"\$")
