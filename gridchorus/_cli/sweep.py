"""`gridchorus sweep`."""

from collections import Counter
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
    help="A key's values, as in communication.loss=0,0.1,0.3, or a range FIRST:LAST[:STEP], as in seed=1:5.",
)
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
    changes: tuple[str, ...],
    metric: str,
    at: float | None,
    options: "Options",
) -> int:
    """Run a scenario for every combination of some keys' values.

    Writes a table and a plot. A run that diverges or misses an expectation is a result like any other.
    """
    from gridchorus._scenario import Source
    from gridchorus._studies.sweep.axes import read_axes
    from gridchorus._studies.sweep.plot import MAX_PANELS
    from gridchorus._studies.sweep.study import TABLE, sweep

    found = sweep(Source.read(scenario).with_options(changes), read_axes(vary), metric, at, options)
    for problem in found.problems[:_LISTED]:
        click.echo(f"Error: {problem}", err=True)
    if len(found.problems) > _LISTED:
        click.echo(f"... and {len(found.problems) - _LISTED} more.", err=True)
    if found.results:
        tally = Counter(row["status"] for _, row in found.results)
        click.echo(", ".join(f"{count} {status}" for status, count in sorted(tally.items())) + ".")
        click.echo(f"Table: {found.folder / TABLE}")
        too_many = f"No plot: it would have more than {MAX_PANELS} panels."
        click.echo(f"Plot: {found.plot}" if found.plot else too_many)
    return int(bool(found.problems))
