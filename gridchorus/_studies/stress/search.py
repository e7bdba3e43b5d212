"""Tries schedules: at random first, and then mostly near those that came closest to breaking something."""

import math
from collections.abc import Sequence
from dataclasses import replace
from random import Random

from gridchorus._results.measures import room
from gridchorus._studies.runner import Job, Runner
from gridchorus._studies.stress.faults import Schedule, Space
from gridchorus._studies.tasks import Outcome, Task
from gridchorus_plant.events import describe
from gridchorus_wire.events import event_to_data

_BATCH = 20
"""This many runs, or a fifth of those so far, come between looks at the results."""
_UNGUIDED = 40
_GUIDED_SHARE = 0.7
_PARENTS = 3
"""For each expectation, this many of the closest schedules are varied."""


class Trials:
    """Runs schedules, each from a copy of the fault-free run."""

    def __init__(self, runner: Runner, task: Task, space: Space) -> None:
        self._runner, self._task, self.space = runner, replace(task, branch=space.first), space

    def outcomes(self, schedules: Sequence[Schedule]) -> list[Outcome]:
        tasks = [replace(self._task, events=self.space.events(schedule)) for schedule in schedules]
        labels = ["; ".join(self.describe(schedule)) for schedule in schedules]
        return self._runner.outcomes([*map(Job, labels, tasks)])

    def describe(self, schedule: Schedule) -> list[str]:
        return [
            f"at {event.at:g} s: {describe(event_to_data(event))}"
            + (f", every {event.every:g} s until {event.until:g} s" if event.every else "")
            for event in self.space.events(schedule)
        ]


def search(trials: Trials, runs: int, seed: int, expectations: int) -> dict[Schedule, Outcome]:
    """Returns all schedules that it tried, in order, up to the first batch in which something breaks."""
    rng, space, tried = Random(seed), trials.space, dict[Schedule, Outcome]()
    while len(tried) < runs and all(outcome.passed for outcome in tried.values()):
        parents = (
            [closest(tried, n)[:_PARENTS] for n in range(expectations)] if len(tried) >= _UNGUIDED else []
        )
        size, batch = min(max(_BATCH, len(tried) // 5), runs - len(tried)), dict[Schedule, None]()
        for attempt in range(20 * size):  # a small space runs out of new schedules
            if parents and rng.random() < _GUIDED_SHARE:
                schedule = space.near(rng, rng.choice(rng.choice(parents)))
            else:
                schedule = space.draw(rng, len(tried) + attempt)
            if schedule not in tried:
                batch[schedule] = None
            if len(batch) == size:
                break
        if not batch:
            break
        tried |= zip(batch, trials.outcomes(list(batch)), strict=True)
    return tried


def closest(tried: dict[Schedule, Outcome], expectation: int) -> list[Schedule]:
    """Returns the schedules by the room that each left to one expectation, the least first."""

    def left(schedule: Schedule) -> float:
        found = room(tried[schedule].expectations[expectation])
        return -math.inf if found is None else found

    return sorted(tried, key=left)
