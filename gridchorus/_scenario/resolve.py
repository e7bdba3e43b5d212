"""What is particular to reading a scenario: `cig_defaults`, laws, events and bounds."""

import math
import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Literal, Union

from gridchorus._scenario import layers, limits
from gridchorus._scenario.agent_reading import (
    located,
    read_agent,
    read_changes,
    read_external_changes,
    read_grid,
)
from gridchorus._scenario.checks.agents import set_control_findings
from gridchorus._scenario.checks.events import event_findings
from gridchorus._scenario.checks.findings import findings
from gridchorus._scenario.control_defaults import (
    PROVISIONAL,
    bases_of,
    default_nodes,
    is_inherited,
    per_unit,
    takes_defaults,
    without_former_gains,
)
from gridchorus._scenario.csv_files.table import CsvFile
from gridchorus._scenario.expectations import Expectation, Measure, definition_of, measure_unit
from gridchorus._scenario.layers import Stack
from gridchorus._scenario.metrics import METRICS
from gridchorus._scenario.model import Agent, Cig, Control, Spec
from gridchorus._scenario.noise import is_noise, with_noise
from gridchorus._scenario.problems import Place, Problems
from gridchorus._scenario.profiles import Profile
from gridchorus._scenario.ratios import percentage_note, usual_size
from gridchorus._scenario.reader import Partial, Reader
from gridchorus._scenario.shapes import Setting, Shape, keys_within, settings_of, shape_of
from gridchorus._scenario.stress import Stress
from gridchorus._scenario.tree import Layer, Node, from_python, share
from gridchorus_agents import Basis, Law
from gridchorus_agents.external.settings import ExternalLaw
from gridchorus_agents.registry import EXTERNAL, SHIPPED, LawError, find_law, law_file, shadowing
from gridchorus_plant.agent_events import SetControl
from gridchorus_plant.controls import KINDS, PrimaryChoice
from gridchorus_plant.devices.line import Line
from gridchorus_plant.devices.load import LoadSize
from gridchorus_plant.devices.source import Source
from gridchorus_plant.events import EVENT_TYPES
from gridchorus_plant.settings import Grid
from gridchorus_wire.communication import Edge, OneWay
from gridchorus_wire.events import Event
from gridchorus_wire.mistakes import Finding, KeyPath, nearest, quote, unknown
from gridchorus_wire.notes import Note
from gridchorus_wire.units import Quantity

_POWER, _IMPEDANCE = ("p", "q"), ("r", "x", "l")
_RIVALS = {"r": _POWER, "x": ("l", *_POWER), "l": ("x", *_POWER), "p": _IMPEDANCE, "q": _IMPEDANCE}
_NEAR_ONE = ("loading", "current", ".charge")
"""These signals are ratios that are commonly near 100 %, unlike errors."""
_EVENT = shape_of(Event)
_ACTION = Shape(Literal, tuple(EVENT_TYPES))


def resolve(stack: Stack, problems: Problems, noted: list[str]) -> tuple[Spec, dict[KeyPath, Place]]:
    """Returns the checked scenario, and where the value of each setting was written."""
    for node in layers.under(stack, "format"):
        if isinstance(node.value, str) and node.value.strip() not in ("1", "1.0"):
            # Another format's keys would only add noise.
            text = f"this gridchorus reads format 1, not {quote(node.value)}; write format: 1, or upgrade it"
            raise node.place.error(text)
    reader = _ScenarioReader(problems, [share(node) for node in layers.given(stack, "cig_defaults")])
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


def _read_event(spec: Spec, data: Mapping[str, Any], index: int) -> tuple["_ScenarioReader", Event]:
    reader = _ScenarioReader(Problems(), [])
    reader.places[()] = Place("the event")
    reader.laws, reader.bases = spec.laws(), bases_of(spec)
    reader.law_of.update((name, agent.control.law) for name, agent in spec.all_agents.items())
    node = from_python(data, reader.places[()], Layer(0, Path()))
    return reader, reader.read(_EVENT, [node], ("events", index))


class _ScenarioReader(Reader):
    def __init__(self, problems: Problems, defaults: Stack) -> None:
        super().__init__(problems)
        self.defaults = defaults
        self.laws: dict[str, type[Law]] = {}
        self.law_of: dict[str | int, str] = {}
        """Each agent that has been read so far has the name of its law here."""
        self.levels: dict[str, tuple[str, float]] = {}
        """Each measure that has been read so far has its unit and its usual size here."""
        self.notes: list[Note] = []
        self.noise: dict[KeyPath, str] = {}
        """Noise is kept as it was written, until the devices and so its units are known."""
        self.law_errors: dict[str, str] = {}
        self.bases: dict[str, Basis] = {}
        self.basis: Basis | None = None
        """While an agent's settings are read, this is their basis."""
        self.needs_bases = False
        self.law_defaults: dict[KeyPath, Node] = {}
        self.profiles: dict[KeyPath, Profile] = {}
        self.opened = lru_cache(maxsize=4)(CsvFile)
        """The latest files stay split into cells, as many profiles may play columns of one."""
        self.change: tuple[Node, set[str] | None] | None = None
        """While reading the settings of a law that replaced others: its node, and their keys if known."""

    def report(self, found: Iterable[Finding]) -> None:
        for path, text in found:
            written = next(path[:n] for n in reversed(range(len(path) + 1)) if path[:n] in self.places)
            self.problems.add(self.places[written], text)
        self.problems.raise_any()

    def by_key(self, kind: type, stack: Stack, known: list[str]) -> tuple[dict[str, Stack], set[str | None]]:
        stacks, misspelt = super().by_key(kind, stack, known)
        for key, setting in settings_of(kind).items():
            if key in stacks and (usual := usual_size(setting)) is not None:
                self.notes += percentage_note(stacks[key][-1], usual)
        return stacks, misspelt

    def rivals(self, kind: type, key: str) -> Collection[str]:
        return _RIVALS.get(key, ()) if issubclass(kind, Line | LoadSize | Source) else ()

    def scalar(self, shape: Shape, text: str, path: KeyPath) -> Any:
        if path == ("format",):
            return 1
        if is_noise(path):
            self.noise[path] = text
            return 0.0
        if self.basis and shape.quantity and (si := per_unit(text, shape.quantity, self.basis)):
            text, self.needs_bases = si, True
        return super().scalar(shape, text, path)

    def default(self, path: KeyPath) -> Stack:
        return [node] if (node := self.law_defaults.get(path)) else []

    def read(self, shape: Shape, stack: Stack, path: KeyPath) -> Any:
        if (
            shape.kind is Union and OneWay in shape.args
        ):  # so that a mistake is told of the form that was meant
            return super().read(shape_of(OneWay if isinstance(stack[0].value, dict) else Edge), stack, path)
        if shape.kind is not Event:
            return super().read(shape, stack, path)
        self.places[path] = stack[-1].place
        if not stack[0].has_keys:
            self.mismatch(stack[0], "an event, like {at: 10, do: load_off, load: load1}")
        elif not (written := layers.given(stack, "do")):
            self.fail(stack[-1], f"the key 'do' is missing; add one of {', '.join(EVENT_TYPES)}")
        elif (action := self.read(_ACTION, written, (*path, "do"))) is not self.failed:
            return self.record(EVENT_TYPES[action], stack, path)
        return Partial(object, {})

    def named(self, shape: Shape, stack: Stack, path: KeyPath) -> Any:
        if path == ("cigs",):
            if (count := len(layers.by_name(stack, self.problems))) > limits.CIGS:
                raise stack[-1].place.error(f"{count:,} CIGs are more than the limit of {limits.CIGS:,}")
            if wrong := [node for node in self.defaults if not node.has_keys]:
                return self.mismatch(wrong[-1], "keys with values, like {rating: 45 kVA}")
        return super().named(shape, stack, path)

    def record(self, kind: type, stack: Stack, path: KeyPath, **options: Any) -> Any:
        if kind is Cig:
            return super().record(kind, self.defaults + stack, path)
        if kind is Agent:
            return read_agent(self, stack, path)
        if kind is Grid:
            return read_grid(self, stack, path)
        if kind is SetControl:
            return self.set_control(stack, path)
        if kind is PrimaryChoice:
            return self.primary(stack, path)
        if kind is Profile:
            return self.profile(stack, path)
        if kind is Control:
            return self.control(stack, path)
        if kind in (Measure, Expectation):
            return self.with_levels(kind, stack, path)
        return super().record(kind, stack, path, **options)

    def set_control(self, stack: Stack, path: KeyPath) -> Any:
        """Reads the event's settings with the types and units of its agent's law."""
        named = (str(node.value) for key in ("agent", "cig") for node in layers.given(stack, key)[-1:])
        law = self.laws.get(self.law_of.get(agent := next(named, ""), ""))

        def read(setting: Setting, nodes: Stack) -> Any:
            below = (*path, setting.name.removesuffix("_"))
            if setting.name == "settings" and law and issubclass(law, ExternalLaw):
                return read_external_changes(self, nodes, below)
            if setting.name == "settings" and law:
                self.basis = self.bases.get(agent, PROVISIONAL)
                changes, self.basis = read_changes(self, law.Settings, nodes, below), None
                return changes
            return self.read(setting.shape, nodes, below)

        return super().record(SetControl, stack, path, read=read)

    def with_levels(self, kind: type, stack: Stack, path: KeyPath) -> Any:
        """A measure or an expectation, whose levels are in the unit of what it names."""

        def word(key: str) -> str:
            return "".join(str(node.value) for node in layers.under(stack, key)[-1:])

        column = "".join(str(node.value) for node in layers.given(stack, "column")[-1:])
        signal, as_ = layers.keyword(word("metric"), METRICS) or column, word("as").strip().lower()
        unit, usual = self.levels.get(word("measure"), (None, 0.0))
        if signal:
            unit, usual = definition_of(signal).unit, float(signal.endswith(_NEAR_ONE))
        if kind is Measure and signal:
            self.levels[str(path[-1])] = measure_unit(signal, as_), usual * (as_ != "overshoot")

        def read(setting: Setting, nodes: Stack) -> Any:
            shape = setting.shape
            if setting.name == "target" and layers.keyword(word("target"), ["final"]):
                return "final"
            if setting.name in ("min", "max", "within", "target"):
                if unit is None:
                    return self.failed
                shape = Shape(float, quantity=Quantity(unit, minimum=-math.inf))
                if unit == "%":
                    self.notes += percentage_note(nodes[-1], usual * (setting.name != "within"))
            return self.read(shape, nodes, (*path, setting.name.removesuffix("_")))

        values = super().record(kind, stack, path, read=read)
        # With no unit the levels were not read, which is reported as an unknown or missing name.
        return values if unit is not None or isinstance(values, Partial) else Partial(kind, vars(values))

    def primary(self, stack: Stack, path: KeyPath) -> Any:
        written = layers.given(stack, "kind")
        if not written:
            return self.missing("kind", stack[-1], path)
        name, self.places[*path, "kind"] = _code_name(written[-1], KINDS), written[-1].place
        if not (file := law_file(name)) and name not in KINDS:
            return self.fail(written[-1], unknown("primary control", name, [*KINDS, "file.py:Class"]))
        try:
            choice = PrimaryChoice(name, source=file.read_bytes() if file else b"")
            settings = settings_of(kind := choice.load())
        except (Exception, SystemExit) as error:
            return self.fail(written[-1], f"cannot use {file}: {type(error).__name__}: {error}")
        # The keys of a kind that this one replaces are dropped with it.
        own = {
            _code_name(node, KINDS): n
            for n, layer in enumerate(stack)
            for node in layers.under([layer], "kind")
        }
        first = max((n + 1 for other, n in own.items() if other != name), default=0)
        stacks, _ = self.by_key(kind, stack[first:], [*settings, "kind"])
        given = {key: nodes for key in settings if (nodes := layers.live(stacks.get(key, [])))}
        values = {
            settings[key].name: self.read(settings[key].shape, given[key], (*path, key)) for key in given
        }
        return self.failed if self.failed in values.values() else replace(choice, parameters=values)

    def profile(self, stack: Stack, path: KeyPath) -> Any:
        before, profile = self.problems.count, super().record(Profile, stack, path)
        if self.problems.count > before:
            return profile
        written = layers.under(stack, "file")[-1]
        try:
            if path not in self.profiles:
                self.profiles[path] = profile.loaded(written.layer.folder, self.opened)
            return self.profiles[path]
        except ValueError as error:
            return self.fail(written, str(error))

    def control(self, stack: Stack, path: KeyPath) -> Any:
        written = layers.given(stack, "law")
        if not written:
            return self.missing("law", stack[-1], path)
        if self.read(Shape(str), written, (*path, "law")) is self.failed:
            return self.failed
        name = _code_name(written[-1])
        if error := self.load(name):
            return self.fail(written[-1], error)
        self.law_of[path[1]] = name
        # Naming the same law again changes nothing, so it forgives nothing.
        while len(written) > 1 and _code_name(written[-2]) == name:
            written = written[:-1]
        if former := {_code_name(node) for node in written[:-1]}:
            # A replaced law of the user's is not imported just to learn its keys: that would run its code.
            known = former <= SHIPPED.keys()
            self.change = written[-1], set().union(*map(_shipped_keys, former)) if known else None
        law, before = self.laws[name], self.problems.count
        self.basis = self.bases.get(str(path[1]), PROVISIONAL)
        if takes_defaults(law, stack):
            self.needs_bases = True
            if former:
                stack = without_former_gains(law.Settings, stack, written[-1], known)
            try:
                self.law_defaults = default_nodes(law, self.basis, written[-1], path)
            except LawError as error:
                self.change = self.basis = None
                return self.fail(written[-1], str(error))
        settings = super().record(law.Settings, stack, path, also=("law",))
        self.change, self.basis, self.law_defaults = None, None, {}
        if name in EXTERNAL and self.problems.count == before:
            settings = located(settings, stack)
        return Control(name, settings) if self.problems.count == before else Partial(Control, {"law": name})

    def load(self, name: str) -> str | None:
        """Imports a law once. Returns what went wrong, if anything did."""
        if name not in self.laws and name not in self.law_errors:
            try:
                law = find_law(name)
                keys_within(Shape(law.Settings))
                self.laws[name] = law
            except (LawError, OSError) as error:
                close = ":" not in name and nearest(name, SHIPPED)
                self.law_errors[name] = (
                    f"unknown law {quote(name)}; did you mean {close!r}?" if close else str(error)
                )
            except (NameError, TypeError, SyntaxError, AttributeError) as error:
                text = f"cannot work out the types of the law's Settings ({error})"
                self.law_errors[name] = f"{text}; define them at the top level of its module"
        return self.law_errors.get(name)

    def removes(self, key: str, earlier: Stack) -> bool:
        return self.change is not None and bool(
            layers.under(earlier, key) or self.change[1] is None or key in self.change[1]
        )

    def left_over(self, node: Node, key: str) -> bool:
        if self.change is None:
            return False
        law, keys = self.change
        return is_inherited(node, law) and (keys is None or layers.keyword(key, keys) is not None)


@cache
def _shipped_keys(name: str) -> set[str]:
    return keys_within(Shape(find_law(name).Settings))


def _code_name(node: Node, shipped: Collection[str] = SHIPPED) -> str:
    name = node.value.strip() if isinstance(node.value, str) else ""
    if file := law_file(name):
        return f"{os.path.normpath(node.layer.folder / file)}:{name.rpartition(':')[2]}"
    return (shipped is SHIPPED and shadowing(name)) or layers.keyword(name, shipped) or name
