"""Performs one task of a study, in a worker."""

import contextlib
import math
import tempfile
import threading
import time
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridchorus._errors import InputError
from gridchorus._results import wording
from gridchorus._results.excursions import EXCURSIONS
from gridchorus._results.measures import plain
from gridchorus._results.remarks import UNDISTURBED
from gridchorus._results.sharing import weights
from gridchorus._results.store import Store
from gridchorus._running.rest import review_rest
from gridchorus._running.step_review import review_step
from gridchorus._running.stepped import SteppedRun
from gridchorus._scenario import Source, Spec
from gridchorus._scenario.portable import write_local_files
from gridchorus._studies.tasks import OFF, Outcome, Row, Task, installed_code
from gridchorus_wire.notes import one_of_each_kind
from gridchorus_wire.participant import Failure
from gridchorus_wire.units import first_tick

_START = 180.0
"""Setting up or judging a run may take this many seconds, which is enough to compile on a slow machine."""
_STRETCH = 0.5
"""A tick may take as long as the scenario's `timeout` for each tick of this many simulated seconds."""
_RELEASED_METRICS = (
    *("frequency_error", "mean_voltage", "mean_voltage_error", "voltage_error", "voltage_spread"),
    *("p_sharing_error", "q_sharing_error", "loading"),
)
_LATER_METRICS = ("bus_voltage_error", "lowest_frequency", "highest_frequency", "rocof")

_branches: dict[str, tuple[Spec, SteppedRun, str]] = {}
"""The latest run that was stopped at a task's `branch`, and the folder from which its law was read."""


def perform(task: Task, scratch: str | None = None) -> Outcome:
    """Returns the outcome of a task, however its run ends. Raises only if this worker cannot give one."""
    with tempfile.TemporaryDirectory(prefix="gridchorus-", dir=scratch, ignore_cleanup_errors=True) as name:
        job = _Job(task, Path(name))
        job.start()
        # A law that never returns would otherwise hold up the study for ever.
        seen, since = job.progress(), time.monotonic()
        while job.is_alive():
            job.join(0.25)
            if (now := job.progress()) != seen:
                seen, since = now, time.monotonic()
            elif job.is_alive() and time.monotonic() > since + seen[1]:
                raise Failure(
                    f"no progress for {seen[1]:g} s at tick {seen[0]}; "
                    "look for an endless loop in the law, or raise the scenario's timeout"
                )
    if isinstance(job.outcome, Exception):
        raise job.outcome
    job.outcome.row["message"] = str(job.outcome.row["message"]).replace(job.origin, "")
    return job.outcome


class _Job(threading.Thread):
    def __init__(self, task: Task, folder: Path) -> None:
        super().__init__(daemon=True)
        self._task, self._folder, self.origin = task, folder, str(folder / "_")[:-1]
        self._stepping: SteppedRun | None = None
        self.outcome: Outcome | Exception = Failure("the run ended without a result")

    def progress(self) -> tuple[int, float]:
        """Returns the present tick, and how many seconds it may take."""
        if not (run := self._stepping) or run.ending:
            return 0, _START
        plant = run.simulation.plant
        return plant.tick, self._task.timeout * math.ceil(_STRETCH / plant.config.period)

    def run(self) -> None:
        try:
            self.outcome = _modes(self._load(), self._task.at) if self._task.modes else self._simulate()
        except InputError as error:  # as when there is no steady state to start from
            self.outcome = Outcome(row={"status": "failed", "passed": False, "message": str(error)})
        except Exception as error:
            self.outcome = error

    def _load(self) -> Spec:
        write_local_files(self._folder, self._task.files | {"scenario.yaml": self._task.scenario.encode()})
        try:
            spec = Source.read(self._folder / "scenario.yaml").resolve()  # the client gave its notes
        except InputError as error:
            raise Failure(f"the worker cannot read the scenario: {error}") from None
        if installed_code(spec) != self._task.installed:
            raise Failure(
                "the worker has another version of gridchorus or of the law's module; "
                "install the client's there and restart it"
            )
        return spec

    def _begin(self) -> tuple[Spec, SteppedRun]:
        task = self._task
        if kept := _branches.get(key := replace(task, events=()).digest):
            spec, run, self.origin = kept
            return spec, run.copy()
        self._stepping = run = SteppedRun(spec := self._load())
        if task.branch is not None:
            run.run_to(task.branch)
            _branches.clear()
            # A law that holds what cannot be copied, however it says so, starts anew each time. So does a
            # program, whose copy would have to go through all of its ticks again anyway.
            with contextlib.suppress(Exception):
                if not run.simulation.agents.has_processes:
                    _branches[key] = spec, run.copy(), self.origin
        return spec, run

    def _simulate(self) -> Outcome:
        spec, run = self._begin()
        self._stepping = run
        for event in self._task.events:
            run.simulation.plant.schedule(event)
        told, swings = _listen(run) if self._task.listen else ({}, {})
        run.run_to(spec.ticks)
        store = run.result()
        if not (self._task.events or self._task.listen):  # a search for faults judges expectations alone
            review_rest(store, lambda: spec)
        review_step(store, lambda: replace(spec, events=(*spec.events, *self._task.events)))
        summary = store.summary
        return Outcome(
            row=_row(store, spec, self._task.at),
            measures=summary.measures,
            expectations=summary.expectations,
            told=told,
            swings=swings,
            curves=_curves(store, self._task),
            remarks=_by_kind(summary.notes + [UNDISTURBED] * summary.metrics.undisturbed),
        )


def _listen(run: SteppedRun) -> tuple[dict[str, float], dict[str, float]]:
    """Runs to the end, and returns the largest magnitude and the widest swing of each field."""
    ranges: dict[tuple[str, str, str], tuple[float, float]] = {}
    while not run.ending:
        run.run_to(run.simulation.plant.tick + 1)
        for sender, (common, each) in run.simulation.agents.told.items():
            for receiver, values in (("", common), *each.items()):
                for field, value in values.items():
                    low, high = ranges.get((field, sender, receiver), (value, value))
                    ranges[field, sender, receiver] = min(low, value), max(high, value)
    largest, swings = dict[str, float](), dict[str, float]()
    for (field, _, _), (low, high) in ranges.items():
        largest[field] = max(abs(low), abs(high), largest.get(field, 0))
        swings[field] = max(high - low, swings.get(field, 0))
    return largest, swings


def _curves(run: Store, task: Task) -> dict[str, list[float | None]]:
    """Returns the curves that a task asks for, to four digits. A metric that has no value is None."""
    if not (task.curves and run.summary.ticks):
        return {}
    known = run.metrics | {OFF: np.concatenate([(~rows.on).sum(axis=1) for rows in run.rows()])}
    curves = {}
    for name in task.curves:
        values = known[name][task.branch or 0 :]
        peaks = np.maximum.reduceat(values, np.arange(0, len(values), task.every))
        curves[name] = [plain(float(f"{peak:.4g}")) for peak in peaks]
    return curves


def _row(run: Store, spec: Spec, at: float | None) -> Row:
    summary = run.summary
    tick = spec.ticks if at is None else first_tick(at, spec.communication.period)
    metrics = {name: plain(row[tick]) if tick < len(row) else None for name, row in run.metrics.items()}
    return {
        "status": run.status,
        "passed": run.passed,
        "settled": run.status == "completed" and summary.metrics.intervals[-1].settled,
        "end_s": summary.time_s,
        **{name: metrics[name] for name in _RELEASED_METRICS},
        **{key: max((cig[key] for cig in summary.metrics.cigs.values()), default=None) for key in EXCURSIONS},
        "trips": sum(event["do"] == "tripped" for event in summary.events),
        "message": "; ".join(wording.problems(summary)),
        # Scripts may read the released columns by position, so later ones come last.
        **{name: metrics[name] for name in _LATER_METRICS},
        "messages_sent": summary.sent.messages if summary.sent else None,
        "bytes_sent": summary.sent.bytes if summary.sent else None,
        **metrics,
        "ended_in_band": summary.ended_in_band,
        **dict(zip(("p_weights", "q_weights"), weights(run.setup), strict=True)),
    }


def _modes(spec: Spec, at: float | None) -> Outcome:
    from gridchorus._analysis import modes

    found = modes(spec, at)
    if found.stable is None:
        return Outcome(row={"status": "failed", "passed": False, "message": "; ".join(found.notes)})
    growth = max((float(value.real) for value in found.eigenvalues), default=None)
    row: Row = {"status": "completed", "passed": found.stable, "growth": growth, "message": ""}
    return Outcome(row=row, remarks=_by_kind(found.notes))


def _by_kind(notes: Iterable[str]) -> dict[str, str]:
    return {str(kind): str(note) for kind, note in one_of_each_kind(notes).items()}
