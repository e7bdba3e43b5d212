"""The verdicts, names and warnings of runs, in plain text. Whoever shows these escapes them."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from gridchorus._report.view import View
from gridchorus._results import wording
from gridchorus._results.outages import outages
from gridchorus._results.remarks import remarks
from gridchorus._results.sharing import unlike_weights
from gridchorus._results.summary import Summary
from gridchorus._results.tables import TextTable, runs_table


class Verdict(NamedTuple):
    word: str
    sentence: str
    tone: Literal["good", "mixed", "bad", ""]
    """It is "good" only if the run met its expectations, ended in band and is not known to be unstable."""


def verdict(summary: Summary) -> Verdict:
    if not summary.finished:
        sentence = f"The run is still going, or was killed. Its trace ends at {summary.time_s:g} s."
        return Verdict("Unfinished", sentence, "")
    if not summary.completed:
        sentence = wording.ending(summary).rstrip(".") + "."
        return Verdict(
            summary.status.capitalize(), sentence, "" if summary.status == "interrupted" else "bad"
        )
    met = [row.met for row in summary.expectations]
    ran, band = f"Ran all {summary.time_s:g} s", f"It {wording.band(summary)}."
    if not met:
        sentence = f"{ran}. No expectations were checked. {band}"
        return (
            Verdict("Completed", sentence, "") if summary.passed else Verdict("Out of band", sentence, "bad")
        )
    sentence = f"{ran} and met {sum(met)} of {len(met)} expectation{'s' * (len(met) > 1)}. {band}"
    if not all(met):
        return Verdict("Missed", sentence, "bad")
    if not summary.ended_in_band:
        return Verdict("Passed, out of band", sentence, "mixed")
    if any(interval.unstable for interval in summary.metrics.intervals):
        return Verdict("Passed, unstable", sentence, "mixed")
    disturbed = wording.machine_warning(summary.deadlines) or outages(summary.events)
    return Verdict("Passed", sentence, "mixed" if disturbed else "good")


def labels(views: Sequence[View]) -> list[str]:
    """Returns the shortest names that tell runs apart: the scenario's, the folder's, a path or a number."""
    names, folders = [view.setup.name for view in views], [view.store.folder for view in views]
    for choice in (
        names,
        [folder.resolve().name if folder else name for name, folder in zip(names, folders, strict=True)],
        [str(folder or name) for name, folder in zip(names, folders, strict=True)],
    ):
        if len(set(choice)) == len(views):
            return choice
    return [f"{name} ({n})" for n, name in enumerate(names, 1)]


def machine_warnings(views: Sequence[View]) -> list[str]:
    found = ((lead, wording.machine_warning(view.summary.deadlines)) for lead, view in _led(views))
    return [lead + text for lead, text in found if text]


def warnings(views: Sequence[View]) -> list[str]:
    """Returns what comes before all else: too slow a machine, lost files, and unlike sharing weights."""
    lost = [lead + lost_table(view, name) for lead, view in _led(views) for name in view.lost]
    return [*machine_warnings(views), *lost, *unlike_weights(view.setup for view in views)]


def lost_table(view: View, name: str) -> str:
    return f"{name}.csv is lost, and nothing of it is shown: {view.lost[name]}"


def _led(views: Sequence[View]) -> list[tuple[str, View]]:
    """Returns each run with the words that begin a line about it."""
    return [(f"{label}: " * (len(views) > 1), view) for label, view in zip(labels(views), views, strict=True)]


def notes(view: View) -> list[str]:
    """Returns why a run did not pass, and what else a reader should know of it."""
    summary = view.summary
    if not summary.completed:
        return [*wording.problems(summary), *remarks(view.store)]
    missed = [f"missed {wording.expectation(row)}" for row in summary.expectations if not row.met]
    return [*missed, *[wording.band(summary)] * (not summary.ended_in_band), *remarks(view.store)]


def whole_runs(views: Sequence[View]) -> TextTable:
    return runs_table([view.store for view in views], labels(views), [verdict(v.summary)[0] for v in views])
