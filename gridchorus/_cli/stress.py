"""`gridchorus stress`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gridchorus._cli import _options

if TYPE_CHECKING:
    from gridchorus._studies.runner import Options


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
    from gridchorus._report.blocks import print_blocks
    from gridchorus._results import wording
    from gridchorus._results.junit import Outcome, write_junit
    from gridchorus._scenario import load_spec
    from gridchorus._studies.accounts import of_stress
    from gridchorus._studies.stress.study import stress

    began = time.monotonic()
    result = stress(spec := load_spec(scenario, changes), runs, options)
    print_blocks(of_stress(spec.name, result))
    if junit:
        problems = wording.problems(result.run.summary) if result.run else []
        faults = result.trials.describe(result.found)
        status, seconds = result.run.status if result.run else "completed", time.monotonic() - began
        write_junit(junit, [Outcome(f"{spec.name} under stress", seconds, status, problems + faults)])
    return int(bool(result.run))
