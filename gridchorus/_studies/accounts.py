"""What each study found, as sentences and tables that the terminal and a notebook both show."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from gridchorus._report.blocks import Block, TableBlock
from gridchorus._results import wording
from gridchorus._results.wording import listed, with_unit
from gridchorus._studies.margin import PLOT, Margin
from gridchorus._studies.stress.search import closest
from gridchorus._studies.stress.study import FOUND, Stressed
from gridchorus._studies.sweep.plot import MAX_PANELS
from gridchorus._studies.sweep.study import STATISTICS, TABLE, Sweep
from gridchorus._studies.sweep.table import value_in
from gridchorus._studies.tasks import Row
from gridchorus._studies.tune.search import Candidate
from gridchorus._studies.tune.study import Tuning

_SHOWN = 20


def of_sweep(found: Sweep) -> Iterator[Block]:
    if not found.results:
        return
    tally = Counter(row["status"] for _, row in found.results)
    yield ", ".join(f"{count} {status}" for status, count in sorted(tally.items())) + "."
    if found.statistics:
        yield from _statistics(found)
        yield f"Statistics: {found.folder / STATISTICS}"
    elif len(found.results) <= _SHOWN:
        yield from _points(found)
    yield f"Table: {found.folder / TABLE}"
    yield f"Plot: {found.plot}" if found.plot else f"No plot: it would have more than {MAX_PANELS} panels."


def _points(found: Sweep) -> Iterator[Block]:
    """Yields each run's values, how it ended, and the plotted metric."""
    keys, rows, any_moving = list(found.results[0][0]), [], False
    for values, row in found.results:
        value = value_in(row, found.metric)
        moving = found.at_end and value is not None and not row["settled"]
        any_moving |= moving
        ending = [str(row["status"]), "yes" if row.get("passed") else "no"]
        rows.append([*values.values(), *ending, "~" * moving + with_unit(value, found.unit)])
    yield TableBlock([*keys, "Status", "Passed", found.metric], rows, len(keys) + 2)
    if any_moving:
        yield "A ~ marks a value that had not settled."


def _statistics(found: Sweep) -> Iterator[Block]:
    """Yields the share that passed and the plotted metric, for the first few groups of runs."""

    def mean(row: Row, unit: str) -> str:
        figures: Sequence[Any] = [row[key] for key in ("mean", "mean_low", "mean_high")]
        middle, low, high = (with_unit(figure, unit) for figure in figures)
        return middle if figures[1] is None else f"{middle} ({low} to {high})"

    def named(name: str) -> list[Row]:
        return [row for row in found.statistics if row["quantity"] == name]

    shares, own = named("passed"), named(f"measures.{found.metric}") or named(found.metric)
    keys = list(shares[0])[: list(shares[0]).index("quantity")]
    rows = [
        [
            *(str(share[key]) for key in (*keys, "runs")),
            mean(share, "%"),
            mean(row, found.unit),
            str(row["note"]),
        ]
        for share, row in zip(shares, own, strict=False)
    ]
    yield TableBlock([*keys, "Runs", "Passed", f"Mean of {found.metric}", ""], rows[:_SHOWN], len(keys))
    more = f" {len(rows) - _SHOWN} more rows are in the file." if len(rows) > _SHOWN else ""
    yield f"In brackets are 95 % confidence intervals.{more}"


def of_margin(result: Margin, stable: bool) -> Iterator[Block]:
    range_ = result.range
    spans = " and ".join(f"at {a:.12g}" if a == b else f"from {a:.12g} to {b:.12g}" for a, b in result.holds)
    nowhere = f"nowhere from {range_.low:g} to {range_.high:g}"
    yield f"{'It is stable' if stable else 'The expectations hold'} for {range_.key} {spans or nowhere}."
    for a, b in result.edges:
        value = b if result.holds_at(a) else a
        cause = next(one.row["message"] for one in result.outcomes[value] if not one.passed)
        yield f"  At {value:.12g}: {cause or 'not stable'}"
    for why in list(result.undecided.values())[:1]:
        values = listed([f"{value:g}" for value in result.undecided])
        yield f"Note: {values} have no verdict, and count as not holding: {why}"
    tried = f"{len(result.scanned)} values, at most {result.scan_gap:.3g} apart"
    if result.seeds > 1:
        tried += f", each with {result.seeds} seeds"
    yield f"Values are in SI units. The scan tried {tried}; a narrower range may lie between them."
    if result.resolution:
        yield f"Each edge is known to within {result.resolution:.2g}."
    yield f"Plot: {result.folder / PLOT}"


def of_tuning(found: Tuning) -> Iterator[Block]:
    folder, before, front, runs = found.folder, found.before, found.front, len(found.tried)
    if not (best := found.best):
        nearest = min(found.tried, key=lambda one: one.violation)
        settings = ", ".join(f"{key}={value:.4g}" for key, value in nearest.settings.items())
        yield f"None of {runs} settings met the expectations. The nearest was {settings}:"
        yield f"  {nearest.problem}\nTable: {folder / 'tried.csv'}"
        return

    def cells(one: Candidate) -> list[str]:
        settings = [one.settings.get(range_.key, range_.current) for range_ in found.ranges]
        shown = ["various" if value is None else f"{value:.5g}" for value in settings]
        return [*shown, *map(with_unit, one.scores, found.units.values())]

    names = [*(one.key for one in found.ranges), *found.units]
    if len(found.units) > 1:
        yield TableBlock(names, [*map(cells, front[:: -(-len(front) // _SHOWN)])], left=0)
        yield f"\nAll {len(front)} best compromises: {folder / 'front.csv'} and {folder / 'front.png'}\n"
    rows = [*zip(names, cells(before), cells(best), strict=True)]
    yield TableBlock(["", "Before", "After"], [*rows, ("Passes", "yes" if before.feasible else "no", "yes")])
    passed = sum(one.feasible for one in found.tried)
    yield f"\nEach measure is the worst seed's. {passed} of {runs} settings passed."
    yield from (f"Note: {note}" for note in found.notes)
    if found.comparison:
        yield f"Comparison: {found.comparison}"
    yield f"Scenario: {folder / 'best.yaml'}"


def of_stress(name: str, result: Stressed) -> Iterator[Block]:
    if result.run:
        broke = sum(not outcome.passed for outcome in result.tried.values())
        yield f"{broke} of {len(result.tried)} schedules broke {name}. The smallest found is"
        yield "".join(f"  {line}\n" for line in result.trials.describe(result.found))
        yield from (f"MISSED: {problem}" for problem in wording.problems(result.run.summary))
        yield f"Scenario: {result.folder / FOUND}\nReport: {result.run.folder / 'report.html'}"
        return
    tally = Counter(fault.kind for schedule in result.tried for fault in schedule)
    yield f"None of {len(result.tried)} schedules broke {name}. That is evidence, and no proof."
    yield f"They held these faults: {', '.join(f'{count} {kind}' for kind, count in tally.items())}."
    for n, free in enumerate(result.fault_free.expectations):
        schedule = closest(result.tried, n)[0]
        nearest, unit = result.tried[schedule].expectations[n], wording.unit_in(free)
        near, far = with_unit(nearest.worst, unit), with_unit(free.worst, unit)
        yield f"\n{wording.asked(free)}: {far} without faults, and {near} at the nearest, with"
        yield "\n".join(f"  {line}" for line in result.trials.describe(schedule))
