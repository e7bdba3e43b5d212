from pathlib import Path

import click

from gridchorus._cli import _options


@click.command("report")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=click.Path(path_type=Path, dir_okay=False),
    help="A .html file, or for print a .png, .svg or .pdf.  [default: DIR/report.html]",
)
@_options.force_option
def command(folder: Path, out: Path | None, force: bool) -> None:
    """Rebuild a run's report, or draw its plots for print."""
    from gridchorus._report.captions import warnings
    from gridchorus._report.output import check_target, refuse_damage, save_run
    from gridchorus._report.view import read_view
    from gridchorus._results.finish import finish
    from gridchorus._results.store import FolderStore

    if out:
        check_target(out, force)
    else:
        run, out = FolderStore(folder), folder / "report.html"
        # The plant ended but its launcher was killed. An unfinished run may still be going, so it is left be.
        if run.summary.finished and "metrics" not in run.data:
            finish(folder)
    view = read_view(folder)
    save_run(view, out)
    for warning in warnings([view]):
        click.echo(f"WARNING: {warning}")
    click.echo(f"Wrote {out}")
    refuse_damage([view], out)
