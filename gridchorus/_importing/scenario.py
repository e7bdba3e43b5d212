"""Puts feeder, CIGs and graph together, and writes them as a scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gridchorus._analysis import steady_state
from gridchorus._analysis.errors import NeedsRun
from gridchorus._errors import InputError
from gridchorus._importing import design, main_grid, refusals
from gridchorus._importing import ratings as default_ratings
from gridchorus._importing.formats import is_function, read_net
from gridchorus._importing.full import FullFeeder
from gridchorus._importing.impedance_only import ImpedanceFeeder
from gridchorus._importing.omissions import Omissions, in_kilo, printable
from gridchorus._scenario import Source, Spec, limits, load_spec, shipped
from gridchorus._scenario.dump import dump_template
from gridchorus._scenario.scalars import number
from gridchorus_wire.units import Quantity

_SETTLING = 25
"""The CIGs settle from a dead grid within this many seconds, with a margin."""


@dataclass(frozen=True)
class Imported:
    spec: Spec
    omissions: Omissions
    warnings: list[str]
    """Each warning says where the scenario's power flow is not the network's."""

    def text(self) -> str:
        """Returns the scenario file, whose opening comment names every element that is not represented."""
        warnings = "".join(f"# {warning}\n" for warning in self.warnings)
        text = warnings + self.omissions.comment() + dump_template(self.spec)
        if (size := len(text.encode())) > limits.FILE_BYTES:
            raise InputError(
                f"the scenario would take {size:,} bytes, and one may have {limits.FILE_BYTES:,}; "
                "import a smaller network"
            )
        return text


def import_net(
    source: str,
    cigs: Sequence[str],
    ratings: Sequence[str] = (),
    graph: str = "ring",
    without: Sequence[str] = (),
    *,
    impedance_only: bool = False,
    frequency: str | None = None,
    connected: bool = False,
) -> Imported:
    if connected and impedance_only:
        raise InputError(
            "--connected: the paper's control does not suit a main grid; leave out --impedance-only"
        )
    sizes = _ratings(ratings, len(cigs))
    net = read_net(source, None if frequency is None else _quantity("--frequency", frequency, "Hz"))
    feeder = (ImpedanceFeeder if impedance_only else FullFeeder)(net, cigs, without, connected)
    case = load_spec(shipped()["case1"])
    names = [f"cig{n + 1}" for n in range(len(cigs))]
    links = design.links(names, graph)
    if impedance_only:
        demand = sum(power.real for _, power in feeder.powers("loads"))
        designs = design.dispatch_cigs(case, sizes or default_ratings.equal(feeder), feeder.voltage, demand)
    else:
        sizes = sizes or default_ratings.local(feeder)
        designs = design.droop_cigs(case, sizes, feeder.voltage, net.frequency, links)
    if connected:
        designs = list(map(design.following, designs))
        taken = [*names, *feeder.devices["generators"]]
        feeder.devices["sources"] = main_grid.sources_of(feeder, sum(sizes), taken)
    units = {
        name: {"bus": feeder.bus[bus], **_rounded(unit, 5)}
        for name, bus, unit in zip(names, feeder.topology.cigs, designs, strict=True)
    }
    bounds = {"frequency_error": 0.005, "mean_voltage_error": 0.002, "p_sharing_error": 0.01}
    if connected:
        bounds = {"frequency_error": 0.005, "loading": 1.0}
    # A file's name need not be text, and the scenario's description must.
    origin = f"pandapower.networks.{source}" if is_function(source) else printable(Path(source).name)
    data: dict[str, Any] = {
        "format": 1,
        "description": f"{origin}, {'connected to the main grid' if connected else 'islanded'}.",
        "duration": _SETTLING + 5,
        "grid": _rounded({"frequency": net.frequency, "voltage": feeder.voltage, **feeder.devices}, 9),
        "cigs": units,
        "communication": {"period": case.communication.period, "links": links},
        "expect": [{"metric": metric, "from": _SETTLING, "max": bound} for metric, bound in bounds.items()],
    }
    warnings = [f"Warning: {printable(warning)}." for warning in feeder.warnings]
    try:
        spec = Source.from_data(data, refusals.NAME).resolve()
        if len(feeder.topology.external) == 1 and (voltage := main_grid.behind_impedance(spec, sum(sizes))):
            next(iter(data["grid"]["sources"].values()))["voltage"] = _rounded(voltage, 9)
            spec = Source.from_data(data, refusals.NAME).resolve()
        return Imported(spec, feeder.omissions, warnings)
    except InputError as error:
        raise refusals.naming_elements(error, feeder) from None


def outlook(spec: Spec) -> list[str]:
    """Returns lines that say where the scenario will settle, and what is wrong with that."""
    try:
        point = steady_state(spec, spec.duration)
    except NeedsRun as error:
        return [f"Warning: it has no operating point: {error.cause}. The CIGs may be too small or too few."]
    voltages = [v / spec.grid.voltage for v in point.buses.values() if v]
    loading = max(cig.loading for cig in point.cigs.values())
    power = sum(complex(round(cig.p, 6), cig.q) for cig in point.cigs.values())
    lines = [
        f"At rest the buses are at {min(voltages):.3f} to {max(voltages):.3f} of nominal voltage, "
        f"and the CIGs at up to {loading:.0%} of their rating.",
        f"Together they deliver {in_kilo(power)}.",
    ]
    lines += (f"{name} delivers {in_kilo(complex(one.p, one.q))}." for name, one in point.formers.items())
    if max(abs(v - 1) for v in voltages) > spec.grid.bands.voltage:
        lines.append("Warning: some voltages are out of band; put CIGs nearer the loads, rated to match.")
    if loading > 1:
        lines.append("Warning: the CIGs are overloaded; raise --rating, or add CIGs.")
    return lines


def _ratings(texts: Sequence[str], count: int) -> list[float]:
    if len(texts) not in (0, 1, count):
        raise InputError(
            f"--rating: {len(texts)} ratings do not fit {count} CIGs; give one for all, or one for each --cig"
        )
    ratings = [_quantity("--rating", text, "VA") for text in texts]
    return ratings * count if len(ratings) == 1 else ratings


def _quantity(option: str, text: str, unit: str) -> float:
    try:
        return number(text, Quantity(unit, positive=True))
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def _rounded(value: Any, digits: int) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item, digits) for key, item in value.items()}
    return float(f"{value:.{digits}g}") if isinstance(value, float) else value
