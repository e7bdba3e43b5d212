"""The figures of `margin` and `tune`."""

from collections.abc import Mapping, Sequence

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from gridchorus._results import wording
from gridchorus._results.measures import room
from gridchorus._studies.ranges import Range
from gridchorus._studies.tasks import Outcome

_PLAIN = {"text.parse_math": False}
"""Keys and names are the user's text."""
_GOOD, _BAD = "#009e73", "#c0392b"
_MAX_PANELS = 6


def margin_figure(
    outcomes: Mapping[float, Sequence[Outcome]],
    holds: Sequence[tuple[float, float]],
    range_: Range,
    name: str,
    stable: bool,
) -> Figure:
    """Draws the worst seed's value of each expectation or, with `stable`, the growth of the worst mode."""
    values = list(outcomes)
    rows = [one.expectations for group in outcomes.values() for one in group]
    asked = max(rows, key=len)
    # Those that are missed somewhere come first, as they make the edges.
    order = sorted(range(len(asked)), key=lambda n: all(row[n].met for row in rows if n < len(row)))
    order = order[:_MAX_PANELS]
    with matplotlib.rc_context(_PLAIN):  # type: ignore[arg-type]
        figure = Figure(layout="constrained", figsize=(7, 1.8 + 1.7 * max(len(order), 1)))
        panels = figure.subplots(max(len(order), 1), sharex=True, squeeze=False)[:, 0]
        if stable:
            growth = np.array([group[0].row.get("growth") for group in outcomes.values()], dtype=float)
            panels[0].plot(values, growth, "C0.-")
            panels[0].axhline(0, color="0.3", linestyle="--", linewidth=0.8)
            panels[0].set_ylabel("Largest real part (1/s)")
        for panel, n in zip(panels, order, strict=False):
            row, worst = asked[n], []
            scale = wording.factor(unit := wording.unit_in(row))
            for group in outcomes.values():
                found = [one.expectations[n] for one in group if n < len(one.expectations)]
                whole = len(found) == len(group) and None not in map(room, found)
                value = min(found, key=lambda row: room(row) or 0).worst if whole else None
                worst.append(np.nan if value is None else scale * value)
            panel.plot(values, worst, "C0.-")
            bounds = [scale * bound for bound in (row.min, row.max) if bound is not None]
            for bound in bounds:
                panel.axhline(bound, color="0.3", linestyle="--", linewidth=0.8)
            if min(bounds) > 0 and np.nanmax([0, *worst]) > 20 * max(bounds):
                panel.set_yscale("symlog", linthresh=max(bounds))
                panel.yaxis.set_major_formatter("{x:g}")
                panel.set_ylim(0, 1.5 * np.nanmax(worst))
            panel.set_title(wording.asked(row), size=9, loc="left")
            panel.set_ylabel(unit)
        ended = [x for x, group in outcomes.items() if any(one.row["status"] != "completed" for one in group)]
        for panel in panels:
            for start, stop in holds:
                panel.axvspan(start, stop, color=_GOOD, alpha=0.2)
            panel.plot(ended, [0.95] * len(ended), "x", color=_BAD, transform=panel.get_xaxis_transform())
        if range_.logarithmic:
            panels[-1].set_xscale("log")
            panels[-1].xaxis.set_major_formatter("{x:g}")
        panels[-1].set_xlabel(f"{range_.key} (SI units)")
        crosses = "; a cross has diverged or has no verdict" * bool(ended)
        figure.suptitle(
            f"{name}: green is where {'it is stable' if stable else 'all hold'}{crosses}", size=10
        )
    return figure


def front_figure(
    others: Sequence[Sequence[float]],
    best: Sequence[Sequence[float]],
    marked: Mapping[str, Sequence[float]],
    axes: Sequence[tuple[str, str]],
) -> Figure:
    """Draws the first measure against each other one. `axes` has the title and unit of each measure."""
    scales = np.array([wording.factor(unit) for _, unit in axes])
    rest, front = (np.reshape(points, (-1, len(axes))) * scales for points in (others, best))
    with matplotlib.rc_context(_PLAIN):  # type: ignore[arg-type]
        figure = Figure(layout="constrained", figsize=(7.16, 4.5))
        panels = figure.subplots(1, len(axes) - 1, sharey=True, squeeze=False)[0]
        for n, panel in enumerate(panels, 1):
            if others:
                panel.plot(*rest[:, [n, 0]].T, ".", color="0.7", label="others that pass")
            if len(axes) == 3:  # the third measure explains why a point that looks poor is among the best
                dots = panel.scatter(*front[:, [n, 0]].T, 20, front[:, 3 - n], label="best compromises")
                figure.colorbar(dots, ax=panel, location="top", label="{} ({})".format(*axes[3 - n]))
            else:
                style = "C0o-" if len(axes) == 2 else "C0o"
                panel.plot(*front[:, [n, 0]].T, style, markersize=4, label="best compromises")
            for name, values in marked.items():
                x, y = values[n] * scales[n], values[0] * scales[0]
                panel.plot(x, y, "D", color="#e69f00", markeredgecolor="black", markersize=6)
                panel.annotate(name, (x, y), xytext=(0, 6), textcoords="offset points", size=9, ha="center")
            panel.set_xlabel("{} ({})".format(*axes[n]))
            panel.margins(0.12)
            panel.grid(alpha=0.3)
        panels[0].set_ylabel("{} ({})".format(*axes[0]))
        panels[-1].legend(frameon=False, fontsize=9)
    return figure
