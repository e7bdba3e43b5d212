import math
import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gridchorus._cli import _options
from gridchorus._errors import InputError

if TYPE_CHECKING:
    from gridchorus._results.store import FolderStore
    from gridchorus._results.summary import Summary

_CAVEATS = ("dark", "unfed", "tripped", "current")
"""These kinds of remark name what the metrics leave out, so they are printed even for a run that passed."""
_TOLERANCE = 0.001


def _tolerance(_: click.Context, __: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        value = float(text.strip().removesuffix("%")) / (100 if "%" in text else 1)
    except ValueError:
        value = math.nan
    if not 0 <= value < 1:
        raise click.BadParameter(f"{text!r} is not at least 0 and below 100%; write it as 0.5% or 0.005")
    return value


@click.command("test")
@click.argument("scenarios", nargs=-1, required=True)
@_options.junit_option
@click.option(
    "--out",
    type=click.Path(path_type=Path, file_okay=False),
    help="Keep a run folder for each under this one.",
)
@click.option(
    "--baseline",
    type=click.Path(path_type=Path, file_okay=False),
    help="An earlier --out. Say what has changed since, and fail beyond the tolerance.",
)
@click.option(
    "--tolerance",
    callback=_tolerance,
    metavar="PART",
    help=f"How far a value may be from the baseline's, as a part of its scale.  [default: {_TOLERANCE:.1%}]",
)
@_options.transport_option("memory")
@_options.broker_option
@_options.ca_option
@_options.set_option
def command(
    scenarios: tuple[str, ...],
    junit: Path | None,
    out: Path | None,
    baseline: Path | None,
    tolerance: float | None,
    changes: tuple[str, ...],
    **options: Any,
) -> int:
    """Run scenarios and check their expectations.

    A scenario with no expectations must end within its bands of voltage and frequency.
    """
    from gridchorus._report import add_report
    from gridchorus._report.console import print_table, progress_bar
    from gridchorus._results import wording
    from gridchorus._results.baseline import compare
    from gridchorus._results.finish import add_notes
    from gridchorus._results.folder import new_folder
    from gridchorus._results.junit import Outcome, write_junit
    from gridchorus._results.remarks import remarks
    from gridchorus._running.execute import execute
    from gridchorus._running.plan import check_start
    from gridchorus._scenario import load_spec
    from gridchorus_wire.scratch import scratch_folder

    specs, errors = [], []
    for scenario in scenarios:
        try:
            noted: list[str] = []
            check_start(spec := load_spec(scenario, changes, noted))
            specs.append((spec, noted))
        except InputError as error:
            errors.append(str(error))
    if errors:
        raise InputError("\n".join(errors))
    if tolerance is not None and not baseline:
        raise InputError("--tolerance has no effect without --baseline")
    baselines = _baselines(baseline, out, [spec.name for spec, _ in specs]) if baseline else {}

    outcomes, rows, lines = [], [], []
    with scratch_folder() as scratch:
        for spec, noted in specs:
            began = time.monotonic()
            folder = new_folder(out or scratch, spec.name)
            with progress_bar(spec.name, spec.ticks) as progress:
                run = execute(spec, folder, progress=progress, **options)
            add_notes(run, noted)
            if out:
                add_report(run.folder, run.status)
            if run.status == "interrupted":
                raise KeyboardInterrupt
            summary, seconds = run.summary, time.monotonic() - began
            caveats = [note for note in remarks(run) if note.kind in _CAVEATS or note in summary.notes]
            for note in (note for note in caveats if note not in noted):
                click.echo(f"Note: {spec.name}: {note}", err=True)
            band = [wording.band(summary)] * bool(summary.out_of_band)
            problems, cells, changed = wording.problems(summary), _results(summary), list[str]()
            if baseline:
                word, beyond, changed = compare(
                    run, baselines.get(spec.name), _TOLERANCE if tolerance is None else tolerance
                )
                cells = ["FAILED" if beyond and not problems else cells[0], *cells[1:], word]
                problems += beyond
            outcomes.append(Outcome(spec.name, seconds, run.status, problems, [*band, *caveats, *changed]))
            lines += [f"{spec.name}: {line}" for line in dict.fromkeys(problems + band + changed)]
            rows.append([spec.name, *cells, f"{seconds:.1f} s"])

    header = ["Scenario", "Result", "Expectations met", "Ended in band", *["Baseline"] * bool(baseline)]
    print_table([*header, "Took"], rows, left=2)
    for line in lines:
        click.echo(line)
    if junit:
        write_junit(junit, outcomes)
    return int(any(outcome.problems for outcome in outcomes))


def _baselines(folder: Path, out: Path | None, names: list[str]) -> dict[str, "FolderStore"]:
    """Returns the baseline of each scenario that has one, by the scenario's name."""
    from gridchorus._results.baseline import find_baselines

    if out and (
        out.samefile(folder) if out.exists() and folder.exists() else out.resolve() == folder.resolve()
    ):
        raise InputError(
            "--out and --baseline are the same folder, so a changed run would become its own baseline; "
            "choose another --out"
        )
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"several scenarios are named {twice[0]}, and baselines go by name; give each its own `name`"
        )
    return find_baselines(folder, names)


def _results(summary: "Summary") -> list[str]:
    """Returns a run's result, how many of its expectations it met, and whether it ended in band."""
    met = [row.met for row in summary.expectations]
    result = "passed" if summary.passed else "MISSED" if summary.completed else summary.status.upper()
    count = f"{sum(met)} of {len(met)}" if met else "none checked"
    if met and any(note.kind == "unchecked expectations" for note in summary.notes):
        count += ", others unchecked"
    return [result, count, "yes" if summary.ended_in_band else "NO"]
