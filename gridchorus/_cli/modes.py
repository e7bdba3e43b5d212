"""`gridchorus modes`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gridchorus._cli._options import force_option, set_option
from gridchorus._cli.steady import at_option, json_option
from gridchorus._errors import InputError, refuse_existing

if TYPE_CHECKING:
    from gridchorus._analysis import Modes

_MOST_VALUES = 1000


@click.command()
@click.argument("scenario")
@at_option
@json_option
@click.option(
    "--vary",
    multiple=True,
    metavar="KEY=VALUES",
    help="Follow the modes over one key, as in KEY=1,2,5 or KEY=FIRST:LAST:STEP. With --plot, a root locus.",
)
@click.option(
    "--plot", type=click.Path(path_type=Path), help="Draw the modes into a .png, .svg or .pdf file."
)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    help="A folder for eigenvalues.csv and the state matrix, matrix.csv.",
)
@force_option
@set_option
def command(
    scenario: str,
    time: float,
    as_json: bool,
    vary: tuple[str, ...],
    plot: Path | None,
    out: Path | None,
    force: bool,
    changes: tuple[str, ...],
) -> None:
    """Say whether the operating point at T is stable, and which modes are least damped.

    The model is the sampled closed loop, with the agents and each link's constant delay, but no loss or
    jitter. The exit status is 0 whatever the verdict.
    """
    from gridchorus._analysis import modes
    from gridchorus._analysis.results import verdict
    from gridchorus._report.console import progress_bar
    from gridchorus._scenario import load_spec

    _check_outputs(plot, out, force)
    spec = load_spec(scenario, changes, noted := list[str]())
    if vary:
        key, each = _follow(scenario, changes, vary, time, noted)
        title = f"{spec.name} at {time:g} s"
        _print_locus(key, each, as_json)
    else:
        with progress_bar(spec.name, spec.ticks) as progress:
            key, each = None, {"": modes(spec, time, progress)}
        title = verdict(spec.name, each[""])
        _print_modes(title, each[""], as_json)
    for note in dict.fromkeys(note for found in each.values() for note in found.notes):
        values = [value for value, found in each.items() if note in found.notes]
        click.echo(f"Note: {f'with {values[0]}, ' * (len(values) == 1 < len(each))}{note}.", err=True)
    if plot or out:
        from gridchorus._report import modes as drawn

        if out:
            click.echo(f"Files: {', '.join(map(str, drawn.write_modes(key, each, out)))}", err=as_json)
        if plot:
            drawn.plot_modes(key, each, title, plot)
            click.echo(f"Plot: {plot}", err=as_json)


def _check_outputs(plot: Path | None, out: Path | None, force: bool) -> None:
    if plot:
        if plot.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"--plot: cannot tell a format from {plot}; end it in .png, .svg or .pdf")
        if plot.is_dir() or not (plot.parent.is_dir() or plot.parent == out):
            raise InputError(f"--plot: {plot} cannot be written; name a file in a folder that exists")
        refuse_existing(plot, force)
    if out:
        if out.exists() and not out.is_dir():
            raise InputError(f"--out: {out} is a file; name a folder")
        for name in ("eigenvalues.csv", "matrix.csv"):
            refuse_existing(out / name, force)


def _follow(
    scenario: str, changes: tuple[str, ...], vary: tuple[str, ...], time: float, noted: list[str]
) -> tuple[str, dict[str, "Modes"]]:
    from dataclasses import replace

    from gridchorus._analysis import Modes, modes
    from gridchorus._report.console import progress_bar
    from gridchorus._scenario import Source
    from gridchorus._studies.sweep.axes import read_axes
    from gridchorus._studies.variants import variants
    from gridchorus_wire.notes import one_of_each_kind

    (key, values), *others = read_axes(vary).items()
    if others or len(values) > _MOST_VALUES:
        raise InputError(
            f"--vary: a root locus follows one key over at most {_MOST_VALUES:,} values; give fewer"
        )
    source, each = Source.read(scenario).with_options(changes), {}
    said = set(one_of_each_kind(noted))
    specs = {chosen[key]: spec for chosen, spec in variants(source, {key: values}, noted)}
    for note in (note for kind, note in one_of_each_kind(noted).items() if kind not in said):
        click.echo(f"Note: {note}", err=True)
    with progress_bar(key, len(specs)) as progress:
        for value, spec in specs.items():
            try:
                found = modes(spec, time)
                each[value] = replace(found, matrix=found.matrix[:0, :0].copy())
            except InputError as error:
                if not 0 <= time <= spec.duration:
                    raise
                each[value] = Modes(time, None, notes=[str(error)])
            progress(len(each))
    return key, each


def _print_modes(title: str, found: "Modes", as_json: bool) -> None:
    from gridchorus._analysis.results import mode_table
    from gridchorus._report.console import print_table

    if as_json:
        click.echo(json.dumps(_as_data(found), indent=2))
        return
    click.echo(f"{title}.")
    if found.least_damped:
        click.echo()
        print_table(*mode_table(found), left=2)
        click.echo(f"\nModes set aside as neutral by construction: {found.neutral}.")


def _print_locus(key: str, each: dict[str, "Modes"], as_json: bool) -> None:
    from gridchorus._analysis.results import mode_table
    from gridchorus._report.console import print_table

    if as_json:
        points = [{"value": value, **_as_data(found)} for value, found in each.items()]
        click.echo(json.dumps({"key": key, "points": points}, indent=2))
        return
    words = {True: "stable", False: "NOT stable", None: "none"}
    rows = [
        [value, words[found.stable], *(mode_table(found)[1] or [[""] * 5])[0][2:]]
        for value, found in each.items()
    ]
    print_table([key.rpartition(".")[2], "Verdict", "Growth (1/s)", "f (Hz)", "Damping (%)"], rows, left=2)


def _as_data(found: "Modes") -> dict[str, Any]:
    modes = [
        {"growth_per_s": m.rate.real, "f_hz": m.frequency, "damping": m.damping, "states": m.states}
        for m in found.least_damped
    ]
    return {"stable": found.stable, "modes": modes}
