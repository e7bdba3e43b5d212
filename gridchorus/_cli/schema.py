"""`gridchorus schema`."""

import click


@click.command()
def command() -> None:
    """Print the JSON Schema of scenario files, for editors."""
    import json

    from gridchorus._scenario.schema import schema

    click.echo(json.dumps(schema(), indent=1))
