"""Tries settings with Optuna's seeded TPE sampler, and picks the best of them."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from gridchorus._errors import InputError
from gridchorus._results.measures import room
from gridchorus._results.summary import Checked
from gridchorus._scenario import Source
from gridchorus._studies.plots import front_figure
from gridchorus._studies.ranges import Range, seeded_jobs
from gridchorus._studies.runner import Job, Runner
from gridchorus._studies.sweep.table import measure_columns, write_table
from gridchorus._studies.tasks import Outcome

with warnings.catch_warnings():
    # In a notebook without ipywidgets, Optuna's progress bar warns as it is imported. It is never shown.
    warnings.filterwarnings("ignore", "IProgress not found")
    import optuna

_BATCH = 4
"""This many settings are tried between looks at the results, however many workers there are."""
_HOPELESS = 1e6
"""An expectation that has no value counts as missed by this much."""


@dataclass(frozen=True)
class Candidate:
    settings: dict[str, float]
    scores: tuple[float | None, ...]
    """The worst value of each measure over the seeds, or None where a run has none."""
    values: tuple[float, ...]
    """The distance of each score from its ideal, which is what is minimised."""
    violation: float
    """The amount by which expectations were missed, relative to their bounds; zero if every run passed."""
    problem: str

    @property
    def feasible(self) -> bool:
        return not self.violation


class Tuner:
    def __init__(self, runner: Runner, source: Source, measures: Sequence[str], seeds: int | None) -> None:
        self._runner, self._source, self._measures, self._seeds = runner, source, measures, seeds
        spec = source.resolve()
        self.ideals = [spec.measures[name].ideal_on(spec.grid) for name in measures]

    def evaluate(self, batch: Sequence[dict[str, float]]) -> list[Candidate]:
        jobs, refusals = dict[int, list[Job]](), {}
        for n, settings in enumerate(batch):
            try:
                jobs[n] = seeded_jobs(self._source.changed(settings).resolve(), settings, self._seeds)
            except InputError as error:  # each end is allowed, but not every mixture
                refusals[n] = [Outcome(row={"passed": False, "message": str(error)})]
        found = self._runner.grouped(jobs) | refusals
        return [self._candidate(settings, found[n]) for n, settings in enumerate(batch)]

    def search(self, ranges: Sequence[Range], count: int, seed: int) -> list[Candidate]:
        """Tries `count` settings, beginning with the scenario's own if they lie within the ranges."""
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        sampler = optuna.samplers.TPESampler(seed=seed % 2**32, multivariate=True, constant_liar=True)
        study = optuna.create_study(sampler=sampler, directions=["minimize"] * len(self._measures))
        if all(one.current is not None and one.low <= one.current <= one.high for one in ranges):
            study.enqueue_trial({one.key: one.current for one in ranges})
        found: list[Candidate] = []
        while len(found) < count:
            trials = [study.ask() for _ in range(min(_BATCH, count - len(found)))]
            found += self.evaluate([{one.key: _suggest(trial, one) for one in ranges} for trial in trials])
            for trial, candidate in zip(trials, found[-len(trials) :], strict=True):
                trial.set_constraint("expectations", candidate.violation)
                study.tell(trial, [min(value, _HOPELESS**2) for value in candidate.values])
        return found

    def _candidate(self, settings: dict[str, float], outcomes: Sequence[Outcome]) -> Candidate:
        scores: list[float | None] = []
        distances = []
        for name, ideal in zip(self._measures, self.ideals, strict=True):
            found = [
                (abs(x - ideal), x) for outcome in outcomes if (x := outcome.measures.get(name)) is not None
            ]
            distance, score = max(found) if len(found) == len(outcomes) else (math.inf, None)
            scores.append(score)
            distances.append(distance)
        violation, problem = 0.0, ""
        if failed := [outcome for outcome in outcomes if not outcome.passed]:
            worst = max(failed, key=_violation)
            violation, problem = _violation(worst), str(worst.row["message"])
        elif None in scores:
            violation, problem = 1.0, f"{self._measures[scores.index(None)]} has no value"
        return Candidate(settings, tuple(scores), tuple(distances), violation, problem)


def _suggest(trial: Any, one: Range) -> float:
    suggest = trial.suggest_int if one.whole else trial.suggest_float
    value: float = suggest(one.key, one.low, one.high, log=one.logarithmic)
    return value if value == one.current else one.snap(value)


def _violation(outcome: Outcome) -> float:
    def excess(row: Checked) -> float:
        left = room(row)
        return _HOPELESS if left is None else -left / (max(abs(row.min or 0), abs(row.max or 0)) or 1)

    return sum(excess(row) for row in outcome.expectations if not row.met) or _HOPELESS


def front(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Returns the candidates that pass, and that no other betters in one measure at no cost in another."""
    kept: list[Candidate] = []
    for one in sorted((one for one in candidates if one.feasible), key=lambda one: one.values):
        if not any(all(a <= b for a, b in zip(other.values, one.values, strict=True)) for other in kept):
            kept.append(one)
    return kept


def compromise(best: Sequence[Candidate]) -> Candidate:
    """Returns the candidate nearest to the best of every measure, each scaled to its span on the front."""
    spans = [
        (min(values), max(values) - min(values)) for values in zip(*(one.values for one in best), strict=True)
    ]

    def distance(one: Candidate) -> float:
        return math.hypot(
            *((x - low) / (span or 1) for x, (low, span) in zip(one.values, spans, strict=True))
        )

    return min(best, key=distance)


def draw_front(
    tried: Sequence[Candidate], marked: Mapping[str, Sequence[float]], axes: Sequence[tuple[str, str]]
) -> Figure:
    best = front(tried)
    others = [one.values for one in tried if one.feasible and one not in best]
    return front_figure(others, [one.values for one in best], marked, axes)


def write_candidates(file: Path, candidates: Sequence[Candidate], measures: Sequence[str]) -> None:
    rows = []
    for one in candidates:
        verdict = {"passed": one.feasible, "message": one.problem}
        scores = measure_columns(dict(zip(measures, one.scores, strict=True)), [*one.settings, *verdict])
        rows.append({**one.settings, **scores, **verdict})
    write_table(file, rows)
