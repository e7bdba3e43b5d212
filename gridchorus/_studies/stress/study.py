"""Runs a stress test: the run without faults, the search, and the shrinking of what it finds."""

from dataclasses import dataclass, replace
from pathlib import Path

from gridchorus._errors import InputError
from gridchorus._results.store import FolderStore
from gridchorus._running.plan import check_start
from gridchorus._scenario import Spec, load_spec
from gridchorus._studies.runner import Job, Options, search_in
from gridchorus._studies.saving import run_with_report, save_scenario
from gridchorus._studies.stress.faults import Schedule, Space
from gridchorus._studies.stress.search import Trials, search
from gridchorus._studies.stress.shrink import shrink
from gridchorus._studies.tasks import Outcome, Task
from gridchorus_wire.participant import Failure

FOUND, FOUND_RUN = "found.yaml", "found"


@dataclass
class Stressed:
    folder: Path
    trials: Trials
    fault_free: Outcome
    tried: dict[Schedule, Outcome]
    found: Schedule = ()
    run: FolderStore | None = None
    """The run of found.yaml, if a schedule broke the scenario."""


def stress(spec: Spec, runs: int, options: Options) -> Stressed:
    """Tries up to `runs` schedules of faults, and saves the smallest found that breaks an expectation."""
    if not spec.stress:
        raise InputError(
            f"{spec.name} does not say when faults may come; add a block like `stress: {{from: 10, to: 30}}`"
        )
    if not spec.expect:
        raise InputError(f"{spec.name} has nothing to break; add `expect`, which `extends` does not inherit")
    check_start(spec)
    task = Task.of(spec)
    with search_in(options, spec, "stress", task.digest, (FOUND, FOUND_RUN)) as runner:
        (fault_free,) = runner.outcomes([Job("the run without faults", replace(task, listen=True))])
        if not fault_free.passed:
            notes = "".join(f"\nNote: {note}" for note in fault_free.remarks.values())
            raise InputError(f"{spec.name} fails with no fault added: {fault_free.row['message']}{notes}")
        if all(row.to_s <= spec.stress.from_ for row in fault_free.expectations):
            raise InputError(
                f"every expectation of {spec.name} ends by {spec.stress.from_:g} s, before a fault can act; "
                "give an earlier stress.from"
            )
        trials = Trials(runner, task, Space(spec, spec.stress, fault_free.told))
        with runner.stage("Searching", runs):
            tried = search(trials, runs, spec.seed, len(spec.expect))
        result = Stressed(runner.journal.folder, trials, fault_free, tried)
        if not (breaking := [schedule for schedule, outcome in tried.items() if not outcome.passed]):
            return result
        with runner.stage("Shrinking"):
            smallest = min(breaking, key=len)
            result.found = shrink(trials, smallest, tried[smallest])

    description = f"{spec.name}, with faults that break it: " + "; ".join(trials.describe(result.found))
    events = (*spec.events, *trials.space.events(result.found))
    save_scenario(replace(spec, description=description, events=events, stress=None), result.folder / FOUND)
    result.run = run_with_report(load_spec(result.folder / FOUND), result.folder / FOUND_RUN)
    if result.run.passed:
        raise Failure(
            f"{result.folder / FOUND} failed in the search, but passes when it is run alone. "
            "The law is not repeatable, or keeps state outside its instance; try `gridchorus locality`"
        )
    return result
