"""Finds what does not go together with a source, as far as a scenario shows that without a run."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import replace

from gridchorus._scenario.checks.events import event_findings, profile_findings
from gridchorus._scenario.model import Cig, Spec
from gridchorus_agents.registry import later_member
from gridchorus_plant.devices.diesel import Diesel
from gridchorus_plant.devices.line import Line
from gridchorus_plant.islands import fixed_frequencies, frequency_conflict
from gridchorus_plant.solver.nodal import fed_buses
from gridchorus_plant.state import State
from gridchorus_wire.events import End
from gridchorus_wire.mistakes import Findings, KeyPath
from gridchorus_wire.notes import Note
from gridchorus_wire.units import first_tick, time_of

_PROFILE_ROWS = 1000
"""No more rows of a profile than this are tried here. The plant checks every tick."""


def source_findings(spec: Spec) -> Findings:
    if len(spec.grid.devices()["sources"]) < 2 or any(event_findings(spec)) or any(profile_findings(spec)):
        return
    for tick, state, path in _moments(spec):
        time = time_of(tick, spec.communication.period)
        devices = {
            # Only a run can tell where an agent or a relay has left its line.
            (section, name): replace(one, closed=False)
            if tick and isinstance(one, Line) and (one.has_agent or one.sync)
            else one
            for section, named in state.devices_at(time).items()
            for name, one in named.items()
            if tick or not (isinstance(one, Line) and one.sync and not spec.grid.lines[name].closed)
        }
        if conflict := frequency_conflict(devices, spec.grid):
            yield path, f"at {time:g} s, {conflict}" if tick else conflict
            return


def source_notes(spec: Spec) -> Iterator[Note]:
    """Warns of laws and governors that restore the nominal frequency where a source imposes its own."""
    grid, named = spec.grid, spec.initial_state().devices
    devices = {(section, name): one for section in named for name, one in named[section].items()}
    sources = [devices[key].bus_name for key in fixed_frequencies(devices, grid)]
    if not (tied := sources and fed_buses(devices.values(), sources)):
        return
    for (_, name), one in devices.items():
        if isinstance(one, Diesel) and one.bus in tied and one.governor.droop == 0:
            text = f"the governor of {name} is isochronous, so a main grid that is off nominal drives it"
            yield Note("isochronous", f"{text} to a limit of its engine; give it a droop")
    laws = spec.laws()
    for name, agent in spec.all_agents.items():
        device = agent if isinstance(agent, Cig) else agent.device and devices[agent.device]
        aims = later_member(laws[agent.control.law], "aims")(agent.control.settings) or ()
        if getattr(device, "bus", None) in tied and "frequency" in aims:
            yield Note(
                "wind-up",
                f"law {agent.control.law} of {name} restores the nominal frequency, so it winds up against a "
                "main grid that is off nominal, as a real one always is; droop and grid_tied suit a source",
            )
            return


def _moments(spec: Spec) -> Iterator[tuple[int, State, KeyPath]]:
    """Yields the ticks at which events or profiles of frequency act, each with its state and its cause."""
    period, causes = spec.communication.period, dict[int, KeyPath]()
    for index, profile in enumerate(spec.profiles):
        if profile.key == "frequency":
            times = profile.series.times
            for time in times[: min(bisect_left(times, spec.duration), _PROFILE_ROWS)]:
                causes[first_tick(time, period)] = "profiles", index
    causes.setdefault(0, ("grid", "sources"))
    states = {0: spec.initial_state()}
    for tick, events, state in spec.history():
        if acting := [one.ended if isinstance(one, End) else one for one in events if not one.on_links]:
            last = acting[-1]
            alike = [
                n for n, one in enumerate(spec.events) if (one.do, one.subject) == (last.do, last.subject)
            ]
            index = min(alike, key=lambda n: abs(spec.events[n].at - last.at))
            states[tick], causes[tick] = state.copy(), ("events", index)
    state = states[0]
    for tick in sorted(causes):
        state = states.get(tick, state)
        yield tick, state, causes[tick]
