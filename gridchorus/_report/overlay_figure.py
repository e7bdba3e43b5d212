"""The print figure of runs drawn over each other."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from gridchorus._report import captions, style
from gridchorus._report.figures import STYLE, WIDTH, line_widths, literal
from gridchorus._report.overlay import Overlay
from gridchorus._report.view import View


def overlay_figure(views: Sequence[View], overlays: Sequence[Overlay]) -> Figure:
    """Draws a panel for each signal, with a curve for each run."""
    looks = list(zip(style.colours(len(views)), line_widths(len(views)), strict=True))
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(WIDTH, 1.25 * len(overlays) + 0.9), layout="constrained")
        panels = figure.subplots(len(overlays), sharex=True, squeeze=False)[:, 0]
        for axes, overlay in zip(panels, overlays, strict=True):
            scaled = []
            for view, curve, (colour, width) in zip(views, overlay.curves, looks, strict=True):
                time = curve.ticks * view.setup.communication.period
                axes.plot(time, curve.values, color=colour, linewidth=width)
                # The rise from a dead grid would flatten all else.
                scaled.append(curve.values[(time >= view.energised) & np.isfinite(curve.values)])
            if len(values := np.concatenate(scaled)):
                margin = max(0.06 * np.ptp(values), (overlay.least - np.ptp(values)) / 2)
                axes.set_ylim(values.min() - margin, values.max() + margin)
            axes.set_title(literal(overlay.title), loc="left", pad=3)
            axes.set_ylabel(overlay.unit)
        panels[-1].set(xlabel="Time (s)", xlim=(0, max(view.end for view in views) or 1))
        names = [
            literal(label) + ("" if view.summary.completed else f" ({view.summary.status})")
            for label, view in zip(captions.labels(views), views, strict=True)
        ]
        slow = "\n".join(literal(text, 125) for text in captions.machine_warnings(views))
        place: Any = "outside upper center"  # matplotlib's stubs lack this one
        figure.legend(panels[0].lines, names, loc=place, ncols=min(len(views), 4), title=slow)
        figure.align_ylabels()
    return figure
