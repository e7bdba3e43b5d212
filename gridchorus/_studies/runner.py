"""Gives a study the outcomes of its tasks: from its journal, or else from workers."""

import itertools
import sys
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

from gridchorus._report.console import progress_bar
from gridchorus._results.folder import new_folder
from gridchorus._scenario import Spec
from gridchorus._studies.cluster import Cluster
from gridchorus._studies.journal import Journal
from gridchorus._studies.local import LocalWorkers, core_count
from gridchorus._studies.tasks import Outcome, Task
from gridchorus_wire.notes import one_of_each_kind
from gridchorus_wire.participant import Failure

_Key = TypeVar("_Key")


@dataclass(frozen=True)
class Options:
    """The options that every kind of study takes."""

    out: Path | None = None
    force: bool = False
    scheduler: str | None = None
    workers: int | None = None

    def folder(self, name: str) -> Path:
        return self.out or new_folder(Path("runs"), name)


class Job(NamedTuple):
    label: str
    """The name by which the user knows the run."""
    task: Task


class Runner(ExitStack):
    def __init__(self, journal: Journal, options: Options) -> None:
        super().__init__()
        self.journal, self._options = journal, options
        self._workers: Cluster | LocalWorkers | None = None
        self._fresh: set[str] = set()
        self._files: dict[str, bytes] = {}
        self.asked: dict[str, Job] = {}
        """Holds every job that a search has asked for, by digest."""
        self._advance: Callable[[], None] = lambda: None

    def done(self, task: Task) -> bool:
        """Returns whether the journal has its outcome. An earlier failure may have been the machine's."""
        outcome = self.journal.outcomes.get(task.digest)
        return outcome is not None and (outcome.row["status"] != "failed" or task.digest in self._fresh)

    @contextmanager
    def stage(self, title: str, total: int | None = None) -> Iterator[None]:
        """Shows the progress of the runs that are asked for meanwhile."""
        with progress(title, total) as self._advance:
            yield
        self._advance = lambda: None

    def attempt(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Outcome | str]]:
        """Runs the jobs that the journal lacks, and yields each with its outcome or why it has none."""
        todo = {job.task.digest: job for job in jobs if not self.done(job.task)}
        for _ in range(len(jobs) - len(todo)):
            self._advance()
        if not todo:
            return
        if not self._workers:
            address, count = self._options.scheduler, self._options.workers or core_count()
            self._workers = Cluster(address) if address else LocalWorkers(count)
            self.enter_context(closing(self._workers))
        for digest, outcome in self._workers.results({digest: job.task for digest, job in todo.items()}):
            if not isinstance(outcome, str):
                self.journal.add(digest, todo[digest].label, outcome)
                self._fresh.add(digest)
            self._advance()
            yield todo[digest], outcome

    def outcomes(self, jobs: Sequence[Job]) -> list[Outcome]:
        """Returns the outcomes of the jobs in order. Raises Failure if one has none."""
        for job in jobs:
            self.check_files(job.task)
            self.asked.setdefault(job.task.digest, job)
        for job, outcome in self.attempt(jobs):
            if isinstance(outcome, str):
                raise Failure(f"{job.label}: no result: {outcome}")
        return [self.journal.outcomes[job.task.digest] for job in jobs]

    def check_files(self, task: Task) -> None:
        """Raises Failure if a law or a profile, which a search reads again and again, has been edited."""
        for name, content in task.files.items():
            if self._files.setdefault(name, content) != content:
                raise Failure(f"{name} was changed during the search; undo that to resume, or start anew")

    def grouped(self, groups: Mapping[_Key, Sequence[Job]]) -> dict[_Key, list[Outcome]]:
        """Runs several groups of jobs together, and returns the outcomes of each group."""
        found = iter(self.outcomes([job for group in groups.values() for job in group]))
        return {key: [next(found) for _ in group] for key, group in groups.items()}


@contextmanager
def search_in(
    options: Options, spec: Spec, kind: str, study: str, outputs: Sequence[str]
) -> Iterator[Runner]:
    """Yields the runner of a search. A search is seeded, so it resumes by asking for the same runs."""
    journal = Journal(options.folder(f"{spec.name}-{kind}"), options.force, outputs, study)
    journal.clear_outputs()
    try:
        with Runner(journal, options) as runner:
            yield runner
            runner.check_files(Task.of(spec))  # as they are now, they are saved with what was found
    except (Failure, KeyboardInterrupt):
        say(f"{len(journal.outcomes)} runs are kept. {how_to_resume(journal.folder)}")
        raise
    say_notes(journal, runner.asked.values())


@contextmanager
def progress(title: str, total: int | None, noun: str = "runs") -> Iterator[Callable[[], None]]:
    """Yields a function to call as each is done. It moves a bar on a terminal, and writes lines to a log."""
    count, logged = itertools.count(1), not sys.stderr.isatty()
    if logged:
        say(f"{title}...")
    with progress_bar(title, total) as show:

        def advance() -> None:
            show(done := next(count))
            if logged and done % max((total or 0) // 10, 20) == 0:
                say(f"{done} of {total} {noun}" if total else f"{done} {noun}")

        yield advance


def say_if_alike(outcomes: Sequence[Sequence[Outcome]], varied: str) -> None:
    """Prints a note if, within each group, every value of what was `varied` gave the very same result."""
    groups = [[(one.row, one.measures) for one in group] for group in outcomes if len(group) > 1]
    if groups and all(found == group[0] for group in groups for found in group):
        say(f"Note: every value of {varied} gave exactly the same result, so it may have no effect here")


def say_notes(journal: Journal, jobs: Collection[Job], said: Iterable[str] = ()) -> None:
    """Prints what the runs say of themselves: one note of each kind, unless that kind has been `said`."""
    by_kind: dict[str, dict[str, str]] = defaultdict(dict)
    for label, task in jobs:
        for kind, note in outcome.remarks.items() if (outcome := journal.outcomes.get(task.digest)) else ():
            by_kind[kind].setdefault(label, note)
    known = one_of_each_kind(said)
    for notes in (notes for kind, notes in by_kind.items() if kind not in known):
        label, note = next(iter(notes.items()))
        everywhere = [*notes.values()].count(note) == len(jobs)
        say(
            f"Note: {note}"
            + ("" if everywhere else f" (in {len(notes)} of {len(jobs)} runs, such as {label})")
        )


def how_to_resume(folder: Path) -> str:
    return f"To go on, repeat the command with --out {folder} and no --force."


def say(text: str) -> None:
    print(text, file=sys.stderr)
