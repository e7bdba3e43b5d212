"""A summary as tables of text, for the terminal and the report alike. Each is a header and rows."""

import math
from collections.abc import Sequence

import numpy as np

from gridchorus._results.measures import plain, worst
from gridchorus._results.sharing import BY_RATING, RATING, weights
from gridchorus._results.store import Store
from gridchorus._results.summary import Interval, Values
from gridchorus._results.wording import show, with_unit
from gridchorus._scenario.metrics import METRICS
from gridchorus_wire.mistakes import shorten

TextTable = tuple[list[str], list[list[str]]]

SHOWN = ("frequency_error", "mean_voltage", "voltage_spread", "p_sharing_error", "q_sharing_error")
_TITLES = [METRICS[metric].title for metric in SHOWN]


def interval_table(store: Store, most: int | None = None) -> TextTable:
    """Returns two rows for each interval: its last values and its worst. Beyond `most`, neighbours join."""
    intervals, rows = store.summary.metrics.intervals, []
    size = math.ceil(len(intervals) / most) if most and intervals else 1
    for group in (intervals[n : n + size] for n in range(0, len(intervals), size)):
        last, bad = group[-1], {}
        for metric in SHOWN:
            values = np.array([one.worst[metric] for one in group], dtype=float)
            bad[metric] = plain(worst(metric, values, store.setup.grid))
        span = f"{group[0].from_s:g}–{last.to_s:g} s" + ", connected" * last.connected
        rows.append([span, *_cells(last.last), _state(last)])
        rows.append(["  worst", *_cells(bad, any(one.went_dark for one in group)), ""])
    return ["Interval", *_TITLES, "Settled"], rows


def runs_table(stores: Sequence[Store], labels: Sequence[str], verdicts: Sequence[str]) -> TextTable:
    """Returns two rows for each run: the values at its end, and the worst outside its black starts."""
    rows = []
    for store, label, verdict in zip(stores, labels, verdicts, strict=True):
        metrics, sent = store.summary.metrics, store.summary.sent
        end = (
            [*_cells(metrics.intervals[-1].last), _state(metrics.intervals[-1])] if metrics.intervals else []
        )
        traffic = [f"{sent.messages:,}", f"{sent.bytes:,}"] if sent else ["unknown"] * 2
        rows.append([label, verdict, *(end or [*_cells({}), "no"]), *traffic])
        rows.append(["  worst", "", *_cells(metrics.worst, bool(metrics.dark)), "", "", ""])
    return ["Run", "Verdict", *_TITLES, "Settled", "Messages", "Bytes"], rows


def sharing_table(stores: Sequence[Store], labels: Sequence[str]) -> TextTable:
    """Returns each run's weights. Unless all are the ratings, it adds the sharing by rating at the end."""
    named = [weights(store.setup) for store in stores]
    more = BY_RATING if any(pair != (RATING, RATING) for pair in named) else ()
    rows = []
    for store, label, pair in zip(stores, labels, named, strict=True):
        last = intervals[-1].last if (intervals := store.summary.metrics.intervals) else {}
        rows.append([label, *(shorten(text, 60) for text in pair), *(show(k, last.get(k)) for k in more)])
    return ["Run", "Weights of P", "Weights of Q", *(METRICS[name].title for name in more)], rows


def measures_table(stores: Sequence[Store], labels: Sequence[str]) -> TextTable:
    """Returns a row for each measure, and a column for each run."""

    def cell(store: Store, name: str) -> str:
        measure = store.setup.measures.get(name)
        return with_unit(store.summary.measures.get(name), measure.unit) if measure else ""

    names = dict.fromkeys(name for store in stores for name in store.setup.measures)
    return ["Measure", *labels], [[name, *(cell(store, name) for store in stores)] for name in names]


def _cells(values: Values, dark: bool = False) -> list[str]:
    """Returns the shown metrics as text. If the grid was `dark`, that stands in place of its voltage."""
    return ["dark" if dark and name == "mean_voltage" else show(name, values.get(name)) for name in SHOWN]


def _state(interval: Interval) -> str:
    if interval.unstable:
        return "no, unstable"
    return "dark" if interval.dark else "yes" if interval.settled else "no"
