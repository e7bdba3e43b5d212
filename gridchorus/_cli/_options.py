"""Options that several commands take."""

import click

set_option = click.option(
    "--set", "changes", multiple=True, metavar="KEY=VALUE", help="Change a scenario key, as in communication.loss=0.3."
)
force_option = click.option("--force", is_flag=True, help="Replace what an earlier command wrote there.")
