"""`gridchorus check`."""

import click

from gridchorus._cli._options import set_option


@click.command()
@click.argument("scenario")
@set_option
def command(scenario: str, changes: tuple[str, ...]) -> None:
    """Check a scenario and say what it is, without running it.

    SCENARIO is a file or the name of a shipped one. Checking imports its laws, which runs their code.
    """
    from gridchorus._scenario import Source, notes
    from gridchorus._scenario.outline import outline

    source = Source.read(scenario).with_options(changes)
    noted: list[str] = []
    spec = source.resolve(noted)
    if spec.start == "steady":
        from gridchorus._running.plan import check_start

        check_start(spec)
    click.echo(outline(spec))
    for profile in spec.profiles:
        click.echo(profile.preview())
    for note in (*noted, *notes(spec)):
        click.echo(f"Note: {note}.")
