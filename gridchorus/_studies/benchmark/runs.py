"""Puts entries through the suite: first without a fault, and then through the faults that bear on them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridchorus._results.table import Floats
from gridchorus._scenario import Spec
from gridchorus._studies.benchmark import suite
from gridchorus._studies.benchmark.entries import Entry
from gridchorus._studies.benchmark.suite import Case, Suite, Trial
from gridchorus._studies.runner import Job, Runner, say
from gridchorus._studies.tasks import OFF, Outcome, Task
from gridchorus_wire.events import event_from_data
from gridchorus_wire.participant import Failure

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
    trials = [(entry, trial) for entry in entries for trial in chosen.trials]
    files: dict[str, dict[str, bytes]] = {}

    def perform(title: str, planned: Sequence[_Planned]) -> None:
        for name, *_, task in planned:
            if files.setdefault(name, task.files) != task.files:
                raise Failure(f"the files of {name} were changed during the benchmark")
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

    perform("Load steps", [_fault_free(entry, trial) for entry, trial in trials])
    clean = [(entry, trial, runs[entry.name][trial][suite.LOAD_STEP]) for entry, trial in trials]
    perform("Faults", [one for entry, trial, run in clean for one in _faults(entry, trial, run)])
    return runs


def _fault_free(entry: Entry, trial: Trial) -> _Planned:
    task = replace(_task(entry.specs[trial.grid], trial), listen=True)
    return entry.name, trial, Case(suite.LOAD_STEP), task


def _faults(entry: Entry, trial: Trial, clean: CaseRun) -> Iterator[_Planned]:
    if clean.status != "completed":
        return
    spec, lies = entry.specs[trial.grid], suite.lie_sizes(clean.outcome.told, clean.outcome.swings)
    base = _task(spec, trial)
    for case in trial.faults(lies):
        yield (
            entry.name,
            trial,
            case,
            replace(base, events=(*base.events, *map(event_from_data, case.events))),
        )
    for cases in trial.lasting().values() if lies else ():
        for case in cases.values():
            links = replace(spec.communication, **case.links)
            yield entry.name, trial, case, _task(replace(spec, communication=links), trial)


def _task(spec: Spec, trial: Trial) -> Task:
    """Returns the load step. Cases that only add events share the start-up, which a worker runs once."""
    return replace(
        Task.of(replace(spec, seed=trial.seed)),
        branch=round(suite.FAULT_BEGINS / suite.PERIOD),
        events=tuple(map(event_from_data, trial.load_step())),
        curves=CURVES,
        every=round(suite.SAMPLE / suite.PERIOD),
    )
