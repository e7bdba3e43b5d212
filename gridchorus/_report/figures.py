"""Figures for print, sized for the full width of a two-column page."""

import io
import textwrap
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gridchorus._report import captions, style, timeline
from gridchorus._report.view import View

WIDTH = 7.16
_MAX_MARKS = 40
_DOTS = 1500
"""Across the time axis. Bars that are closer than one of these are drawn as one."""
_DARK: dict[str, Any] = {"color": "0.85", "linewidth": 0}
_BUSES: dict[str, Any] = {"color": "#dbe7f0", "linewidth": 0}
_LIMIT: dict[str, Any] = {"color": "0.35", "linewidth": 0.6, "linestyle": (0, (5, 3))}
STYLE: dict[Any, Any] = {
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
    with matplotlib.rc_context(STYLE | _SAVING), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the box in its place says the same
        figure.savefig(file, format=kind, dpi=dpi, metadata=_UNDATED.get(kind))
    return file.getvalue()


def run_figure(view: View) -> Figure:
    """f, V, P, Q and what other devices record above each other, under a timeline."""
    lanes, groups = view.lanes, style.device_groups(view.setup)
    heights = [0.21 * len(lanes)] * bool(lanes) + [1.15] * len(style.PANELS) + [0.8] * len(groups)
    with matplotlib.rc_context(STYLE):
        figure = _Figure(figsize=(WIDTH, sum(heights) + 1.1), layout="constrained")
        column = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        panels = column[bool(lanes) :]
        for axes, key in zip(panels, style.PANELS, strict=False):
            _row([axes], [view], key, with_buses=key == "v")
        for axes, (key, group) in zip(panels[len(style.PANELS) :], groups.items(), strict=True):
            _devices(axes, view, key, group)
        if lanes:
            _timeline(column[0], lanes)
        column[-1].set_xlabel("Time (s)")
        figure.align_ylabels(panels)
        _legend(figure, [view])
    return figure


def comparison_figure(views: Sequence[View], keys: Sequence[str], titles: Sequence[str]) -> Figure:
    """Draws a column for each run and a row for each of `keys`, on common scales."""
    with matplotlib.rc_context(STYLE):
        size = max(WIDTH, 1.5 * len(views)), 1.2 * len(keys) + 0.95
        figure = _Figure(figsize=size, layout="constrained")
        grid = figure.subplots(len(keys), len(views), sharex=True, sharey="row", squeeze=False)
        for row, key in zip(grid, keys, strict=True):
            _row(list(row), views, key)
        for top, bottom, title in zip(grid[0], grid[-1], titles, strict=True):
            top.set_title(literal(title))
            bottom.set_xlabel("Time (s)")
        figure.align_ylabels()
        _legend(figure, views)
    return figure


def _row(row: Sequence[Axes], views: Sequence[View], key: str, with_buses: bool = False) -> None:
    panel, low, high = style.PANELS[key], np.inf, -np.inf
    for axes, view in zip(row, views, strict=True):
        period, scaled = view.setup.communication.period, view.curves[key]
        for curve, line in zip(view.curves[key], _lines(view), strict=True):
            axes.plot(curve.ticks * period, curve.values, **line)
        if with_buses and np.isfinite(view.curves["buses"][0].values).any():
            ticks = np.union1d(*(curve.ticks for curve in view.curves["buses"]))
            lowest, highest = (np.interp(ticks, *curve) for curve in view.curves["buses"])
            axes.fill_between(ticks * period, lowest, highest, zorder=-1, label="buses", **_BUSES)
            scaled = scaled + view.curves["buses"]
        for curve in scaled:
            counted = curve.values[curve.ticks * period >= view.energised] if key == "v" else curve.values
            low = min(low, float(np.fmin.reduce(counted, initial=np.inf)))
            high = max(high, float(np.fmax.reduce(curve.values, initial=-np.inf)))
        _background(axes, view)
    if low <= high:
        margin = max(0.06 * (high - low), (panel.least - (high - low)) / 2)
        low, high = row[0].set_ylim(low - margin, high + margin)
    for axes, view in zip(row, views, strict=True):
        for level in style.limits(view.setup).get(key, ()):
            if low < level < high:
                axes.axhline(level, zorder=1, label="limit", **_LIMIT)
    row[0].set_xlim(0, max(view.end for view in views) or views[0].setup.duration)
    row[0].set_ylabel(f"${panel.symbol}$ ({panel.unit})")


def _devices(axes: Axes, view: View, key: str, group: style.Group) -> None:
    period, panel = view.setup.communication.period, group.panel
    lines = [
        axes.plot(curve.ticks * period, curve.values, color=colour, linewidth=width)[0]
        for curve, colour, width in zip(
            view.curves[key], group.colours.values(), line_widths(len(group.colours)), strict=True
        )
    ]
    low, high = axes.get_ylim()
    margin = max(panel.least - (high - low), 0) / 2
    axes.set(ylim=(low - margin, high + margin), ylabel=f"{panel.symbol} ({panel.unit})".removesuffix(" ()"))
    axes.set_title(panel.title, loc="left", pad=3)
    if len(lines) <= style.NAMED and not group.colours.keys() <= view.setup.formers.keys():
        names = [literal(name, 96 // len(lines)) for name in group.colours]
        place: Any = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "borderpad": 0}
        axes.legend(lines, names, ncols=4, fontsize=7, **place)
    _background(axes, view)


def _background(axes: Axes, view: View) -> None:
    if len(moments := view.events.moments) <= _MAX_MARKS:
        for at, _ in moments:
            axes.axvline(at, color="0.8", linewidth=0.5, zorder=0)
    if dark := _drawable(timeline.spans(view.dark, view.end), view.end):
        axes.broken_barh(dark, (0, 1), transform=axes.get_xaxis_transform(), zorder=-2, label="dark", **_DARK)
        start, width = max(dark, key=lambda bar: bar[1])
        if width > view.end / 8:
            place = axes.get_xaxis_transform()
            axes.text(start + width / 2, 0.5, "dark", ha="center", va="center", transform=place)
    if not view.end:
        axes.text(0.5, 0.5, "no trace", ha="center", color="0.4", transform=axes.transAxes)


def _drawable(spans: Iterable[Sequence[float]], end: float) -> list[tuple[float, float]]:
    """Returns the start and width of each bar, wide enough to be seen. Bars that touch are joined."""
    bars: list[tuple[float, float]] = []
    for start, stop, *_ in spans:
        stop = max(stop, start + 3 * end / _DOTS)
        if bars and start <= sum(bars[-1]) + end / _DOTS:
            start, width = bars.pop()
            stop = max(stop, start + width)
        bars.append((start, stop - start))
    return bars


def _timeline(axes: Axes, lanes: Sequence[timeline.Lane]) -> None:
    end = axes.get_xlim()[1]
    for n, lane in enumerate(lanes):
        axes.broken_barh(_drawable(lane.bars, end), (n + 0.62, 0.3), color=lane.colour, linewidth=0)
        label, start = literal(lane.label, 110), lane.bars[0][0]
        fits = start / end + len(label) / 115 < 1
        axes.text(start if fits else end, n + 0.5, label, ha="left" if fits else "right", size=7)
    axes.set_ylim(len(lanes), 0)
    axes.set_axis_off()


def line_widths(count: int) -> list[float]:
    """Returns ever thinner widths, so that curves which coincide all show. Dashes could hide a peak."""
    return np.linspace(1.5, 0.7, count).tolist() if count <= style.NAMED else [0.5] * count


def _lines(view: View) -> list[dict[str, Any]]:
    count = len(view.setup.formers)
    return [
        {"color": c, "linewidth": w} for c, w in zip(style.colours(count), line_widths(count), strict=True)
    ]


def _legend(figure: Figure, views: Sequence[View]) -> None:
    entries: dict[tuple[str, str], Line2D | Patch] = {}
    for view in views:
        named = list(zip(view.setup.formers, _lines(view), strict=True))
        if len(named) > style.NAMED:  # samples of the colour scale
            named = [named[round(n)] for n in np.linspace(0, len(named) - 1, 6)]
        entries |= {(name, line["color"]): Line2D([], [], **line) for name, line in named}
    drawn = {artist.get_label() for axes in figure.axes for artist in (*axes.lines, *axes.collections)}
    for label, text, sample in (
        ("limit", "limit", Line2D([], [], **_LIMIT)),
        ("buses", "lowest to highest bus", Patch(**_BUSES)),
        ("dark", "grid dark", Patch(**_DARK)),
    ):
        if label in drawn:
            entries[text, ""] = sample
    names = [literal(name) for name, _ in entries]
    columns = min(max(110 * len(names) // sum(len(name) + 8 for name in names), 1), len(names))
    # Above all else, as a figure may be all that somebody sees of a run.
    slow = [textwrap.fill(literal(text, 400), 125) for text in captions.machine_warnings(views)]
    place: Any = "outside upper center"  # matplotlib's stubs lack this one
    legend = figure.legend(
        list(entries.values()), names, loc=place, ncols=columns, columnspacing=1.2, title="\n".join(slow)
    )
    legend.get_title().set_color("#b03a00")


def literal(text: str, most: int = 48) -> str:
    """Users' text, safe from mathtext and short enough to leave room for the plot."""
    return (text if len(text) <= most else text[: most - 1] + "…").replace("$", r"\$")
