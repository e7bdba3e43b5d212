"""Puts entries through the suite: first without a fault, and then through the faults that bear on them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridchorus._results.table import Floats
from gridchorus._studies.benchmark import suite
from gridchorus._studies.benchmark.entries import Entry
from gridchorus._studies.benchmark.suite import Case, Suite, Trial
from gridchorus._studies.runner import Job, Runner, say
from gridchorus._studies.tasks import OFF, Outcome, Task
from gridchorus_wire.events import event_from_data

CURVES = (
    *("frequency_error", "mean_voltage_error", "p_sharing_by_rating", "q_sharing_by_rating"),
    *("voltage_error", "loading", OFF),
)


@dataclass(frozen=True)
class CaseRun:
    """What came of one case."""

    case: Case
    outcome: Outcome

    @property
    def status(self) -> str:
        return str(self.outcome.row["status"])

    @property
    def message(self) -> str:
        return str(self.outcome.row["message"])

    def curve(self, name: str) -> Floats:
        return np.array(self.outcome.curves.get(name, ()), float)


Runs = dict[Trial, dict[str, CaseRun]]
"""The runs of one entry, by trial and by the name of their case."""
_Planned = tuple[str, Trial, Case, Task]


def run_suite(entries: Sequence[Entry], chosen: Suite, runner: Runner) -> dict[str, Runs]:
    """Returns the runs of each entry. A trial whose load step does not complete gets no faults."""
    runs: dict[str, Runs] = {entry.name: {trial: {} for trial in chosen.trials} for entry in entries}
    bases = {(entry.name, trial): _base_task(entry, trial) for entry in entries for trial in chosen.trials}

    def perform(title: str, planned: Sequence[_Planned]) -> None:
        jobs = [Job(f"{name} on {trial.name}: {case.name}", task) for name, trial, case, task in planned]
        if kept := sum(runner.done(job.task) for job in jobs):
            say(f"{title}: {kept} of {len(jobs)} runs are already in {runner.journal.folder}.")
        with runner.stage(title, len(jobs)):
            lost = {job.task.digest: why for job, why in runner.attempt(jobs) if isinstance(why, str)}
        for name, trial, case, task in planned:
            if why := lost.get(task.digest):
                outcome = Outcome(row={"status": "failed", "message": f"no result: {why}"})
            else:
                outcome = runner.journal.outcomes[task.digest]
            runs[name][trial][case.name] = CaseRun(case, outcome)

    first = [(*key, Case(suite.LOAD_STEP), replace(task, listen=True)) for key, task in bases.items()]
    first += [
        (entry.name, trial, Case(suite.FINE), _base_task(entry, trial, suite.FINE_STEP))
        for entry in entries
        for trial in chosen.trials
        if trial.seed == 1
    ]
    perform("Load steps", first)
    perform(
        "Faults",
        [
            (name, trial, case, replace(base, events=(*base.events, *map(event_from_data, case.events))))
            for (name, trial), base in bases.items()
            for case in _faults(trial, runs[name][trial][suite.LOAD_STEP])
        ],
    )
    return runs


def _base_task(entry: Entry, trial: Trial, step: float = suite.STEP) -> Task:
    """Returns the load step. All cases of a trial share the start-up, which a worker then runs once."""
    spec = entry.specs[trial.grid]
    return replace(
        Task.of(replace(spec, seed=trial.seed, grid=replace(spec.grid, step=step))),
        branch=round(suite.FAULT_BEGINS / suite.PERIOD),
        events=tuple(map(event_from_data, trial.load_step())),
        curves=CURVES,
        every=round(suite.SAMPLE / suite.PERIOD),
    )


def _faults(trial: Trial, clean: CaseRun) -> Iterator[Case]:
    if clean.status == "completed":
        lies = suite.lie_sizes(clean.outcome.told, clean.outcome.swings)
        yield from trial.faults(lies)
        if lies and trial.grid == suite.GRIDS[0]:
            yield from (*suite.lasting("delay").values(), *suite.lasting("loss").values())
