"""`gridchorus locality`."""

from collections import Counter
from collections.abc import Sequence

import click

from gridchorus._cli._options import set_option

_PROBLEMS = 5
_MATRIX = 12
"""With more agents than this, a matrix does not fit a terminal."""


@click.command()
@click.argument("scenario")
@click.option(
    "--broker",
    default="auto",
    metavar="auto|mosquitto|embedded",
    help="The private broker to start (auto: Mosquitto if installed).",
)
@set_option
def command(scenario: str, broker: str, changes: tuple[str, ...]) -> int:
    """Test that each controller hears only its own device and its neighbours.

    Runs SCENARIO over MQTT, and checks access, traffic, replay, isolation and causality. Exits 1 on a fail.
    """
    from gridchorus._locality.audit import audit
    from gridchorus._report.console import print_table, progress_bar
    from gridchorus._scenario import load_spec, notes
    from gridchorus_wire.participant import Failure

    spec = load_spec(scenario, changes)
    for caution in notes(spec):
        click.echo(f"Note: {caution}", err=True)
    try:
        with progress_bar(spec.name, 2 * spec.ticks) as progress:
            result = audit(spec, broker, progress)
    except Failure as error:
        raise click.ClickException(f"locality is not shown: {error}") from None

    rows = [(found.check, "FAIL" if found.problems else "pass", found.evidence) for found in result.findings]
    print_table(("Check", "Result", "Evidence"), rows, left=3)
    click.echo("\nWho heard whom, in messages delivered:")
    _print_heard(list(spec.all_agents), result.heard)
    click.echo()
    for note in (*result.notes, *(limit for found in result.findings for limit in found.limits)):
        click.echo(f"Note: {note}")
    failed = [found for found in result.findings if found.problems]
    for found in failed:
        for problem in found.problems[:_PROBLEMS]:
            click.echo(f"{found.check}: {problem}")
        if len(found.problems) > _PROBLEMS:
            click.echo(f"{found.check}: and {len(found.problems) - _PROBLEMS:,} more")
    click.echo(
        f"Failed: {', '.join(found.check for found in failed)}." if failed else "All five checks passed."
    )
    return int(bool(failed))


def _print_heard(names: Sequence[str], heard: Counter[tuple[str, str]]) -> None:
    from gridchorus._report.console import print_table

    if len(names) <= _MATRIX:
        rows = [[b, *(f"{heard[a, b]:,}" if heard[a, b] else "-" for a in names)] for b in names]
        print_table(["Receiver", *(f"from {name}" for name in names)], rows)
    else:
        rows = [[b, ", ".join(f"{a} {heard[a, b]:,}" for a in names if heard[a, b]) or "-"] for b in names]
        print_table(["Receiver", "From"], rows, left=2)
