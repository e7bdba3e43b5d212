"""`gridchorus compose`."""

import re
import shlex
from pathlib import Path

import click

from gridchorus._cli._options import set_option

_BEYOND_COMPOSE = re.compile(r"[\x00-\x1f\x7f\udc80-\udcff]|%(?![0-9a-fA-F]{2})")
"""Current Compose parses its folder's path as a URL, and Docker is told of it in JSON."""


@click.command("compose")
@click.argument("scenario")
@click.option("--out", required=True, type=click.Path(path_type=Path), help="A new or empty folder.")
@set_option
def command(scenario: str, out: Path, changes: tuple[str, ...]) -> None:
    """Write a Docker Compose stack for a scenario, with a container for each agent.

    The folder holds all that the images are built from, so it can be copied to another machine.
    """
    from gridchorus._deploy.context import write_stack
    from gridchorus._running.plan import check_start
    from gridchorus._scenario import load_spec
    from gridchorus_agents.registry import SHIPPED, law_file

    spec = load_spec(scenario, changes)
    check_start(spec)
    for name, digest in sorted(write_stack(spec, out)):
        click.echo(
            f"Note: the stack runs {name} as it is now ({digest[:19]}); write it again after a rebuild."
            if digest
            else f"Note: Docker has no image {name} here, so runs will not record its digest; "
            "build or pull it, and write the stack again."
        )
    for law in sorted(spec.laws().keys() - SHIPPED.keys()):
        if not law_file(law):
            click.echo(f"Note: the images lack law {law}; name the package that has it in LAW_PACKAGES.")
    if _BEYOND_COMPOSE.search(str(out.resolve())):
        click.echo(
            "Wrote the stack. Move it before you run it: "
            "Compose takes only paths that are UTF-8 and have no control character or percent sign."
        )
        return
    place = f"./{out}" if str(out).startswith("-") else str(out)
    click.echo(f"Wrote the stack. Run it with: cd {shlex.quote(place)} && docker compose up")
