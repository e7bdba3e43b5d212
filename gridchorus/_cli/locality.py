"""`gridchorus locality`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import click

from gridchorus._cli._options import junit_option, set_option

_PROBLEMS = 6
_MATRIX = 12
"""With more agents than this, a matrix does not fit a terminal."""


@click.command()
@click.argument("scenario")
@click.option(
    "--out",
    type=click.Path(path_type=Path, file_okay=False),
    help="Write locality.html and locality.json into this folder.",
)
@junit_option
@click.option(
    "--broker",
    default="auto",
    metavar="auto|mosquitto|embedded",
    help="The private broker to start (auto: Mosquitto if installed).",
)
@set_option
def command(
    scenario: str, out: Path | None, junit: Path | None, broker: str, changes: tuple[str, ...]
) -> int:
    """Test that each controller hears only its own device and its neighbours.

    Runs SCENARIO over MQTT, and checks access, traffic, replay, isolation and causality. Exits 1 on a fail.
    """
    from gridchorus._errors import InputError
    from gridchorus._locality.audit import audit
    from gridchorus._report.console import print_table, progress_bar
    from gridchorus._scenario import load_spec, notes

    spec = load_spec(scenario, changes)
    for note in notes(spec):
        click.echo(f"Note: {note}", err=True)
    for option, folder in (("--out", out), ("--junit", junit and junit.parent)):
        try:
            if folder:  # before the checks, which may take minutes
                folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{option}: cannot make the folder {folder}: {error.strerror}") from None
    with progress_bar(spec.name, 2 * spec.ticks) as progress:
        result = audit(spec, broker, progress)
    page = out and result.save(out)
    if junit:
        result.save_junit(junit)
    if result.error:
        raise click.ClickException(f"locality is not shown: {result.error}")

    rows = [
        (
            found.check,
            "pass" if found.passed else "NOT CHECKED" if found.unchecked else "FAIL",
            f"{found.meaning}\n  {found.evidence}",
        )
        for found in result.checks
    ]
    print_table(("Check", "Result", "What a pass means, and the evidence"), rows, left=3)
    click.echo("\nWho heard whom, in messages delivered:")
    _print_heard(list(result.laws), result.heard)
    click.echo()
    for label, lines in (("Note", result.limits), *((one.check, one.problems) for one in result.checks)):
        for line in lines[:_PROBLEMS]:
            click.echo(f"{label}: {line}".encode(errors="backslashreplace").decode())
        if len(lines) > _PROBLEMS:
            click.echo(f"{label}: and {len(lines) - _PROBLEMS:,} more")
    click.echo(result.verdict)
    if page:
        click.echo(f"Page: {page}")
    return int(not result.passed)


def _print_heard(names: Sequence[str], heard: Mapping[tuple[str, str], int]) -> None:
    from gridchorus._report.console import print_table

    counts = {edge: f"{count:,}" for edge, count in heard.items() if count}
    if len(names) <= _MATRIX:
        rows = [[b, *(counts.get((a, b), "-") for a in names)] for b in names]
        print_table(["Receiver", *(f"from {name}" for name in names)], rows)
    else:
        rows = [
            [b, ", ".join(f"{a} {counts[a, b]}" for a in names if (a, b) in counts) or "-"] for b in names
        ]
        print_table(["Receiver", "From"], rows, left=2)
