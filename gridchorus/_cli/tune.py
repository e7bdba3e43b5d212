"""`gridchorus tune`."""

from typing import TYPE_CHECKING

import click

from gridchorus._cli import _options

if TYPE_CHECKING:
    from gridchorus._studies.runner import Options

_SHOWN = 20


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
    from gridchorus._report.console import print_table
    from gridchorus._results.wording import with_unit
    from gridchorus._scenario import Source
    from gridchorus._studies.tune.search import Candidate
    from gridchorus._studies.tune.study import tune

    found = tune(Source.read(scenario).with_options(changes), vary, measures, runs, seeds, options)
    folder, before, front = found.folder, found.before, found.front
    if not (best := found.best):
        nearest = min(found.tried, key=lambda one: one.violation)
        click.echo(f"None of {runs} settings met the expectations. The nearest was {nearest.settings}:")
        click.echo(f"  {nearest.problem}\nTable: {folder / 'tried.csv'}")
        return 1

    def cells(one: Candidate) -> list[str]:
        settings = [one.settings.get(range_.key, range_.current) for range_ in found.ranges]
        shown = ["various" if value is None else f"{value:.5g}" for value in settings]
        return [*shown, *map(with_unit, one.scores, found.units.values())]

    names = [*(one.key for one in found.ranges), *found.units]
    if len(found.units) > 1:
        print_table(names, map(cells, front[:: -(-len(front) // _SHOWN)]), left=0)
        files = f"{folder / 'front.csv'} and {folder / 'front.png'}"
        click.echo(f"\nAll {len(front)} best compromises: {files}\n")
    rows = [*zip(names, cells(before), cells(best), strict=True)]
    print_table(["", "Before", "After"], [*rows, ("Passes", "yes" if before.feasible else "no", "yes")])
    passed = sum(one.feasible for one in found.tried)
    click.echo(f"\nEach measure is the worst seed's. {passed} of {runs} settings passed.")
    for note in found.notes:
        click.echo(f"Note: {note}")
    if found.comparison:
        click.echo(f"Comparison: {found.comparison}")
    click.echo(f"Scenario: {folder / 'best.yaml'}")
    return 0
