"""`gridchorus margin`."""

import json
from typing import TYPE_CHECKING

import click

from gridchorus._cli import _options
from gridchorus._errors import InputError

if TYPE_CHECKING:
    from gridchorus._studies.runner import Options


@click.command()
@click.argument("scenario")
@click.option(
    "--vary", multiple=True, required=True, metavar="KEY=LOW:HIGH", help="As in communication.delay=0:200ms."
)
@click.option(
    "--stable", is_flag=True, help="Ask where `modes` says stable, not where the expectations hold."
)
@click.option(
    "--at",
    type=_options.seconds,
    metavar="SECONDS",
    help="With --stable: the time of the operating point.  [default: the end]",
)
@click.option(
    "--points", type=click.IntRange(2, 10_000), default=33, show_default=True, help="Values to scan."
)
@_options.seeds_option
@click.option("--json", "as_json", is_flag=True, help="Print JSON, in SI units.")
@_options.set_option
@_options.study_options
def command(
    scenario: str,
    vary: tuple[str, ...],
    stable: bool,
    at: float | None,
    points: int,
    seeds: int | None,
    as_json: bool,
    changes: tuple[str, ...],
    options: "Options",
) -> None:
    """Find the ranges of one key over which a scenario's expectations hold."""
    from gridchorus._report.blocks import print_blocks
    from gridchorus._scenario import Source
    from gridchorus._studies.accounts import of_margin
    from gridchorus._studies.margin import PLOT, margin

    if len(vary) > 1:
        raise InputError("margin varies one key; for several, use `gridchorus sweep`")
    result = margin(Source.read(scenario).with_options(changes), vary[0], points, seeds, stable, at, options)
    range_, gap, resolution, seeds = result.range, result.scan_gap, result.resolution, result.seeds
    if as_json:
        found = {"holds": result.holds, "key": range_.key, "scan_gap": gap, "resolution": resolution}
        found |= {"seeds": seeds, "undecided": list(result.undecided), "plot": str(result.folder / PLOT)}
        return click.echo(json.dumps(found, indent=2))
    return print_blocks(of_margin(result, stable))
