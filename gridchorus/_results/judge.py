"""Adds to a run's summary what its trace says: metrics, measures, expectations, and whether it passed."""

import numpy as np

from gridchorus._results.bands import ENDING, extremes, out_of_band
from gridchorus._results.excursions import Excursions
from gridchorus._results.intervals import Intervals
from gridchorus._results.measures import EPSILON, between, check_measure, check_metric, plain, value_of, worst
from gridchorus._results.setup import Setup
from gridchorus._results.store import Store, joined
from gridchorus._results.summary import Checked, Metrics, Span, Values
from gridchorus._results.table import Floats
from gridchorus._scenario.expectations import Expectation, Measure

_WATCHED = ("voltage_error", "frequency_error", "loading", "q_sharing_error")
_STILL = 1e-6
"""A run in which no watched metric moves by this much has never left its start."""


def judge(store: Store) -> None:
    """Works out the metrics and verdicts of a run from its trace, and amends its summary with them."""
    setup, summary = store.setup, store.summary
    changes = [*setup.milestones, *(event["at"] for event in summary.events)]
    intervals = Intervals(changes, summary.time_s, setup.communication.period)
    excursions, pieces, times, darks = Excursions(setup), [], [np.empty(0)], [np.empty(0, bool)]
    named: list[Measure | Expectation] = [*setup.measures.values(), *setup.expect]
    ranges, columns = [np.empty((0, 4))], {one.column: [np.empty(0)] for one in named if one.column}
    for rows in store.rows():
        ranges.append(extremes(rows))
        intervals.add(rows)
        excursions.add(rows)
        pieces.append(rows.metrics())
        for column, values in columns.items():
            values.append(rows.column(column))
        times.append(rows.time.copy())
        darks.append(np.asarray(~rows.on.any(axis=1)))
    time, dark, metrics = np.concatenate(times), np.concatenate(darks), joined(pieces)

    cigs, starting = excursions.result(summary.peaks)
    # The buses come up a little later than the grid formers.
    error = metrics["bus_voltage_error"]
    for n in np.flatnonzero(starting[:-1] & ~starting[1:]) + 1:
        while n + 1 < len(error) and error[n] > max(error[n + 1], setup.grid.bands.voltage):
            starting[n], n = True, n + 1
    edges = np.append(time, np.nan)[np.flatnonzero(np.diff(dark, prepend=False, append=False))]
    found = Metrics(
        intervals=intervals.result(time, metrics, dark, starting, setup.grid),
        worst={name: plain(worst(name, values[~starting], setup.grid)) for name, values in metrics.items()},
        dark=[Span(float(start), plain(stop)) for start, stop in edges.reshape(-1, 2)],
        undisturbed=len(time) > 1
        and not dark.any()
        and not any(np.ptp(metrics[name]) >= _STILL for name in _WATCHED),
        cigs=cigs,
    )
    signals = metrics | {column: np.concatenate(values) for column, values in columns.items()}
    measures, checked = _measured(setup, time, signals)
    outside = []
    if summary.completed:
        begins = summary.time_s - min(ENDING, (summary.time_s - found.intervals[-1].from_s) / 2)
        unfed = [span for span in summary.unfed if span.to_s is None or span.to_s > begins]
        ending = np.vstack(ranges)[(time >= begins - EPSILON) & ~(starting & (time < time[-1]))]
        outside = list(out_of_band(ending, unfed, setup.grid))
    in_band = summary.completed and not outside
    # With nothing expected, any run that completes would pass, at whatever voltage.
    passed = summary.completed and all(row.met for row in checked) if checked else in_band
    store.amend(
        metrics=found,
        measures=measures,
        expectations=checked,
        ended_in_band=in_band,
        out_of_band=outside,
        passed=passed,
    )


def _measured(setup: Setup, time: Floats, signals: dict[str, Floats]) -> tuple[Values, list[Checked]]:
    def span(one: Measure | Expectation) -> tuple[float, Floats, Floats, bool]:
        """Returns the span's end, the times and values within it, and whether the trace reaches that end."""
        end = setup.duration if one.to is None else one.to
        rows = between(time, one.from_, end)
        reached = len(time) > 0 and time[-1] + setup.communication.period > end + EPSILON
        return end, time[rows], signals[one.signal][rows], bool(reached)

    measures = {}
    for name, measure in setup.measures.items():
        _, times, values, reached = span(measure)
        measures[name] = value_of(measure, times, values, setup.grid) if reached else None
    checked = []
    for expected in setup.expect:
        if expected.measure is None:
            checked.append(check_metric(expected, *span(expected)))
        else:
            end, _, _, reached = span(measure := setup.measures[expected.measure])
            checked.append(check_measure(expected, measure, end, measures, reached))
    return measures, checked
