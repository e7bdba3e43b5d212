"""Defines the command `gridchorus import`."""

from pathlib import Path

import click

from gridchorus._cli._options import force_option
from gridchorus._errors import InputError, refuse_existing


@click.command("import")
@click.argument("network")
@click.option(
    "--cig",
    "cigs",
    multiple=True,
    required=True,
    metavar="BUS",
    help="Put a CIG at this bus, by name or index.",
)
@click.option(
    "--rating",
    "ratings",
    multiple=True,
    metavar="VA",
    help="Like 250kVA: once for all CIGs, or once for each.  [default: 1.5 times the load or generation]",
)
@click.option(
    "--graph",
    type=click.Choice(["ring", "path", "complete"]),
    default="ring",
    show_default=True,
    help="Who talks to whom, in the order of --cig.",
)
@click.option("--without", multiple=True, metavar="BUS", help="Leave out this bus and what lies beyond it.")
@click.option("--frequency", metavar="HZ", help="The frequency of a MATPOWER case, which does not state it.")
@click.option(
    "--impedance-only",
    is_flag=True,
    help="Keep only RL lines and loads, as impedances, under the paper's control (law resilient).",
)
@click.option("--connected", is_flag=True, help="Keep the external grid as a source, and all up to it.")
@click.option("--out", type=click.Path(path_type=Path), required=True, help="The scenario file to write.")
@force_option
def command(
    network: str,
    cigs: tuple[str, ...],
    ratings: tuple[str, ...],
    graph: str,
    without: tuple[str, ...],
    frequency: str | None,
    impedance_only: bool,
    connected: bool,
    out: Path,
    force: bool,
) -> None:
    """Turn a pandapower or MATPOWER network into a scenario.

    NETWORK is a file from pandapower.to_json or to_excel, a MATPOWER case (.m or .mat), or a function of
    pandapower.networks such as case33bw. Repeat --cig for each CIG. What is left out is listed.
    """
    from gridchorus._importing.scenario import import_net, outlook

    if out.exists() and Path(network).exists() and out.samefile(network):
        raise InputError(f"--out: {out} is the network itself; name another file")
    refuse_existing(out, force or out.is_dir())
    imported = import_net(
        network,
        cigs,
        ratings,
        graph,
        without,
        impedance_only=impedance_only,
        frequency=frequency,
        connected=connected,
    )
    text, spec = imported.text(), imported.spec
    try:
        with out.open("w" if force else "x", encoding="utf-8") as stream:
            stream.write(text)
    except OSError as error:
        raise InputError(
            f"--out: cannot write {out}: {error.strerror}; name a file in a folder of yours"
        ) from None

    grid = spec.grid
    generators = f"generators: {len(grid.generators)}, " if grid.generators else ""
    click.echo(
        f"Wrote {out}: {grid.voltage:g} V, {grid.frequency:g} Hz; "
        f"lines: {len(grid.lines)}, loads: {len(grid.loads)}, {generators}CIGs: {len(spec.cigs)}."
    )
    click.echo("\n".join([*outlook(spec), *imported.warnings, "", imported.omissions.summary()]))
