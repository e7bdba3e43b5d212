from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from gridchorus._cli import _options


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
def command(scenario: str, out: Path | None, changes: tuple[str, ...], **options: Any) -> int:
    """Run a scenario.

    SCENARIO is a file, or the name of a shipped one such as case1.
    """
    from gridchorus._running import start_plant

    with ExitStack() as stack:
        plant = None
        if options["transport"] == "mqtt":
            plant = start_plant()
            stack.callback(plant.kill)

        from gridchorus._cli._console import print_outcome, progress_bar
        from gridchorus._running.execute import execute
        from gridchorus._scenario import load_spec, notes

        spec = load_spec(scenario, changes)
        for note in notes(spec):
            click.echo(f"Note: {note}", err=True)
        with progress_bar(spec.name, spec.ticks) as progress:
            run = execute(spec, out, progress=progress, plant=plant, **options)
        return print_outcome(run.folder, run.summary)
