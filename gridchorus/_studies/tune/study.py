"""Runs a tuning: the search, its tables, and the best scenario with a comparison."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from gridchorus._errors import InputError
from gridchorus._report.output import save_comparison
from gridchorus._report.view import read_view
from gridchorus._scenario import Source
from gridchorus._studies.ranges import Range, read_ranges
from gridchorus._studies.runner import Options, search_in
from gridchorus._studies.saving import run_with_report, save_scenario
from gridchorus._studies.tasks import Task, digest
from gridchorus._studies.tune.search import Candidate, Tuner, compromise, draw_front, front, write_candidates
from gridchorus_wire.mistakes import unknown

_OUTPUTS = ("best.yaml", "before", "after", "compare.html", "tried.csv", "front.csv", "front.png")


@dataclass
class Tuning:
    folder: Path
    ranges: list[Range]
    units: dict[str, str]
    """The unit of each measure that was minimised."""
    before: Candidate
    tried: list[Candidate]
    front: list[Candidate]
    best: Candidate | None = None
    """The settings of best.yaml, unless none met the expectations."""
    comparison: Path | None = None
    notes: list[str] = field(default_factory=list)


def tune(
    source: Source,
    vary: Sequence[str],
    minimise: Sequence[str],
    runs: int,
    seeds: int | None,
    options: Options,
) -> Tuning:
    """Tries `runs` settings within the ranges `KEY=LOW:HIGH`, and saves the best."""
    ranges, spec, measures = read_ranges(source, vary), source.resolve(), list(dict.fromkeys(minimise))
    for name in (name for name in measures if name not in spec.measures):
        cause = unknown("measure", name, spec.measures) if spec.measures else "the scenario has no `measures`"
        raise InputError(f"--minimise {name}: {cause}")
    with search_in(options, spec, "tune", digest(Task.of(spec).digest), _OUTPUTS) as runner:
        tuner, folder = Tuner(runner, source, measures, seeds), runner.journal.folder
        with runner.stage("Tuning"):
            (before,), tried = tuner.evaluate([{}]), tuner.search(ranges, runs, spec.seed)
    units = {name: spec.measures[name].unit for name in measures}
    found = Tuning(folder, ranges, units, before, tried, front(tried))
    write_candidates(folder / "tried.csv", tried, measures)
    if not found.front:
        return found

    found.best = best = compromise(found.front)
    found.notes += _notes(found, best)
    save_scenario(tuned := source.changed(best.settings).resolve(), folder / "best.yaml")
    if len(measures) > 1:
        write_candidates(folder / "front.csv", found.front, measures)
        marked = {"best.yaml": best.values} | ({"before": before.values} if None not in before.scores else {})
        ideals = zip(measures, tuner.ideals, strict=True)
        axes = [(f"{name}, from nominal" if ideal else name, units[name]) for name, ideal in ideals]
        draw_front(tried, marked, axes).savefig(folder / "front.png", dpi=130)
    try:
        pair = [run_with_report(one, folder / name) for name, one in (("before", spec), ("after", tuned))]
        save_comparison([read_view(run.folder, share=2) for run in pair], folder / "compare.html")
        found.comparison = folder / "compare.html"
    except InputError as error:
        found.notes.append(f"there is no comparison, since {error}")
    return found


def _notes(found: Tuning, best: Candidate) -> Iterator[str]:
    if len(found.tried) > 1 and len({one.scores for one in found.tried}) == 1:
        yield "every setting gave exactly the same measures, so the varied keys may have no effect on them."
    if found.before.feasible and all(a <= b for a, b in zip(found.before.values, best.values, strict=True)):
        yield "nothing within these bounds was found to be better than the scenario as it is."
    for one in found.ranges:
        low, high = (one.between(one.low, one.high, part) for part in (0.02, 0.98))
        if not low < best.settings[one.key] < high:
            yield f"{one.key} is at an end of its range, so a wider one may do better."
