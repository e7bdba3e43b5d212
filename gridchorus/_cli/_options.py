"""Options that several commands take."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

set_option = click.option(
    "--set",
    "changes",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a scenario key, as in communication.loss=0.3.",
)
force_option = click.option("--force", is_flag=True, help="Replace what an earlier command wrote there.")
clock_option = click.option(
    "--clock",
    type=click.Choice(["virtual", "wall"]),
    default="virtual",
    show_default=True,
    help="Lock-step as fast as possible, or real time.",
)
broker_option = click.option(
    "--broker",
    default="auto",
    metavar="auto|mosquitto|embedded|URL",
    help="A private Mosquitto or amqtt (auto: Mosquitto if installed), or mqtt[s]://user:password@host:port.",
)
ca_option = click.option(
    "--ca", type=click.Path(path_type=Path), help="PEM file of the authority of an mqtts:// broker."
)


def transport_option(default: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    return click.option(
        "--transport",
        type=click.Choice(["mqtt", "memory"]),
        default=default,
        show_default=True,
        help="A process for each participant, or all in one. The trace is the same.",
    )
