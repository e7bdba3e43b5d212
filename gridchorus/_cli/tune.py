"""`gridchorus tune`."""

from typing import TYPE_CHECKING

import click

from gridchorus._cli import _options

if TYPE_CHECKING:
    from gridchorus._studies.runner import Options


@click.command()
@click.argument("scenario")
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="KEY=LOW:HIGH",
    help="A setting to choose. Repeat it for more.",
)
@click.option(
    "--minimise",
    "--minimize",
    "measures",
    multiple=True,
    required=True,
    metavar="MEASURE",
    help="One of the scenario's measures. Repeat it for the front of best compromises.",
)
@click.option("--runs", type=click.IntRange(1), default=60, show_default=True, help="Settings to try.")
@_options.seeds_option
@_options.set_option
@_options.study_options
def command(
    scenario: str,
    vary: tuple[str, ...],
    measures: tuple[str, ...],
    runs: int,
    seeds: int | None,
    changes: tuple[str, ...],
    options: "Options",
) -> int:
    """Choose settings that minimise a measure while the expectations hold.

    The best scenario is written to best.yaml. The exit status is 1 if no setting met the expectations.
    """
    from gridchorus._report.blocks import print_blocks
    from gridchorus._scenario import Source
    from gridchorus._studies.accounts import of_tuning
    from gridchorus._studies.tune.study import tune

    found = tune(Source.read(scenario).with_options(changes), vary, measures, runs, seeds, options)
    print_blocks(of_tuning(found))
    return int(not found.best)
