import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from gridchorus._cli import _options
from gridchorus._errors import InputError


@click.command("run")
@click.argument("scenario")
@click.option(
    "--out", type=click.Path(path_type=Path), help="The run folder.  [default: a new one under runs/]"
)
@_options.force_option
@_options.clock_option
@_options.transport_option("mqtt")
@_options.broker_option
@_options.ca_option
@_options.set_option
@click.option(
    "--live", is_flag=True, help="Serve a dashboard, and use the wall clock unless --clock is given."
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    help="The dashboard's port.  [default: 8050, or any if that is taken]",
)
def command(
    scenario: str, out: Path | None, changes: tuple[str, ...], live: bool, port: int | None, **options: Any
) -> int:
    """Run a scenario.

    SCENARIO is a file, or the name of a shipped one such as case1.
    """
    from gridchorus._running import start_plant

    if port is not None and not live:
        raise InputError("--port is the dashboard's port; add --live")
    if live and click.get_current_context().get_parameter_source("clock") is ParameterSource.DEFAULT:
        options["clock"] = "wall"

    with ExitStack() as stack:
        plant = None
        if options["transport"] == "mqtt":
            plant = start_plant()
            stack.callback(plant.kill)

        from gridchorus._report import add_report
        from gridchorus._report.console import print_outcome, progress_bar
        from gridchorus._running.execute import execute
        from gridchorus._scenario import load_spec, notes

        noted: list[str] = []
        spec = load_spec(scenario, changes, noted)
        for note in (said := notes(spec)):
            click.echo(f"Note: {note}", err=True)
        if live:
            from gridchorus._dashboard.launch import open_dashboard

            dashboard = stack.enter_context(open_dashboard(spec.name, out, port, options["clock"]))
            out, options["observers"] = dashboard.folder, [dashboard.observe]
        with progress_bar(spec.name, spec.ticks) as progress:
            run = execute(spec, out, progress=progress, plant=plant, **options)

        from gridchorus._results.finish import add_notes

        add_notes(run, noted)
        add_report(run.folder, run.status)
        status = print_outcome(run, [*noted, *said])
        if live and run.status != "interrupted" and sys.stdout.isatty() and dashboard.alive():
            with suppress(KeyboardInterrupt):
                click.echo(f"The dashboard stays at {dashboard.url} until you press Ctrl-C.")
                while dashboard.alive():
                    time.sleep(0.2)
        return status
