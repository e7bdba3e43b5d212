"""`gridchorus scenarios`."""

from pathlib import Path

import click

from gridchorus._cli._options import force_option


@click.command()
@click.argument("name", required=False)
@click.argument("target", required=False, type=click.Path(path_type=Path))
@force_option
def command(name: str | None, target: Path | None, force: bool) -> None:
    """List the shipped scenarios, or copy one out to start from.

    NAME is copied to the file or folder TARGET (default: NAME.yaml here), as it was written.
    The laws and CSV files that it names are put beside it.
    """
    from gridchorus._scenario.gallery import base_of, copy_out, listing

    if name is None:
        click.echo(listing())
        click.echo("\nRun one with `gridchorus run NAME`, or copy it out with `gridchorus scenarios NAME`.")
    else:
        for path in (written := copy_out(name, target or Path(), force=force)):
            click.echo(f"Wrote {path}")
        if base := base_of(written[0]):
            click.echo(base)
