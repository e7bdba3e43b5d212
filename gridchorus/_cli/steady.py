"""`gridchorus steady`."""

import json

import click

from gridchorus._cli._options import seconds, set_option

at_option = click.option(
    "--at", "time", type=seconds, required=True, metavar="T", help="The time in the scenario, in seconds."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")


@click.command()
@click.argument("scenario")
@at_option
@json_option
@set_option
def command(scenario: str, time: float, as_json: bool, changes: tuple[str, ...]) -> None:
    """Solve for the operating point, without a run.

    It is where the grid would rest under the loads, switches and controls in force at T. Whether it is
    stable is for `gridchorus modes` to say.
    """
    from gridchorus._analysis import steady_state
    from gridchorus._analysis.results import point_table
    from gridchorus._report.console import print_table
    from gridchorus._scenario import load_spec

    point = steady_state(load_spec(scenario, changes), time)
    if as_json:
        cigs, others = (
            {name: {"v_v": one.v, "p_w": one.p, "q_var": one.q} for name, one in formers.items()}
            for formers in (point.cigs, point.formers)
        )
        data = {"cigs": cigs, "buses": point.buses} | ({"formers": others} if others else {})
        click.echo(json.dumps(data, indent=2))
    else:
        print_table(*point_table(point))
        if buses := sorted((v, bus) for bus, v in point.buses.items() if v):
            low, high = (f"{v:.2f} V at {bus}" for v, bus in (buses[0], buses[-1]))
            click.echo(f"\nBus voltages: from {low} to {high}.")
    for note in point.notes:
        click.echo(f"Note: {note}.", err=True)
