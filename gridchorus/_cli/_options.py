"""Options that several commands take."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click


def seconds(text: str) -> float:
    """Reads an option that is a time, with a unit or without."""
    from gridchorus._scenario.scalars import number
    from gridchorus_wire.units import Quantity

    try:
        return number(str(text), Quantity("s"))
    except ValueError as error:  # click 8.2 would show the value alone
        raise click.BadParameter(str(error)) from None


_STUDY_FOLDER = "The study's folder; an earlier study there is resumed.  [default: a new one under runs/]"

seeds_option = click.option(
    "--seeds",
    type=click.IntRange(1, 1000),
    help="Seeds to try for each value, from the scenario's on.  [default: 5 where faults are random, else 1]",
)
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
    help="A private Mosquitto or amqtt (auto: Mosquitto if found), or mqtt[s]://user:password@host:port.",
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


def study_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds the options of every study to a command, which gets them as one `options`."""

    @click.option("--out", type=click.Path(path_type=Path), help=_STUDY_FOLDER)
    @force_option
    @click.option("--workers", type=click.IntRange(1), help="Local processes.  [default: one for each core]")
    @click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler, in place of local processes.")
    @functools.wraps(command)
    def wrapped(
        out: Path | None, force: bool, workers: int | None, scheduler: str | None, **rest: Any
    ) -> Any:
        from gridchorus._studies.runner import Options

        if workers and scheduler:
            raise click.UsageError("a scheduler has its own workers; leave out --workers")
        return command(options=Options(out, force, scheduler, workers), **rest)

    return wrapped


def junit_option(command: Callable[..., Any]) -> Callable[..., Any]:
    path = click.Path(path_type=Path, dir_okay=False)
    return click.option("--junit", type=path, help="Write the results here as JUnit XML.")(command)
