"""Mistakes that no single value shows.

The scenario may still hold mistakes that were reported already. Reading such a value raises `Unreadable`,
which ends only the check that needed it.
"""

import math
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from gridchorus._scenario import limits
from gridchorus._scenario.event_checks import event_findings, link_findings, profile_findings
from gridchorus._scenario.expectations import expectation_findings, measure_findings
from gridchorus._scenario.model import Spec
from gridchorus._scenario.primary_checks import primary_mistakes, too_fast
from gridchorus._scenario.reader import Unreadable
from gridchorus._scenario.stress import stress_findings
from gridchorus_agents import Law
from gridchorus_agents.registry import SHIPPED, describe, find_law
from gridchorus_wire.communication import edges_of
from gridchorus_wire.graphs import parts
from gridchorus_wire.link_events import SwitchLink
from gridchorus_wire.mistakes import Finding, KeyPath, below, quote, unknown
from gridchorus_wire.primary import Primary
from gridchorus_wire.units import exact, first_tick


def findings(spec: Spec, laws: Mapping[str, type[Law]]) -> Iterator[Finding]:
    simple = (_identity, _cigs, _devices, _buses, _ticks, _window, _record, _measure_names)
    for check in (
        *(check(spec) for check in simple),
        measure_findings(spec),
        expectation_findings(spec),
        stress_findings(spec),
        link_findings(spec),
        profile_findings(spec),
        event_findings(spec),
        _laws(spec, laws),
        _fields(spec, laws),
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
    """A name that heads columns of the trace."""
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


def _cigs(spec: Spec) -> Iterator[Finding]:
    if not spec.cigs:
        yield ("cigs",), "there is no CIG; add one, like cig1: {bus: bus1}"
    for name, cig in spec.cigs.items():
        yield from _heading(name, ("cigs", name))
        with suppress(Unreadable):
            if cig.clock and cig.clock.phase >= cig.clock.every:
                text = f"the agent's first tick lies within its period; give at most {cig.clock.every - 1}"
                yield ("cigs", name, "clock", "phase"), text
        with suppress(Unreadable):
            yield from below(("cigs", name, "limits"), cig.limits.check())
        with suppress(Unreadable):
            if cig.battery and "charge" in find_law(cig.control.law).records:
                yield ("cigs", name, "battery"), "its law records `charge` too; rename that in the law"


def _devices(spec: Spec) -> Iterator[Finding]:
    base = 0.0
    with suppress(Unreadable):
        base = spec.grid.voltage**2 / (sum(cig.rating for cig in spec.cigs.values()) or math.inf)
    for section, devices in spec.grid.devices().items():
        for name, device in devices.items():
            yield from _name(name, ("grid", section, name))
            with suppress(Unreadable):
                yield from below(("grid", section, name), device.check(spec.grid, base))
                for text in too_fast(f"the {device.noun}", device.fastest_rate(), spec):
                    yield ("grid", section, name), text
                if (dynamics := device.dynamics()) and dynamics.recorded:
                    yield from _heading(name, ("grid", section, name))
                    if name in spec.cigs:
                        yield (
                            ("grid", section, name),
                            "a CIG has this name, and so would their columns; rename one",
                        )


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
    elif (step := spec.grid.step) < (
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
        period / spec.grid.steps_in(period),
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


def _laws(spec: Spec, laws: Mapping[str, type[Law]]) -> Iterator[Finding]:
    for name, law in laws.items():
        with suppress(Unreadable):
            group: dict[str, Any] = {
                c: cig.control.settings for c, cig in spec.cigs.items() if cig.control.law == name
            }
            periods = {cig: spec.period_of(cig) for cig in group}
            try:
                for period in dict.fromkeys(periods.values()):
                    own = (
                        ""
                        if period == spec.communication.period
                        else " (the period here is that of its own clock)"
                    )
                    for cig, key, text in law.problems(group, period):
                        if periods[cig] == period:
                            yield ("cigs", cig, "control", *key.split(".")), text + own
                for cig, settings in group.items():
                    mistakes = (
                        [] if name in SHIPPED else list(_hook_mistakes(law, settings, spec.cigs[cig].rating))
                    )
                    own_primary = not mistakes and spec.cigs[cig].primary
                    for text in mistakes or primary_mistakes(law, spec.cigs[cig], spec):
                        yield ("cigs", cig, *(["primary"] if own_primary else ["control", "law"])), text
            except Unreadable:
                raise
            except Exception as error:
                path = ("cigs", next(iter(group)), "control", "law")
                yield path, f"the law's own check of its settings failed: {_inside(error)}"


def _hook_mistakes(law: type[Law], settings: Any, rating: float) -> Iterator[str]:
    """Tries what a run will ask of the law at set-up, so that a mistake there is bad input like any other."""
    hooks: dict[str, tuple[tuple[Any, ...], Callable[[Any], bool], str]] = {
        "primary": ((), lambda got: isinstance(got, Primary), "a Primary"),
        "for_graph": ((2.0, 4.0), lambda got: isinstance(got, law.Settings), "the law's Settings"),
        "shares": (
            (rating,),
            lambda got: isinstance(got, tuple) and len(got) == 2 and min(got) > 0,
            "two numbers above 0",
        ),
        "milestones": ((), lambda got: all(time >= 0 for time in got), "times"),
    }
    for name, (arguments, good, wanted) in hooks.items():
        try:
            if not good(getattr(law, name)(settings, *arguments)):
                yield f"{law.__name__}.{name} must return {wanted}"
        except Exception as error:
            yield f"{law.__name__}.{name} failed: {_inside(error)}"


def _inside(error: Exception) -> str:
    return describe(error.with_traceback(error.__traceback__ and error.__traceback__.tb_next))


def _fields(spec: Spec, laws: Mapping[str, type[Law]]) -> Iterator[Finding]:
    links: dict[KeyPath, tuple[str, str]] = {
        ("communication", "links", index): edges_of(link)[0]
        for index, link in enumerate(spec.communication.links)
    }
    edges = set(spec.communication.edges)
    for path, (a, b) in links.items():
        for name in (a, b) if (b, a) not in edges and {a, b} <= spec.cigs.keys() else ():
            if getattr(laws[law := spec.cigs[name].control.law], "two_way", False):
                yield (
                    path,
                    f"law {law} needs both directions of each link; write [{a}, {b}], or choose another law",
                )
    for index, event in enumerate(spec.events):
        with suppress(Unreadable):
            if isinstance(event, SwitchLink) and event.do == "add_link":
                links["events", index, "link"] = event.link
    for path, link in links.items():
        if all(name in spec.cigs for name in link):
            ends = [spec.cigs[name].control.law for name in link]
            if set(laws[ends[0]].fields) != set(laws[ends[1]].fields):
                a, b = (
                    f"{c} ({law} sends {', '.join(laws[law].fields) or 'nothing'})"
                    for c, law in zip(link, ends, strict=True)
                )
                yield path, f"{a} and {b} cannot understand each other; give them one law, or remove the link"
