"""`gridchorus join`."""

from pathlib import Path

import click


@click.command("join")
@click.argument("folder", type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    help="The run folder, for the plant.  [default: a new one under runs/]",
)
def command(folder: Path, out: Path | None) -> int:
    """Take part in a run as its plant, its link emulator or one agent.

    FOLDER is one that `gridchorus deploy` wrote. The plant's exit status is the run's.
    """
    from gridchorus._deploy.joining import join

    return join(folder, out)
