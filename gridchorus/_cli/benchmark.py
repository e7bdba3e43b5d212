"""`gridchorus benchmark`."""

from typing import TYPE_CHECKING

import click

from gridchorus._cli import _options

if TYPE_CHECKING:
    from gridchorus._studies.runner import Options


@click.command()
@click.argument("entries", metavar="ENTRY...", nargs=-1, required=True)
@click.option("--quick", is_flag=True, help="Use only the smallest grid, and two seeds.")
@_options.study_options
def command(entries: tuple[str, ...], quick: bool, options: "Options") -> int:
    """Put laws through one fixed suite of grids and faults, and compare them.

    An ENTRY is the name of a law, or a YAML file with `name` and a `control` block. Writes the table as CSV
    and LaTeX, and a page with the traces. A law that diverges is a result like any other.
    """
    from gridchorus._report.console import print_table
    from gridchorus._studies.benchmark.entries import read_entries
    from gridchorus._studies.benchmark.study import LATEX, PAGE, TABLE, run_benchmark
    from gridchorus._studies.benchmark.suite import Suite

    suite = Suite(quick)
    folder, found = run_benchmark(read_entries(entries, suite.grids), suite, options)
    click.echo(found.title)
    for title, header, rows in found.tables(lambda text: f"*{text}"):
        click.echo(f"\n{title}")
        print_table(header, rows)
    click.echo(f"\n{found.legend('A star')}")
    for note in found.notes():
        click.echo(f"Note: {note}")
    click.echo(f"Table: {folder / TABLE} and {folder / LATEX}\nPage: {folder / PAGE}")
    return int(found.failed)
