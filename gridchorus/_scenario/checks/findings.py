"""Mistakes that no single value shows.

The scenario may still hold mistakes that were reported already. Reading such a value raises `Unreadable`,
which ends only the check that needed it.
"""

import math
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import suppress

from gridchorus._scenario import limits
from gridchorus._scenario.checks.agents import (
    device_findings,
    law_findings,
    neighbour_findings,
    placement_findings,
)
from gridchorus._scenario.checks.costs import cost_findings
from gridchorus._scenario.checks.events import event_findings, link_findings, profile_findings
from gridchorus._scenario.checks.expectations import expectation_findings, measure_findings, stress_findings
from gridchorus._scenario.checks.primary import too_fast
from gridchorus._scenario.checks.sources import source_findings
from gridchorus._scenario.model import Spec
from gridchorus._scenario.reader import Unreadable
from gridchorus_agents import Law
from gridchorus_wire.graphs import parts
from gridchorus_wire.mistakes import Finding, KeyPath, below, quote, unknown
from gridchorus_wire.units import exact, first_tick


def findings(spec: Spec, laws: Mapping[str, type[Law]]) -> Iterator[Finding]:
    simple = (
        _identity,
        _agents,
        _cigs,
        _devices,
        _columns,
        device_findings,
        _buses,
        _ticks,
        _window,
        _record,
        _measure_names,
    )
    for check in (
        *(check(spec) for check in simple),
        measure_findings(spec),
        expectation_findings(spec),
        stress_findings(spec),
        link_findings(spec),
        profile_findings(spec),
        event_findings(spec),
        source_findings(spec),
        placement_findings(spec, laws),
        law_findings(spec, laws),
        neighbour_findings(spec, laws),
        cost_findings(spec, laws),
    ):
        with suppress(Unreadable):
            yield from check


def _name(name: str, path: KeyPath, longest: int = limits.NAME) -> Iterator[Finding]:
    if not name.strip():
        yield path, "the name is empty; give one"
    elif len(name) > longest:
        yield path, f"the name {quote(name)} is longer than {longest} characters; shorten it"
    elif any(unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp") for char in name):
        yield path, f"the name {quote(name)} has a control character; remove it"


def _heading(name: str, path: KeyPath) -> Iterator[Finding]:
    """Checks a name that heads columns of the trace."""
    yield from _name(name, path)
    if name.lstrip().startswith(("=", "+", "-", "@")):
        text = "a spreadsheet would take its columns for formulas"
        yield path, f"{text}; begin its name with something other than = + - @"


def _identity(spec: Spec) -> Iterator[Finding]:
    yield from _name(spec.name, ("name",), 255)
    if "/" in spec.name or "\\" in spec.name or spec.name in (".", ".."):
        yield ("name",), "a run's folder is called after the name, so it cannot be a path; choose a plain one"
    if spec.seed < 0:
        yield ("seed",), f"{spec.seed} is negative; give zero or more"


def _measure_names(spec: Spec) -> Iterator[Finding]:
    for name in spec.measures:
        yield from _heading(name, ("measures", name))


def _agents(spec: Spec) -> Iterator[Finding]:
    for name, agent in spec.all_agents.items():
        yield from _heading(name, spec.path_of(name))
        with suppress(Unreadable):
            if agent.clock and agent.clock.phase >= agent.clock.every:
                text = f"the agent's first tick lies within its period; give at most {agent.clock.every - 1}"
                yield (*spec.path_of(name), "clock", "phase"), text
            if agent.clock and agent.clock.drift and name in spec.agents:
                yield ("agents", name, "clock", "drift"), "only a CIG's oscillator drifts; leave this out"


def _cigs(spec: Spec) -> Iterator[Finding]:
    devices = (one for named in spec.grid.devices().values() for one in named.values())
    if not (spec.cigs or any(one.forms_grid for one in devices)):
        yield ("cigs",), "there is no CIG, and nothing else forms the grid; add one, like cig1: {bus: bus1}"
    for name, cig in spec.cigs.items():
        with suppress(Unreadable):
            yield from below(("cigs", name, "limits"), cig.limits.check())
        with suppress(Unreadable):
            if cig.battery and "charge" in cig.control.declared.records:
                yield ("cigs", name, "battery"), "its law records `charge` too; rename that in the law"


def _devices(spec: Spec) -> Iterator[Finding]:
    base = 0.0
    with suppress(Unreadable):
        base = spec.grid.voltage**2 / (spec.formers_rating or math.inf)
    for section, devices in spec.grid.devices().items():
        for name, device in devices.items():
            yield from _name(name, ("grid", section, name))
            with suppress(Unreadable):
                yield from below(("grid", section, name), device.check(spec.grid, base))
                for text in too_fast(f"the {device.noun}", device.fastest_rate(), spec):
                    yield ("grid", section, name), text


def _columns(spec: Spec) -> Iterator[Finding]:
    """Finds the names under which two things would have columns of the trace."""
    owners = dict.fromkeys(spec.cigs, "CIG")
    for section, devices in spec.grid.devices().items():
        for name, device in devices.items():
            with suppress(Unreadable):
                if not (device.forms_grid or device.columns()):
                    continue
                path, name = ("grid", section, name), device.heading(name)
                yield from _heading(name, path) if device.own_name else ()
                if name in owners:
                    yield path, f"a {owners[name]} has this name, and so would their columns; rename one"
                elif name in spec.agents:
                    for record in device.columns().keys() & spec.agents[name].control.declared.records:
                        yield path, f"the agent of this name records `{record}` too; rename one"
                owners[name] = device.noun


def _buses(spec: Spec) -> Iterator[Finding]:
    lines = spec.grid.lines
    named: dict[KeyPath, str] = {}
    for name, line in lines.items():
        named["grid", "lines", name, "from"], named["grid", "lines", name, "to"] = line.from_, line.to
    on_lines = set(named.values())
    with suppress(Unreadable):
        named.update((("cigs", name, "bus"), cig.bus) for name, cig in spec.cigs.items())
    with suppress(Unreadable):
        for section, devices in spec.grid.devices().items():
            for name, device in devices.items():
                named.update((("grid", section, name, key), bus) for key, bus in device.terminals.items())
    main, *others = parts(named.values(), [(line.from_, line.to) for line in lines.values()]) or [[]]
    apart = {bus: part for part in others for bus in part}
    for path, bus in named.items():
        yield from _name(bus, path)
        if bus in apart and bus not in on_lines:
            yield path, f"{unknown('bus', bus, main)} (A new bus needs a line that leads to it.)"
        elif bus in apart:
            island = ", ".join(map(quote, apart[bus][:5]))
            text = f"no line joins {island} to the rest of the grid, where {quote(main[0])} is"
            yield path, f"{text}; check the names, or add a line (with closed: false to keep them apart)"
            for member in apart[bus]:
                del apart[member]


def _ticks(spec: Spec) -> Iterator[Finding]:
    period = spec.communication.period
    if period < limits.PERIOD:
        yield (
            ("communication", "period"),
            f"times are kept to a nanosecond; give at least {limits.PERIOD:g} s",
        )
    elif spec.duration / period > limits.TICKS:
        text = f"{spec.duration:g} s in periods of {period:g} s is more than {limits.TICKS:,} ticks"
        yield ("duration",), f"{text}; shorten it, or lengthen communication.period"
    elif first_tick(spec.duration, period) < 1:
        yield ("duration",), f"the run has no tick; give at least communication.period ({exact(period)} s)"
    elif (step := spec.grid.step) != "auto" and step < (
        least := max(period / limits.STEPS_PER_TICK, spec.duration / limits.STEPS)
    ):
        text = f"steps of {step:g} s are more than {limits.STEPS_PER_TICK:,} a tick or {limits.STEPS:,} a run"
        yield ("grid", "step"), f"{text}; give grid.step at least {exact(least)} s"


def _window(spec: Spec) -> Iterator[Finding]:
    window, period = spec.communication.window, spec.communication.period
    if window is not None and window > period:
        yield (
            ("communication", "window"),
            f"{window:g} s is longer than the period; give at most {exact(period)} s",
        )


def _record(spec: Spec) -> Iterator[Finding]:
    if not (record := spec.record):
        return
    period = spec.communication.period
    step, end = (
        spec.grid.shortest_step(period),
        min(spec.duration, math.inf if record.to is None else record.to),
    )
    if record.every < step * (1 - 1e-6):
        text = f"{record.every:g} s is less than the integration step"
        yield (
            ("record", "every"),
            f"{text}; give at least {exact(step)} s, or set grid.step: {exact(record.every)}",
        )
    elif record.from_ + step > end:
        text = f"no time lies between {record.from_:g} s and {end:g} s, where the window or the run ends"
        yield ("record", "from"), f"{text}; make `from` earlier"
    elif (end - record.from_) / record.every > limits.WAVEFORM_SAMPLES:
        yield ("record",), f"that is more than {limits.WAVEFORM_SAMPLES:,} samples; narrow the window"
