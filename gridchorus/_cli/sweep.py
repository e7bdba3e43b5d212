"""`gridchorus sweep`."""

from typing import TYPE_CHECKING

import click

from gridchorus._cli import _options

if TYPE_CHECKING:
    from gridchorus._studies.runner import Options

_LISTED = 5


@click.command()
@click.argument("scenario")
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="KEY=VALUES",
    help="A key's values, as in communication.loss=0,0.1,0.3; a range FIRST:LAST[:STEP], as in seed=1:5; "
    "or normal(MEAN,SD) or uniform(LOW,HIGH) to draw them.",
)
@click.option("--samples", type=click.IntRange(1), help="How often to draw the keys that are random.")
@_options.set_option
@click.option(
    "--metric",
    default="mean_voltage_error",
    show_default=True,
    metavar="NAME",
    help="What to plot: a metric, or one of the scenario's measures.",
)
@click.option(
    "--at", type=_options.seconds, metavar="SECONDS", help="When metrics are read.  [default: the end]"
)
@_options.study_options
def command(
    scenario: str,
    vary: tuple[str, ...],
    samples: int | None,
    changes: tuple[str, ...],
    metric: str,
    at: float | None,
    options: "Options",
) -> int:
    """Run a scenario for every combination of some keys' values.

    Writes a table, a plot, and statistics over samples or seeds.
    A run that diverges or misses an expectation is a result like any other.
    """
    from gridchorus._report.blocks import print_blocks
    from gridchorus._scenario import Source
    from gridchorus._studies.accounts import of_sweep
    from gridchorus._studies.sweep.axes import read_axes
    from gridchorus._studies.sweep.study import sweep

    found = sweep(Source.read(scenario).with_options(changes), read_axes(vary), metric, at, options, samples)
    for problem in found.problems[:_LISTED]:
        click.echo(f"Error: {problem}", err=True)
    if len(found.problems) > _LISTED:
        click.echo(f"... and {len(found.problems) - _LISTED} more.", err=True)
    print_blocks(of_sweep(found))
    return int(bool(found.problems))
