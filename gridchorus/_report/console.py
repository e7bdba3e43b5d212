"""Terminal output. Users' text is never read as markup."""

import sys
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from gridchorus._results.store import Store

_INTERVALS = 10
"""This many intervals, with two lines each, and the notes fill a screen."""


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> None:
    """Prints a table. The first `left` columns are text; the rest are figures, set flush right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for n, title in enumerate(header):
        table.add_column(Text(title), justify="left" if n < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    Console(width=None if sys.stdout.isatty() else 200).print(table)


@contextmanager
def progress_bar(title: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with how many of `total` are done. Shows nothing off a terminal."""
    if not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, refresh_per_second=4) as progress:
        task = progress.add_task(escape(title), total=total)
        yield lambda done: progress.update(task, completed=done)


def print_outcome(run: "Store", said: Collection[str] = ()) -> int:
    """Prints how a run went, but for the notes that were `said` before it. Returns its exit status."""
    from gridchorus._results import tables, wording
    from gridchorus._results.remarks import remarks

    summary = run.summary
    if warning := wording.machine_warning(summary.deadlines):
        click.echo(f"WARNING: {warning}\n")
    for header, rows in (tables.interval_table(run, _INTERVALS), tables.measures_table([run], ["Value"])):
        if rows:
            print_table(header, rows)
            click.echo()
    for remark in remarks(run):
        if remark not in said:
            click.echo(f"Note: {remark}")
    if run.status == "completed":
        for row in summary.expectations:
            click.echo(f"{'Met' if row.met else 'MISSED'}: {wording.expectation(row)}")
        band = wording.band(summary)
        click.echo(f"It {band}." if summary.ended_in_band else f"WARNING: it {band}.")
        took = f" in {summary.timing.elapsed_s:.1f} s" if summary.timing.elapsed_s else ""
        click.echo(f"Completed {summary.time_s:g} s{took}. {wording.sent(summary)}".rstrip())
    else:
        click.echo(wording.ending(summary), err=True)
    if run.folder:
        report = run.folder / "report.html"
        click.echo(f"Report: {report}" if report.exists() else f"Run folder: {run.folder}")
    met = summary.completed and all(row.met for row in summary.expectations)
    return 130 if run.status == "interrupted" else int(not met)
