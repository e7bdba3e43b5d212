"""Runs a sweep: the runs that its folder lacks, and then its table and its plot."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from gridchorus._errors import InputError
from gridchorus._scenario import Source
from gridchorus._scenario.metrics import METRICS
from gridchorus._studies.journal import Journal
from gridchorus._studies.runner import Options, Runner, how_to_resume, say, say_if_alike, say_notes
from gridchorus._studies.sweep import plot, scatter
from gridchorus._studies.sweep.axes import Axes
from gridchorus._studies.sweep.points import Point, along, make_points
from gridchorus._studies.sweep.sampling import REDRAWS, SAMPLE, split_axes
from gridchorus._studies.sweep.table import Results, measure_columns, write_table
from gridchorus._studies.tasks import Row
from gridchorus._studies.variants import label_of
from gridchorus_wire.mistakes import counted, unknown
from gridchorus_wire.participant import Failure

TABLE, STATISTICS, PLOT = "results.csv", "statistics.csv", "plot.png"


@dataclass
class Sweep:
    folder: Path
    metric: str
    unit: str
    """The plotted metric or measure is shown in this unit."""
    results: Results
    problems: list[str]
    """Says of each point that failed or has no result why that is."""
    statistics: list[Row] = field(default_factory=list)
    """The rows of statistics.csv, if the sweep has samples or several seeds."""
    plot: Path | None = None
    """The plot's file, unless there is nothing to draw or it would have too many panels."""
    at_end: bool = False
    """This is true if the plotted value is a metric that is read at the end of each run."""


def sweep(
    source: Source, axes: Axes, metric: str, at: float | None, options: Options, samples: int | None = None
) -> Sweep:
    """Runs every combination of the values in `axes`, and plots `metric` as it is at the time `at`.

    Where `axes` has distributions, each combination of the other keys gets so many `samples` of them.
    """
    points, notes = make_points(source, axes, at, samples)
    units = {name: unit for point in points for name, unit in point.measures.items()}
    if metric not in (*METRICS, *units):
        raise InputError(f"--metric: {unknown('metric or measure', metric, [*METRICS, *units])}")
    for note in notes:
        say(f"Note: {note}")
    folder, unit, (listed, drawn) = (
        options.folder(f"{source.name}-sweep"),
        units.get(metric),
        split_axes(axes, samples),
    )
    found = Sweep(
        folder, metric, plot.axis_of(metric, unit)[1], *resume(points, folder, options, notes, drawn)
    )
    found.at_end = at is None and unit is None
    if not found.results:
        return found
    keys = [key for key in listed if key != "seed"]
    if drawn or len(axes.get("seed", ())) > 1:
        from gridchorus._studies.sweep.statistics import statistics  # scipy.stats is slow to import

        done = {label_of(values): row for values, row in found.results}
        found.statistics = statistics([(one.values, done.get(one.job.label)) for one in points], keys)
        write_table(folder / STATISTICS, found.statistics)
    if drawn:
        figure = scatter.draw(list(drawn), keys, found.results, metric, source.name, unit)
    elif math.prod(len(axes[key]) for key in plot.plotted_keys(axes)[2:]) <= plot.MAX_PANELS:
        figure = plot.draw(axes, found.results, metric, at, source.name, unit)
    else:
        return found
    found.plot = folder / PLOT
    figure.savefig(found.plot, dpi=130)
    return found


def resume(
    points: Sequence[Point],
    folder: Path,
    options: Options,
    said: Sequence[str] = (),
    drawn: Collection[str] = (),
) -> tuple[Results, list[str]]:
    """Returns the results, and why any point failed or has none. Notes that were `said` are left out."""
    jobs = {point.job.task.digest: point.job for point in points}
    journal, problems = Journal(folder, options.force, (TABLE, STATISTICS, PLOT), jobs.keys()), []
    try:
        with Runner(journal, options) as runner:
            todo = [job for job in jobs.values() if not runner.done(job.task)]
            say(f"{counted(len(todo), 'run')} to do, {len(jobs) - len(todo)} already in {folder}.")
            with runner.stage("Running", len(todo)):
                problems += [
                    f"{job.label}: no result: {why}" for job, why in runner.attempt(todo) if type(why) is str
                ]
        say_notes(journal, jobs.values(), said)
    except Failure as error:
        problems.insert(0, str(error))
    finally:
        found = [
            (point, outcome) for point in points if (outcome := journal.outcomes.get(point.job.task.digest))
        ]
        results = [
            (point.values, one.row | measure_columns(one.measures, [*point.values, *one.row]))
            for point, one in found
        ]
        if results and write_table(folder / TABLE, [values | row for values, row in results]):
            for name in (STATISTICS, PLOT):  # they would show another table
                (folder / name).unlink(missing_ok=True)
        failed = [
            f"{point.job.label}: {one.row['message']}"
            for point, one in found
            if one.row["status"] == "failed"
        ]
        if (done := len(found) - len(failed)) < len(points):
            say(f"{done} of {len(points)} runs are done. {how_to_resume(folder)}")
    for key in points[0].values if not (problems or failed) else ():
        if not (key in drawn or key == REDRAWS or (key == "seed" and drawn)):
            groups = along(key, points, [*drawn, "seed"] if key == SAMPLE else drawn)
            varied = ", ".join(drawn) if key == SAMPLE else key
            say_if_alike([[journal.outcomes[digest] for digest in group] for group in groups], varied)
    return results, problems + failed
