"""Splits a scenario into what each participant is given."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

from gridchorus._errors import InputError
from gridchorus._scenario.checks.cautions import run_notes
from gridchorus._scenario.model import Cig, Spec
from gridchorus_agents import Site
from gridchorus_agents.controller import AgentConfig
from gridchorus_broker.links import LinksConfig
from gridchorus_plant.config import AgentInterface, InitialState, PlantConfig, Unit
from gridchorus_plant.devices.inverter import Inverter
from gridchorus_wire.events import event_to_data
from gridchorus_wire.lies import replayed
from gridchorus_wire.messages import SETPOINTS
from gridchorus_wire.participant import decode_config, encode_config


@dataclass(frozen=True)
class Plan:
    plant: PlantConfig
    links: LinksConfig
    agents: dict[str, AgentConfig]


def plan_from(spec: Spec, start: InitialState | None, presets: Mapping[str, Mapping[str, float]]) -> Plan:
    """Returns the plan for a run that begins at `start`, or from a dead grid. `presets` is by agent."""
    period, spectrum = spec.communication.period, _spectrum(spec)
    laws, devices = spec.laws(), spec.grid.devices()
    clocks = {name: one.clock for name, one in spec.all_agents.items() if one.clock and one.clock.every > 1}
    units, interfaces, agents = {}, {}, {}
    for name, agent in spec.all_agents.items():
        law = laws[agent.control.law]
        settings, declared = law.for_graph(agent.control.settings, *spectrum), agent.control.declared
        records, sent = declared.records, declared.fields
        if isinstance(agent, Cig):
            inverter = Inverter(**{field.name: getattr(agent, field.name) for field in fields(Inverter)})
            units[name] = Unit(
                inverter=inverter,
                primary=law.primary(settings),
                records=records,
                fields=sent,
                noise=agent.noise,
            )
            noun, rating, commands = "cig", agent.rating, SETPOINTS
        else:
            interfaces[name] = AgentInterface(
                device=agent.device,
                clock=agent.clock,
                records=records,
                fields=sent,
                settings=settings,
                noise=agent.noise,
            )
            noun, rating, commands = "", 0.0, ()
            if agent.device:
                device = devices[agent.device[0]][agent.device[1]]
                noun, rating, commands = (
                    device.noun,
                    device.rated_power or 0.0,
                    tuple(device.commands(spec.grid)),
                )
                if commands == SETPOINTS and (primary := agent.control.primary):
                    devices[agent.device[0]][agent.device[1]] = device.with_primary(primary, spec.grid)
        site = Site(
            name=name,
            rating=rating,
            voltage=spec.grid.voltage,
            omega=spec.grid.omega,
            period=spec.period_of(name),
            preset=presets.get(name, {}),
            device=noun,
            cost=spec.cost_of(name),
        )
        agents[name] = AgentConfig(
            site=site,
            window=spec.communication.listening,
            clock=clocks.get(name),
            law=agent.control.law,
            settings=settings,
            commands=commands,
            timeout=spec.timeout,
        )
    events = tuple(map(event_to_data, spec.events))
    plant = PlantConfig(
        grid=spec.grid.with_devices(devices),
        units=units,
        agents=interfaces,
        period=period,
        ticks=spec.ticks,
        timeout=spec.timeout,
        events=events,
        start=start,
        communication=spec.communication,
        seed=spec.seed,
        profiles=spec.device_profiles,
        record=spec.record,
    )
    links = LinksConfig(
        names=tuple(spec.all_agents),
        communication=spec.communication,
        seed=spec.seed,
        profiles=spec.link_profiles,
        remembered=replayed(spec.events),
        clocks=clocks,
    )
    try:
        # As it would reach another process, so that both transports start from the same values.
        plan = decode_config(encode_config(Plan(plant, links, agents)), Plan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the settings or the Primary of {', '.join(laws)} cannot be handed on: {error}; "
            "use numbers, text, lists, dicts and dataclasses"
        ) from None
    # The notes come last, since encoding them would lose their kinds.
    return replace(plan, plant=replace(plan.plant, notes=tuple(run_notes(spec))))


def _spectrum(spec: Spec) -> tuple[float, float]:
    """Returns the real parts of the least and greatest non-zero eigenvalue of the graph's Laplacian."""
    import numpy as np

    index = {name: n for n, name in enumerate(spec.all_agents)}
    laplacian = np.zeros((len(index), len(index)))
    for sender, receiver in spec.communication.edges:
        laplacian[index[receiver], index[sender]] = -1
    np.fill_diagonal(laplacian, -laplacian.sum(axis=1))
    symmetric = (laplacian == laplacian.T).all()
    spectrum = np.linalg.eigvalsh(laplacian) if symmetric else np.sort(np.linalg.eigvals(laplacian).real)
    # Rounded, so that the trace does not depend on which LAPACK is installed.
    values = [float(f"{value:.7g}") for value in spectrum if value > 1e-9]
    return (values[0], values[-1]) if values else (2.0, 2.0)
