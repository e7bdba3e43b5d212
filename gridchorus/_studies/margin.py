"""Finds the ranges of one key over which a scenario holds, by a scan and then bisection of each edge."""

import math
from dataclasses import dataclass
from itertools import groupby, pairwise
from pathlib import Path

from gridchorus._errors import InputError
from gridchorus._scenario import Source
from gridchorus._studies.plots import margin_figure
from gridchorus._studies.ranges import RANDOM, Range, read_ranges, seeded_jobs
from gridchorus._studies.runner import Job, Options, say_if_alike, search_in
from gridchorus._studies.tasks import Outcome, Task, digest

PLOT = "margin.png"
_HALVINGS = 5
_MOST_ROUNDS = 200
"""Up to this many rounds of delay, each number of rounds gets a point of the scan."""


@dataclass
class Margin:
    folder: Path
    range: Range
    scanned: list[float]
    outcomes: dict[float, list[Outcome]]
    """Holds the outcome of each seed for each value that was tried, in rising order."""

    def holds_at(self, value: float) -> bool:
        return all(outcome.passed for outcome in self.outcomes[value])

    @property
    def holds(self) -> list[tuple[float, float]]:
        """The ranges that hold. Each end is a value that was tried."""
        runs = ([*values] for held, values in groupby(self.outcomes, self.holds_at) if held)
        return [(values[0], values[-1]) for values in runs]

    @property
    def edges(self) -> list[tuple[float, float]]:
        """Returns the pairs of neighbouring values of which one holds and the other does not."""
        return [(a, b) for a, b in pairwise(self.outcomes) if self.holds_at(a) != self.holds_at(b)]

    @property
    def scan_gap(self) -> float:
        """This is the widest gap between two values of the scan."""
        return max(b - a for a, b in pairwise(self.scanned))

    @property
    def resolution(self) -> float | None:
        """This is the width of the widest edge, if there is an edge."""
        return max((b - a for a, b in self.edges), default=None)

    @property
    def seeds(self) -> int:
        return max(map(len, self.outcomes.values()))

    @property
    def undecided(self) -> dict[float, str]:
        """The values at which a run failed or `modes` gave no verdict, and why. They count as not holding."""
        tried = ((value, one.row) for value, outcomes in self.outcomes.items() for one in outcomes)
        return {value: str(row["message"]) for value, row in tried if row["status"] == "failed"}


def margin(
    source: Source,
    vary: str,
    points: int,
    seeds: int | None,
    stable: bool,
    at: float | None,
    options: Options,
) -> Margin:
    """Searches `KEY=LOW:HIGH`. A value holds if its runs pass or, with `stable`, if `modes` says so."""
    if (at is not None and not stable) or (seeds and stable):
        raise InputError("--at goes with --stable, and --seeds without it; leave one out")
    (range_,) = read_ranges(source, [vary])

    def jobs(value: float) -> list[Job]:
        spec = source.changed({range_.key: value}).resolve()
        if stable:
            return [Job(f"{range_.key}={value:g}", Task.of(spec, at, modes=True))]
        return seeded_jobs(spec, {range_.key: value}, seeds)

    def attempt(planned: dict[float, list[Job]]) -> None:
        result.outcomes = dict(sorted((result.outcomes | runner.grouped(planned)).items()))

    spec = source.changed({range_.key: range_.high}).resolve()
    if not (stable or spec.expect):
        raise InputError(f"{spec.name} has no expectations; add `expect`, or ask for stability with --stable")
    setting = range_.key.rpartition(".")[2]
    if stable and setting in RANDOM:
        raise InputError(f"`modes` leaves out random faults such as {range_.key}; leave out --stable")
    scan = {range_.between(range_.low, range_.high, n / (points - 1)) for n in range(points)}
    period = spec.communication.period
    if setting == "delay" and (range_.high - range_.low) / period <= _MOST_ROUNDS:
        # Delay acts in whole rounds, and each number of rounds is a system of its own.
        seen = set(map(spec.communication.rounds, scan))
        whole = (
            n * period for n in range(math.ceil(range_.low / period), math.floor(range_.high / period) + 1)
        )
        scan |= {range_.snap(delay) for delay in whole if spec.communication.rounds(delay) not in seen}
    planned = {value: jobs(value) for value in sorted(scan)}

    study = digest((range_.key, [planned[end][0].task.digest for end in (min(scan), max(scan))]))
    with search_in(options, spec, "margin", study, (PLOT,)) as runner:
        result = Margin(runner.journal.folder, range_, sorted(scan), {})
        with runner.stage("Scanning", sum(map(len, planned.values()))):
            attempt(planned)
        with runner.stage("Refining"):
            for _ in range(_HALVINGS):
                middles = {range_.between(a, b, 0.5) for a, b in result.edges} - result.outcomes.keys()
                attempt({value: jobs(value) for value in sorted(middles)})
    say_if_alike([[group[0] for group in result.outcomes.values()]], range_.key)
    figure = margin_figure(result.outcomes, result.holds, range_, source.name, stable)
    figure.savefig(result.folder / PLOT, dpi=130)
    return result
