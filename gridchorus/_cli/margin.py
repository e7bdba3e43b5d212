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
    from gridchorus._results.wording import listed
    from gridchorus._scenario import Source
    from gridchorus._studies.margin import PLOT, margin

    if len(vary) > 1:
        raise InputError("margin varies one key; for several, use `gridchorus sweep`")
    result = margin(Source.read(scenario).with_options(changes), vary[0], points, seeds, stable, at, options)
    range_, gap, resolution, seeds = result.range, result.scan_gap, result.resolution, result.seeds
    if as_json:
        found = {"holds": result.holds, "key": range_.key, "scan_gap": gap, "resolution": resolution}
        found |= {"seeds": seeds, "undecided": list(result.undecided), "plot": str(result.folder / PLOT)}
        return click.echo(json.dumps(found, indent=2))
    spans = " and ".join(f"at {a:.12g}" if a == b else f"from {a:.12g} to {b:.12g}" for a, b in result.holds)
    nowhere = f"nowhere from {range_.low:g} to {range_.high:g}"
    click.echo(
        f"{'It is stable' if stable else 'The expectations hold'} for {range_.key} {spans or nowhere}."
    )
    for a, b in result.edges:
        value = b if result.holds_at(a) else a
        cause = next(one.row["message"] for one in result.outcomes[value] if not one.passed)
        click.echo(f"  At {value:.12g}: {cause or 'not stable'}")
    for why in list(result.undecided.values())[:1]:
        values = listed([f"{value:g}" for value in result.undecided])
        click.echo(f"Note: {values} have no verdict, and count as not holding: {why}")
    tried = f"{len(result.scanned)} values, at most {gap:.3g} apart"
    if seeds > 1:
        tried += f", each with {seeds} seeds"
    click.echo(f"Values are in SI units. The scan tried {tried}; a narrower range may lie between them.")
    if resolution:
        click.echo(f"Each edge is known to within {resolution:.2g}.")
    return click.echo(f"Plot: {result.folder / PLOT}")
