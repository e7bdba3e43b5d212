"""Summarises a scenario in a few lines, so that its author can see that it was read as meant."""

from collections import Counter
from collections.abc import Iterable

from gridchorus._scenario.model import Agent, Spec
from gridchorus_plant.devices.base import SECTIONS
from gridchorus_wire.mistakes import counted


def outline(spec: Spec) -> str:
    rows = outline_rows(spec)
    width = max(8, *map(len, rows))
    return "\n".join([f"{spec.name} is valid.", *(f"  {key:{width}} {row}" for key, row in rows.items())])


def outline_rows(spec: Spec) -> dict[str, str]:
    grid, links, cigs = spec.grid, spec.communication, spec.cigs.values()
    buses = spec.initial_state().buses
    demand, supply = (power / 1e3 for power in spec.power_at_first())
    rating = sum(cig.rating for cig in cigs) / 1e3
    faults = [
        links.delay and f"delay {links.delay * 1e3:g} ms",
        links.jitter and f"jitter {links.jitter * 1e3:g} ms",
        links.loss and f"loss {links.loss * 100:g} %",
        links.duplicate and f"duplicates {links.duplicate * 100:g} %",
        links.burst and links.burst.enter and "bursty loss",
        links.bandwidth and f"{links.bandwidth:g} bit/s",
        links.per_link and "faults set per link",
    ]
    rows = {
        "about": " ".join("".join(c if c.isprintable() else " " for c in spec.description).split()),
        "run": f"{spec.duration:g} s, {counted(spec.ticks, 'tick')} of {links.period * 1e3:g} ms, "
        f"{spec.start} start, seed {spec.seed}",
        "grid": f"{grid.voltage:g} V, {grid.frequency:g} Hz; buses: {len(buses)}, lines: {len(grid.lines)}",
        "loads": f"{len(grid.loads)}, drawing {demand.real:,.1f} kW and {demand.imag:,.1f} kvar at first",
        "generators": grid.generators
        and f"{len(grid.generators)}, delivering {supply.real:,.1f} kW at first",
        **{section: ", ".join(named) for section, named in grid.further.items()},
        "CIGs": cigs
        and f"{len(cigs)}, rated {rating:,.1f} kVA in all; {_tally(cig.control.law for cig in cigs)}",
        "agents": "; ".join(_agent(name, agent) for name, agent in spec.agents.items()),
        "links": f"{len(links.links)}; {', '.join(str(fault) for fault in faults if fault) or 'no faults'}",
        "profiles": "; ".join(profile.describe() for profile in spec.profiles),
        "events": _tally(event.do for event in spec.events),
        "measures": ", ".join(spec.measures),
        "expect": _tally(str(bound.signal or bound.measure) for bound in spec.expect),
    }
    return {key: str(row) for key, row in rows.items() if row}


def _agent(name: str, agent: Agent) -> str:
    device = f"on {SECTIONS[agent.device[0]].noun} {agent.device[1]}" if agent.device else "with no device"
    return f"{name} runs {agent.control.law} {device}"


def _tally(words: Iterable[str]) -> str:
    return ", ".join(f"{count} {word}" for word, count in Counter(words).items())
