"""The verdicts, names and warnings of runs, in plain text. Whoever shows these escapes them."""

from collections.abc import Sequence

from gridchorus._report.view import View
from gridchorus._results import wording
from gridchorus._results.remarks import remarks
from gridchorus._results.summary import Summary
from gridchorus._results.tables import TextTable, runs_table


def verdict(summary: Summary) -> tuple[str, str]:
    """A word or two, and a sentence."""
    if not summary.finished:
        return (
            "Unfinished",
            f"The run is still going, or was killed. Its trace ends at {summary.time_s:g} s.",
        )
    if summary.status != "completed":
        return summary.status.capitalize(), wording.ending(summary).rstrip(".") + "."
    met = [row.met for row in summary.expectations]
    ran = f"Ran all {summary.time_s:g} s"
    if not met:
        return "Completed", f"{ran}. The scenario states no expectations."
    count = f"{sum(met)} of {len(met)} expectation{'s' * (len(met) > 1)}"
    return "Passed" if all(met) else "Missed", f"{ran} and met {count}."


def labels(views: Sequence[View]) -> list[str]:
    """The shortest names that tell runs apart: the scenario's, the folder's, the path, or else a number."""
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
    """What comes before all else: a machine that was too slow, and then files that are lost."""
    lost = [lead + lost_table(view, name) for lead, view in _led(views) for name in view.lost]
    return machine_warnings(views) + lost


def lost_table(view: View, name: str) -> str:
    return f"{name}.csv is lost, and nothing of it is shown: {view.lost[name]}"


def _led(views: Sequence[View]) -> list[tuple[str, View]]:
    """Each with the words that begin a line about it."""
    return [(f"{label}: " * (len(views) > 1), view) for label, view in zip(labels(views), views, strict=True)]


def notes(view: View) -> list[str]:
    """Why a run did not pass, and what else a reader should know of it."""
    missed = "missed " * (view.summary.status == "completed")
    problems = [missed + problem for problem in wording.problems(view.summary)]
    return [*problems, *remarks(view.store)]


def whole_runs(views: Sequence[View]) -> TextTable:
    return runs_table([view.store for view in views], labels(views), [verdict(v.summary)[0] for v in views])
