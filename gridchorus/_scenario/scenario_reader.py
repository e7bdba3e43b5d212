"""Reads what is particular to a scenario: `cig_defaults`, events, profiles, noise and bounds."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import Any, Literal, Union

from gridchorus._scenario import layers, limits
from gridchorus._scenario.agent_reading import (
    read_agent,
    read_grid,
)
from gridchorus._scenario.control_reader import ControlReader
from gridchorus._scenario.csv_files.table import CsvFile
from gridchorus._scenario.expectations import Expectation, Measure, definition_of, measure_unit
from gridchorus._scenario.layers import Stack
from gridchorus._scenario.metrics import METRICS
from gridchorus._scenario.model import Agent, Cig, Control
from gridchorus._scenario.noise import is_noise
from gridchorus._scenario.problems import Place, Problems
from gridchorus._scenario.profiles import Profile
from gridchorus._scenario.ratios import percentage_note, usual_size
from gridchorus._scenario.reader import Partial
from gridchorus._scenario.shapes import Setting, Shape, settings_of, shape_of
from gridchorus_plant.agent_events import SetControl
from gridchorus_plant.controls import PrimaryChoice
from gridchorus_plant.devices.base import SECTIONS
from gridchorus_plant.devices.line import Line
from gridchorus_plant.devices.load import LoadSize
from gridchorus_plant.devices.source import Source
from gridchorus_plant.events import EVENT_TYPES
from gridchorus_plant.settings import Grid
from gridchorus_wire.communication import Edge, OneWay
from gridchorus_wire.events import Event
from gridchorus_wire.mistakes import Finding, KeyPath
from gridchorus_wire.notes import Note
from gridchorus_wire.units import Quantity

_POWER, _IMPEDANCE = ("p", "q"), ("r", "x", "l")
_RIVALS = {"r": _POWER, "x": ("l", *_POWER), "l": ("x", *_POWER), "p": _IMPEDANCE, "q": _IMPEDANCE}
_NEAR_ONE = ("loading", "current", ".charge")
"""These signals are ratios that are commonly near 100 %, unlike errors."""
_ACTION = Shape(Literal, tuple(EVENT_TYPES))


class ScenarioReader(ControlReader):
    def __init__(self, problems: Problems, defaults: Stack) -> None:
        super().__init__(problems)
        self.defaults = defaults
        self.levels: dict[str, tuple[str, float]] = {}
        """Each measure that has been read so far has its unit and its usual size here."""
        self.bounds: dict[KeyPath, set[Place]] = defaultdict(set)
        """For each key that names a column, this has the places of the levels that are in its unit."""
        self.notes: list[Note] = []
        self.noise: dict[KeyPath, str] = {}
        """Noise is kept as it was written, until the devices and so its units are known."""
        self.profiles: dict[KeyPath, Profile] = {}
        self.opened = lru_cache(maxsize=4)(CsvFile)
        """The latest files stay split into cells, as many profiles may play columns of one."""

    def report(self, found: Iterable[Finding]) -> None:
        for path, text in found:
            written = next(path[:n] for n in reversed(range(len(path) + 1)) if path[:n] in self.places)
            if path in self.bounds:  # the unit of an unknown column is only a guess
                self.problems.withdraw(self.bounds[path])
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

    def keys_of(self, kind: type) -> list[str]:
        devices = ["cig", *(device.noun for device in SECTIONS.values())] if kind is Agent else []
        return [*settings_of(kind), *devices]

    def scalar(self, shape: Shape, text: str, path: KeyPath) -> Any:
        if path == ("format",):
            return 1
        if is_noise(path):
            self.noise[path] = text
            return 0.0
        return super().scalar(shape, text, path)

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
                owner = path if signal else ("measures", word("measure"))
                self.bounds[*owner, "column"].add(nodes[-1].place)
                shape = Shape(float, quantity=Quantity(unit, minimum=-math.inf))
                if unit == "%":
                    self.notes += percentage_note(nodes[-1], usual * (setting.name != "within"))
            return self.read(shape, nodes, (*path, setting.name.removesuffix("_")))

        values = super().record(kind, stack, path, read=read)
        # With no unit the levels were not read, which is reported as an unknown or missing name.
        return values if unit is not None or isinstance(values, Partial) else Partial(kind, vars(values))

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
