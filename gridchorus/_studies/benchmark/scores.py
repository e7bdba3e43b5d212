"""Turns the runs of one trial into a value for each column: a number, or a word that says why it has none."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import takewhile

import numpy as np

from gridchorus._results.settling import keeps_swinging, settling_time
from gridchorus._results.table import Floats
from gridchorus._studies.benchmark import suite
from gridchorus._studies.benchmark.entries import Entry
from gridchorus._studies.benchmark.runs import CaseRun
from gridchorus._studies.benchmark.suite import Trial
from gridchorus._studies.tasks import OFF

Value = float | str
FAILED, DIVERGED, UNSETTLED, NOT_REACHED, NO_AIM, SILENT = WORDS = (
    *("failed", "diverged", "unsettled", "not reached", "no aim", "silent"),
)
"""Where cases give different words, the earliest of these counts. Each is worse than any number."""
MEANINGS = {
    FAILED: "the law raised an error or did not answer",
    DIVERGED: "a run diverged",
    UNSETTLED: "the law does not settle even without a fault",
    NOT_REACHED: "it did not settle or recover before the run ended",
    NO_AIM: "the law does not aim at this",
    SILENT: "the law sends nothing",
}
TOLERANCES = {
    "frequency_error": 0.01,
    "mean_voltage_error": 0.005,
    "p_sharing_by_rating": 0.02,
    "q_sharing_by_rating": 0.05,
}
"""A law has recovered when each error is within this of its resting value."""
_BANDS = {"frequency_error": 0.002, "mean_voltage_error": 0.001}
"""A law has settled after the load step when the error is within this of zero."""
_MARGIN = 0.1
"""A law's own resting error widens each tolerance by this part of it."""
_RESTING = round(2 / suite.SAMPLE)
"""A resting value is the highest of this many last samples."""


def worst(values: Iterable[Value], higher_is_better: bool = False) -> Value:
    return max(values, key=lambda value: badness(value, higher_is_better))


def badness(value: Value, higher_is_better: bool = False) -> tuple[int, float]:
    if isinstance(value, str):
        return len(WORDS) - WORDS.index(value), 0
    return 0, -value if higher_is_better else value


class Scores:
    """Judges the runs of one entry in one trial. Faults are judged against the run that has none."""

    def __init__(self, entry: Entry, trial: Trial, runs: Mapping[str, CaseRun]) -> None:
        self._entry, self._trial, self._runs = entry, trial, runs
        self._clean = runs[suite.LOAD_STEP]
        self._early_end = _ending([self._clean])
        self._moving = [] if self._early_end else [one for one in TOLERANCES if not _rests(self._clean, one)]

    def values(self) -> dict[str, Value]:
        """Returns the value of each column that this trial measures, in SI units."""
        found = {
            "frequency_settling": self._settling("frequency", "frequency_error"),
            "voltage_settling": self._settling("voltage", "mean_voltage_error"),
            "frequency_peak": self._unrest("frequency_error") or _peak([self._clean], "frequency_error"),
            "voltage_peak": self._unrest("mean_voltage_error") or _peak([self._clean], "voltage_error"),
            "p_sharing": self._sharing("p_sharing", "p_sharing_by_rating"),
            "q_sharing": self._sharing("q_sharing", "q_sharing_by_rating"),
            "messages": self._traffic("messages_sent"),
            "bytes": self._traffic("bytes_sent"),
        }
        unrest, lies = self._unrest(*TOLERANCES), self._of(suite.LIAR)
        for kind in suite.FAULTS:
            recoveries = (self._recovery(run, suite.FAULT_ENDS) for run in self._of(kind))
            found[f"{kind}_recovery"] = self._no_reference() or worst([*recoveries] or [SILENT])
        others = self._of(*suite.FAULTS.keys() - {suite.LIAR})
        for name, metric in (
            ("frequency", "frequency_error"),
            ("voltage", "voltage_error"),
            ("loading",) * 2,
        ):
            found[f"fault_{name}_peak"] = unrest or _peak(others, metric)
            found[f"liar_{name}_peak"] = unrest or _peak(lies, metric)
        return found | {f"tolerated_{key}": self._tolerated(key) for key in self._trial.lasting()}

    def remarks(self) -> Iterator[tuple[str, str]]:
        """Yields the kind and the text of what the values alone would not tell."""
        for run in self._runs.values():
            if run.status == FAILED or (run.status == DIVERGED and not run.case.kind.startswith("lasting")):
                yield run.status, f"{run.case.name}: {run.message}"
        if self._moving:
            yield UNSETTLED, f"{suite.LOAD_STEP}: {' and '.join(self._moving)} did not come to rest"
        if self._no_reference() and not self._unrest(*TOLERANCES):
            remedy = "; if it does not aim at that, say so with `aims`" * (self._entry.aims is None)
            yield NOT_REACHED, f"it does not restore the frequency even without a fault{remedy}"
        for key in self._trial.lasting() if self._of("lasting_loss") and not self._no_reference() else ():
            holds = self._holds(key)
            if beyond := [one for one in holds if holds[one]][len([*takewhile(bool, holds.values())]) :]:
                case = self._trial.lasting()[key][beyond[-1]]
                yield key, f"it settles under a {key} {case.detail}, but not under every smaller one"

    def _of(self, *kinds: str) -> list[CaseRun]:
        return [run for run in self._runs.values() if run.case.kind in kinds]

    def _unrest(self, *metrics: str) -> str | None:
        """Returns why these metrics have no resting value without a fault, or None if they have one."""
        if self._early_end:
            return self._early_end
        return UNSETTLED if any(one in self._moving for one in metrics) else None

    def _no_reference(self) -> str | None:
        """Returns why there is no state to recover to. A law that does nothing must not recover at once."""
        if word := self._unrest(*TOLERANCES):
            return word
        misses = _resting(self._clean, "frequency_error") > TOLERANCES["frequency_error"]
        return UNSETTLED if misses and self._entry.aims_at("frequency") else None

    def _settling(self, aim: str, metric: str) -> Value:
        if word := self._early_end or (None if self._entry.aims_at(aim) else NO_AIM):
            return word
        settles = _settles(self._clean.curve(metric) / _BANDS[metric])
        return NOT_REACHED if settles is None else settles

    def _sharing(self, aim: str, metric: str) -> Value:
        if word := self._early_end or (None if self._entry.aims_at(aim) else NO_AIM):
            return word
        return self._unrest(metric) or _resting(self._clean, metric)

    def _traffic(self, key: str) -> Value:
        sent = float(self._clean.outcome.row.get(key) or 0)
        return self._early_end or sent / suite.END / self._trial.grid.size

    def _recovery(self, run: CaseRun, since: float) -> Value:
        """Returns the time until every CIG is on, and no error is much above what it is with no fault."""
        if ending := _ending([run]):
            return ending
        errors = [np.where(run.curve(OFF) > 0, 2.0, 0.0)]
        for metric in TOLERANCES:
            # The reference is the highest value still to come, so the load step's tail is not charged.
            reference = np.maximum.accumulate(self._clean.curve(metric)[::-1])[::-1]
            errors.append((run.curve(metric) - reference).clip(min=0) / _tolerance(self._clean, metric))
        return worst(NOT_REACHED if (time := _settles(error, since)) is None else time for error in errors)

    def _holds(self, key: str) -> dict[float, bool]:
        return {
            value: not isinstance(self._recovery(self._runs[case.name], suite.LOAD_STEPS), str)
            for value, case in self._trial.lasting()[key].items()
        }

    def _tolerated(self, key: str) -> Value:
        """Returns the largest value up to which every one holds, since a longer delay may hold again."""
        runs = self._of(f"lasting_{key}")
        if word := self._no_reference() or (None if runs else SILENT):
            return word
        holds = self._holds(key)
        held = list(takewhile(holds.__getitem__, holds))
        if any(run.status == FAILED for run in runs[: len(held) + 1]):  # an error is no limit of the law
            return FAILED
        return max(held, default=0.0)


def _ending(runs: Iterable[CaseRun]) -> str | None:
    endings = {run.status if run.status == DIVERGED else FAILED for run in runs if run.status != "completed"}
    return min(endings, key=WORDS.index, default=None)


def _peak(runs: list[CaseRun], metric: str) -> Value:
    if not runs:
        return SILENT
    return _ending(runs) or max(float(np.nanmax(run.curve(metric))) for run in runs)


def _resting(run: CaseRun, metric: str) -> float:
    return float(run.curve(metric)[-_RESTING:].max())


def _tolerance(run: CaseRun, metric: str) -> float:
    return TOLERANCES[metric] + _MARGIN * _resting(run, metric)


def _rests(run: CaseRun, metric: str) -> bool:
    """Returns whether an error neither grows nor swings in the end, however large it is."""
    error = (run.curve(metric) - _resting(run, metric)) / _tolerance(run, metric)
    tail = error[-4 * _RESTING :]
    return _settles(error - min(tail.min(), 0)) is not None and not keeps_swinging(tail[:, None])


def _settles(error: Floats, since: float = suite.LOAD_STEPS) -> float | None:
    """Returns how long after `since` an error, in units of its tolerance, is below 1 for good."""
    after = np.nan_to_num(error[round((since - suite.FAULT_BEGINS) / suite.SAMPLE) :], nan=2.0)
    if not after.any():
        return 0.0
    peaks = np.array([part.max() for part in np.array_split(after[len(after) // 2 :], 4)])
    falls = (np.diff(peaks) < 0).all() or peaks[2:].max() < peaks[:2].max() < 1
    if falls and after[-1] < 1:  # an error is never negative, so a falling trend cannot lead out again
        within = max(np.flatnonzero(after >= 1), default=-1) + 1
        after[within:] = after[within]
    return settling_time(np.arange(len(after), dtype=float) * suite.SAMPLE, after)
