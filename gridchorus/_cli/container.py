"""`gridchorus container`."""

import click

_DONE = {
    "kill": "Killed",
    "start": "Started",
    "pause": "Paused",
    "unpause": "Unpaused",
    "disconnect": "Disconnected",
    "connect": "Connected",
    "restart": "Restarted",
}


@click.command("container")
@click.argument("action", type=click.Choice(list(_DONE)))
@click.argument("target")
@click.option("--project", help="The stack's Compose project.  [default: the only one running]")
def command(action: str, target: str, project: str | None) -> None:
    """Inflict a fault on a container of a running Compose stack, or undo it.

    TARGET is an agent's name, `broker` or `links`.
    """
    from gridchorus._deploy.faults import inflict

    name, told = inflict(action, target, project)
    click.echo(f"{_DONE[action]} {name}.")
    if not told:
        click.echo("Note: the plant's container could not be told, so no run's events have this.", err=True)
