"""Turns the layers of a scenario, or one more event, into checked settings."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gridchorus._scenario import layers
from gridchorus._scenario.checks.agents import set_control_findings
from gridchorus._scenario.checks.events import event_findings
from gridchorus._scenario.checks.findings import findings
from gridchorus._scenario.control_defaults import (
    bases_of,
)
from gridchorus._scenario.expectations import Expectation, Measure
from gridchorus._scenario.layers import Stack
from gridchorus._scenario.model import Spec
from gridchorus._scenario.noise import with_noise
from gridchorus._scenario.problems import Place, Problems
from gridchorus._scenario.scenario_reader import ScenarioReader
from gridchorus._scenario.shapes import shape_of
from gridchorus._scenario.stress import Stress
from gridchorus._scenario.tree import Layer, from_python, share
from gridchorus_wire.events import Event
from gridchorus_wire.mistakes import Finding, KeyPath, quote
from gridchorus_wire.notes import Note

_EVENT = shape_of(Event)


def resolve(stack: Stack, problems: Problems, noted: list[str]) -> tuple[Spec, dict[KeyPath, Place]]:
    """Returns the checked scenario, and where the value of each setting was written."""
    for node in layers.under(stack, "format"):
        if isinstance(node.value, str) and node.value.strip() not in ("1", "1.0"):
            # Another format's keys would only add noise.
            text = f"this gridchorus reads format 1, not {quote(node.value)}; write format: 1, or upgrade it"
            raise node.place.error(text)
    reader = ScenarioReader(problems, [share(node) for node in layers.given(stack, "cig_defaults")])
    reader.places[()] = [node for node in stack if node.layer.rank == 0][-1].place
    spec: Spec = reader.record(Spec, stack, (), also=("extends", "cig_defaults"))
    if reader.needs_bases:
        problems.raise_any()
        reader.bases, reader.work = bases_of(spec), 0
        spec = reader.record(Spec, stack, (), also=("extends", "cig_defaults"))
    if not problems.count:
        spec = _within_duration(spec, stack, noted)
    reader.report(findings(spec, reader.laws))
    reader.report(set_control_findings(spec))
    spec = with_noise(spec, reader.noise, mistakes := list[Finding]())
    reader.report(mistakes)
    noted += dict.fromkeys(reader.notes)
    return spec, reader.places


def _within_duration(spec: Spec, stack: Stack, noted: list[str]) -> Spec:
    """Where the run was shortened from outside, what lies past its end is no mistake in the file."""

    def rank(nodes: Stack) -> int:
        return max((node.layer.rank for node in nodes), default=0)

    def cut_off(span: Measure | Expectation | Stress, nodes: Stack) -> bool:
        shortened = rank(layers.under(stack, "duration")) > rank(nodes)
        return shortened and max(span.from_, span.to or 0) > spec.duration

    written = layers.by_name(layers.given(stack, "measures"), Problems())
    lost = [name for name, measure in spec.measures.items() if cut_off(measure, written[name])]
    expect = layers.under(stack, "expect")
    kept = tuple(one for one in spec.expect if not (one.measure in lost or cut_off(one, expect)))
    if count := len(spec.expect) - len(kept):
        text = f"{count} of the expectations lie past {spec.duration:g} s and are not checked"
        noted.append(Note("unchecked expectations", text))
    if lost:
        text = f"{len(lost)} of the measures lie past {spec.duration:g} s and are left out"
        noted.append(Note("measures left out", text))
    return replace(
        spec,
        expect=kept,
        measures={name: measure for name, measure in spec.measures.items() if name not in lost},
        stress=None if spec.stress and cut_off(spec.stress, layers.under(stack, "stress")) else spec.stress,
    )


def check_event(spec: Spec, data: Mapping[str, Any]) -> Event:
    """Checks one more event as if it were the scenario's last."""
    reader, event = _read_event(spec, data, len(spec.events))
    reader.report(event_findings(spec := replace(spec, events=(*spec.events, event))))
    reader.report(set_control_findings(spec))
    return event


def read_event(spec: Spec, data: Mapping[str, Any]) -> Event | None:
    """Returns an event of which only the keys and values are checked, or None if one of those is wrong."""
    reader, event = _read_event(spec, data, 0)
    return None if reader.problems.count else event


def _read_event(spec: Spec, data: Mapping[str, Any], index: int) -> tuple[ScenarioReader, Event]:
    reader = ScenarioReader(Problems(), [])
    reader.places[()] = Place("the event")
    reader.laws, reader.bases = spec.laws(), bases_of(spec)
    reader.law_of.update((name, agent.control.law) for name, agent in spec.all_agents.items())
    node = from_python(data, reader.places[()], Layer(0, Path()))
    return reader, reader.read(_EVENT, [node], ("events", index))
