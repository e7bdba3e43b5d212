from pathlib import Path

import click

from gridchorus._cli import _options


@click.command("compare")
@click.argument("folders", metavar="DIR...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=click.Path(path_type=Path, dir_okay=False),
    default="compare.html",
    show_default=True,
    help="A .html file, for print a .png, .svg or .pdf, or for the table a .csv or .tex.",
)
@click.option("--overlay", is_flag=True, help="For print: draw the runs over each other, as the page does.")
@click.option(
    "--signal",
    "signals",
    multiple=True,
    metavar="NAME",
    help="A metric or a column of the trace to overlay. Repeat it for more.",
)
@_options.force_option
def command(
    folders: tuple[Path, ...], out: Path, overlay: bool, signals: tuple[str, ...], force: bool
) -> None:
    """Put runs over each other and side by side, or write their table."""
    from gridchorus._report import captions
    from gridchorus._report.console import print_table
    from gridchorus._report.output import check_target, refuse_damage, save_comparison
    from gridchorus._report.view import read_view
    from gridchorus._results.tables import measures_table, sharing_table

    check_target(out, force, tables=True)
    views = [read_view(folder, share=len(folders)) for folder in folders]
    save_comparison(views, out, overlay, signals)
    labels = captions.labels(views)
    for warning in captions.warnings(views):
        click.echo(f"WARNING: {warning}\n")
    # In two tables, so that each fits a terminal.
    header, rows = captions.whole_runs(views)
    print_table(header[:2] + header[-2:], [row[:2] + row[-2:] for row in rows[::2]], left=2)
    click.echo()
    print_table(header[:1] + header[2:-2], [row[:1] + row[2:-2] for row in rows])
    click.echo()
    print_table(*sharing_table([view.store for view in views], labels), left=3)
    click.echo()
    header, rows = measures_table([view.store for view in views], labels)
    if rows:
        print_table(header, rows)
        click.echo()
    for label, view in zip(labels, views, strict=True):
        for note in captions.notes(view):
            click.echo(f"{label}: {note}")
    click.echo(f"Wrote {out}")
    refuse_damage(views, out)
