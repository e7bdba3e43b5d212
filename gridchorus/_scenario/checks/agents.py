"""Checks of agents: their devices, their laws' settings, and whether neighbours understand each other."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import msgspec

from gridchorus._scenario.checks.primary import primary_mistakes
from gridchorus._scenario.model import Agent, Spec
from gridchorus._scenario.reader import Unreadable
from gridchorus_agents import Law
from gridchorus_agents.external.settings import ExternalSettings, Mistakes
from gridchorus_agents.registry import EXTERNAL, SHIPPED, describe, later_member
from gridchorus_plant.agent_events import SetControl
from gridchorus_plant.devices.base import SECTIONS
from gridchorus_wire.communication import Edge, directions, edges_of
from gridchorus_wire.events import End
from gridchorus_wire.link_events import SwitchLink
from gridchorus_wire.messages import SETPOINTS
from gridchorus_wire.mistakes import Findings, KeyPath, check_name
from gridchorus_wire.patches import leaves, patched
from gridchorus_wire.primary import Primary

Laws = Mapping[str, type[Law]]


def device_findings(spec: Spec) -> Findings:
    devices, taken = spec.grid.devices(), dict[object, str]()
    for name, agent in spec.agents.items():
        if name in spec.cigs:
            yield ("agents", name), "a CIG has this name, and so does its agent; rename one"
        with suppress(Unreadable):
            if not agent.device:
                continue
            section, own = agent.device
            noun = SECTIONS[section].noun
            if own not in devices[section]:
                yield from check_name(noun, own, devices[section], "agents", name, noun)
            elif not devices[section][own].readings():
                yield ("agents", name, noun), f"a {noun} cannot have an agent; choose another device, or none"
            elif (first := taken.setdefault(agent.device, name)) != name:
                yield ("agents", name, noun), f"{noun} {own} has the agent {first} already; give it only one"


def _devices_of(law: type[Law]) -> tuple[str, ...]:
    """Returns the kinds of device that a law says it suits, if its `devices` names any kind."""
    kinds = tuple(later_member(law, "devices") or ())
    return kinds if {"", "cig", *(device.noun for device in SECTIONS.values())}.intersection(kinds) else ()


def placement_findings(spec: Spec, laws: Laws) -> Findings:
    """Finds the laws that are on a kind of device which they do not suit."""
    devices = spec.grid.devices()
    for name, agent in spec.all_agents.items():
        with suppress(Unreadable, KeyError):  # an unknown law or device is reported elsewhere
            law, noun, takes_setpoints = laws[agent.control.law], "cig", True
            if isinstance(agent, Agent):
                device = agent.device and devices[agent.device[0]][agent.device[1]]
                noun = device.noun if device else ""
                takes_setpoints = bool(device and tuple(device.commands(spec.grid)) == SETPOINTS)
            if kinds := _devices_of(law):
                suited = noun in kinds
            else:
                suited = takes_setpoints or law.primary.__func__ is Law.primary.__func__  # type: ignore[attr-defined]
            if not (suited or agent.control.law in EXTERNAL):
                wanted = " or ".join(map(_a_device, kinds or ["cig"]))
                text = f"law {law.__name__} is for an agent with {wanted}, and {name} has {_a_device(noun)}"
                yield (*spec.path_of(name), "control", "law"), f"{text}; choose another law or device"
            elif takes_setpoints and isinstance(agent, Agent):
                yield from (
                    ((*spec.path_of(name), "control", "law"), text) for text in _droop_mistakes(agent, noun)
                )


def _droop_mistakes(agent: Agent, noun: str) -> Iterator[str]:
    """Yields why a grid former other than a CIG cannot run the primary control that its law asks for."""
    try:
        primary = agent.control.primary
    except Unreadable:
        raise
    except Exception as error:
        yield f"the law's primary failed: {_inside(error)}"
        return
    if primary and getattr(primary, "mode", None) != "p_omega":
        yield f"this law needs an inverter's primary control, and a {noun} has only droop; choose another law"


def _a_device(noun: str) -> str:
    return {"": "no device", "cig": "a CIG"}.get(noun, f"a {noun}")


def law_findings(spec: Spec, laws: Laws) -> Findings:
    for name, law in laws.items():
        with suppress(Unreadable):
            agents = spec.all_agents.items()
            group = {agent: one.control.settings for agent, one in agents if one.control.law == name}
            try:
                for agent, key, text in _problems(spec, law, group):
                    yield (*spec.path_of(agent), "control", *key.split(".")), text
                for agent, settings in group.items():
                    for key, text in _misfits(spec, agent, settings) if name in EXTERNAL else ():
                        yield (*spec.path_of(agent), "control", *key.split(".")), text
                    cig = spec.cigs.get(agent) if "cig" in (_devices_of(law) or ["cig"]) else None
                    rating = cig.rating if cig else 1.0
                    mistakes = (
                        [] if name in SHIPPED else list(_hook_mistakes(law, settings, rating, bool(cig)))
                    )
                    key_path = ["primary"] if cig and cig.primary and not mistakes else ["control", "law"]
                    for text in mistakes or (primary_mistakes(law, cig, spec) if cig else ()):
                        yield (*spec.path_of(agent), *key_path), text
            except Unreadable:
                raise
            except Exception as error:
                path = (*spec.path_of(next(iter(group))), "control", "law")
                yield path, f"the law's own check of its settings failed: {_inside(error)}"


def _misfits(spec: Spec, agent: str, settings: ExternalSettings) -> Mistakes:
    """Yields the ways in which a program or an FMU does not fit its agent's device."""
    readings, commands = list[str](), tuple[str, ...]()
    if cig := spec.cigs.get(agent):
        readings, commands = list(cig.readings()), SETPOINTS
    elif key := spec.agents[agent].device:
        if not (device := spec.grid.devices()[key[0]].get(key[1])):
            return  # that is reported elsewhere
        readings, commands = list(device.readings()), tuple(device.commands(spec.grid))
    if settings.primary and commands != SETPOINTS:
        yield "primary", "this agent's device has no primary control; delete this"
    yield from settings.agent_mistakes(readings, commands)


def _problems(spec: Spec, law: type[Law], group: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    periods = {agent: spec.period_of(agent) for agent in group}
    for period in dict.fromkeys(periods.values()):
        for agent, key, text in law.problems(group, period):
            if periods[agent] == period:
                if period != spec.communication.period:
                    every = round(period / spec.communication.period)
                    text = text.replace("communication.period", "the agent's own period")
                    text += f" ({agent} runs every {period:g} s, because its clock.every is {every})"
                yield agent, key, text


def _hook_mistakes(law: type[Law], settings: Any, rating: float, on_cig: bool) -> Iterator[str]:
    """Tries what a run will ask of the law at set-up, so that a mistake there is bad input like any other."""
    hooks: dict[str, tuple[tuple[Any, ...], Callable[[Any], bool], str]] = {
        "for_graph": ((2.0, 4.0), lambda got: isinstance(got, law.Settings), "the law's Settings"),
        "shares": (
            (rating,),
            lambda got: isinstance(got, tuple) and len(got) == 2 and min(got) > 0,
            "two numbers above 0",
        ),
        "milestones": ((), lambda got: all(time >= 0 for time in got), "times"),
    }
    if on_cig:
        hooks["primary"] = ((), lambda got: isinstance(got, Primary), "a Primary")
    for name, (arguments, good, wanted) in hooks.items():
        try:
            if not good(getattr(law, name)(settings, *arguments)):
                yield f"{law.__name__}.{name} must return {wanted}"
        except Exception as error:
            yield f"{law.__name__}.{name} failed: {_inside(error)}"


def _inside(error: Exception) -> str:
    """Describes an error by the law's own line, and not by this module's."""
    frames = error.__traceback__
    while frames and frames.tb_frame.f_code.co_filename == __file__:
        frames = frames.tb_next
    return describe(error.with_traceback(frames))


def set_control_findings(spec: Spec) -> Findings:
    """Holds the settings that `set_control` events leave to the checks of the settings at the start.

    The events must have passed their own checks.
    """
    places = {
        (event.subject, repr(event.settings)): ("events", index, "settings")
        for index, event in enumerate(spec.events)
        if isinstance(event, SetControl)
    }
    laws = spec.laws() if places else {}
    for _, events, state in spec.history() if places else ():
        for event in (one.ended if isinstance(one, End) else one for one in events):
            if isinstance(event, SetControl):
                for text in changed_mistakes(spec, laws, event.subject, state.settings):
                    yield places[event.subject, repr(event.settings)], text


def changed_mistakes(spec: Spec, laws: Laws, agent: str, changes: Mapping[str, Any]) -> Iterator[str]:
    control = spec.all_agents[agent].control
    law = laws[control.law]
    if control.law in EXTERNAL and (wrong := list(control.settings.change_mistakes(changes.get(agent, {})))):
        yield from wrong
        return
    group = {
        name: one.control.settings for name, one in spec.all_agents.items() if one.control.law == control.law
    }
    try:
        for name in group.keys() & changes.keys():
            plain = msgspec.to_builtins(group[name], str_keys=True)
            group[name] = msgspec.convert(patched(plain, changes[name]), law.Settings, str_keys=True)
        yield from (text for _, _, text in _problems(spec, law, group))
        if replace(control, settings=group[agent]).primary != control.primary:
            yield "this would change the primary control, which is the device's firmware and stays as it is"
        before, after = (
            msgspec.to_builtins(law.for_graph(one, 0.6, 3.4), str_keys=True)  # any graph will do
            for one in (control.settings, group[agent])
        )
        patch = dict(leaves(patched(before, changes.get(agent, {}))))
        for key, value in leaves(after):
            if patch.get(key, value) != value:
                yield f"the law's `for_graph` derives {key} from this, and runs only at the start"
    except Exception as error:  # a law's own __post_init__, or a setting that is missing
        yield f"the law refuses these settings: {error}"


def neighbour_findings(spec: Spec, laws: Laws) -> Findings:
    links: dict[KeyPath, list[Edge]] = {
        ("communication", "links", index): edges_of(link)
        for index, link in enumerate(spec.communication.links)
    }
    agents, edges = spec.all_agents, set(spec.communication.edges)
    for path, ((a, b), *_) in links.items():
        for name in (a, b) if (b, a) not in edges and {a, b} <= agents.keys() else ():
            if (control := agents[name].control).declared.two_way:
                text = f"law {control.law} needs both directions of each link"
                yield path, f"{text}; write [{a}, {b}], or choose another law"
    for index, event in enumerate(spec.events):
        with suppress(Unreadable):
            if isinstance(event, SwitchLink) and event.do == "add_link":
                links["events", index, "link"] = directions(event.link, event.one_way)
    for path, both in links.items():
        causes = (_misunderstanding(spec, *edge) for edge in both if {*edge} <= agents.keys())
        if cause := next(filter(None, causes), None):
            yield path, cause


def _misunderstanding(spec: Spec, sender: str, receiver: str) -> str | None:
    ends = [(end, spec.all_agents[end].control) for end in (sender, receiver)]
    sent, own = (one.declared.fields for _, one in ends)
    declared = ends[1][1].declared
    needs = later_member(declared, "needs") if isinstance(declared, type) else declared.needs
    a, b = (f"{end} ({one.law} sends {', '.join(one.declared.fields) or 'nothing'})" for end, one in ends)
    if needs is None and set(sent) != set(own):
        remedy = f"give them one law, remove the link, or let the law of {receiver} say what it `needs`"
        return f"{a} and {b} cannot understand each other; {remedy}"
    if lacking := [field for field in needs or () if field not in sent]:
        return f"{receiver} needs {', '.join(lacking)}, which {a} does not send; change a law or the link"
    return None
