"""`gridchorus stress`."""

import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gridchorus._cli import _options

if TYPE_CHECKING:
    from gridchorus._studies.runner import Options
    from gridchorus._studies.stress.study import Stressed


@click.command()
@click.argument("scenario")
@click.option(
    "--runs", type=click.IntRange(1), default=200, show_default=True, help="Schedules to try at most."
)
@_options.set_option
@_options.junit_option
@_options.study_options
def command(
    scenario: str, runs: int, changes: tuple[str, ...], junit: Path | None, options: "Options"
) -> int:
    """Search for faults that break a scenario's expectations.

    The scenario's `stress` block says which faults may come, and when. If some break it, the smallest such
    schedule is written to found.yaml, and the exit status is 1.
    """
    from gridchorus._results import wording
    from gridchorus._results.junit import Outcome, write_junit
    from gridchorus._scenario import load_spec
    from gridchorus._studies.stress.study import FOUND, stress

    began = time.monotonic()
    result = stress(spec := load_spec(scenario, changes), runs, options)
    faults, problems = result.trials.describe(result.found), []
    if result.run:
        broke = sum(not outcome.passed for outcome in result.tried.values())
        click.echo(f"{broke} of {len(result.tried)} schedules broke {spec.name}. The smallest found is")
        click.echo("".join(f"  {line}\n" for line in faults))
        problems = wording.problems(result.run.summary)
        for problem in problems:
            click.echo(f"MISSED: {problem}")
        click.echo(f"Scenario: {result.folder / FOUND}\nReport: {result.run.folder / 'report.html'}")
    else:
        _print_nearest(spec.name, result)
    if junit:
        status, seconds = result.run.status if result.run else "completed", time.monotonic() - began
        write_junit(junit, [Outcome(f"{spec.name} under stress", seconds, status, problems + faults)])
    return int(bool(result.run))


def _print_nearest(name: str, result: "Stressed") -> None:
    from gridchorus._results import wording
    from gridchorus._studies.stress.search import closest

    tally = Counter(fault.kind for schedule in result.tried for fault in schedule)
    click.echo(f"None of {len(result.tried)} schedules broke {name}. That is evidence, and no proof.")
    click.echo(f"They held these faults: {', '.join(f'{count} {kind}' for kind, count in tally.items())}.")
    for n, free in enumerate(result.fault_free.expectations):
        schedule = closest(result.tried, n)[0]
        nearest, unit = result.tried[schedule].expectations[n], wording.unit_in(free)
        near, far = wording.with_unit(nearest.worst, unit), wording.with_unit(free.worst, unit)
        click.echo(f"\n{wording.asked(free)}: {far} without faults, and {near} at the nearest, with")
        click.echo("\n".join(f"  {line}" for line in result.trials.describe(schedule)))
