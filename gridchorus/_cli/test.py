import tempfile
import time
from pathlib import Path
from typing import Any

import click

from gridchorus._cli import _options
from gridchorus._errors import InputError


@click.command("test")
@click.argument("scenarios", nargs=-1, required=True)
@_options.junit_option
@click.option(
    "--out",
    type=click.Path(path_type=Path, file_okay=False),
    help="Keep a run folder for each under this one.",
)
@_options.transport_option("memory")
@_options.broker_option
@_options.ca_option
@_options.set_option
def command(
    scenarios: tuple[str, ...], junit: Path | None, out: Path | None, changes: tuple[str, ...], **options: Any
) -> int:
    """Run scenarios and check their expectations."""
    from gridchorus._report import add_report
    from gridchorus._report.console import print_table, progress_bar
    from gridchorus._results.folder import new_folder
    from gridchorus._results.junit import Outcome, write_junit
    from gridchorus._results.wording import problems
    from gridchorus._running.execute import execute
    from gridchorus._running.plan import check_start
    from gridchorus._scenario import load_spec

    specs, errors = [], []
    for scenario in scenarios:
        try:
            specs.append(load_spec(scenario, changes))
            check_start(specs[-1])
        except InputError as error:
            errors.append(str(error))
    if errors:
        raise InputError("\n".join(errors))

    outcomes, rows = [], []
    with tempfile.TemporaryDirectory(prefix="gridchorus-") as scratch:
        for spec in specs:
            began = time.monotonic()
            folder = new_folder(out or Path(scratch), spec.name)
            with progress_bar(spec.name, spec.ticks) as progress:
                run = execute(spec, folder, progress=progress, **options)
            if out:
                add_report(run.folder, run.status)
            if run.status == "interrupted":
                raise KeyboardInterrupt
            for note in run.summary.notes:
                click.echo(f"Note: {spec.name}: {note}", err=True)
            outcomes.append(Outcome(spec.name, time.monotonic() - began, run.status, problems(run.summary)))
            met = sum(row.met for row in run.summary.expectations)
            result = "passed" if run.passed else "MISSED" if run.status == "completed" else run.status.upper()
            rows.append([spec.name, result, f"{met} of {len(spec.expect)}", f"{outcomes[-1].seconds:.1f} s"])

    print_table(["Scenario", "Result", "Expectations met", "Took"], rows, left=2)
    for outcome in outcomes:
        for problem in outcome.problems:
            click.echo(f"{outcome.name}: {problem}")
    if junit:
        write_junit(junit, outcomes)
    return int(any(outcome.problems for outcome in outcomes))
