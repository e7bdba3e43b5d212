"""Reads what is typed by the code that a scenario names: the settings of laws and of primary controls."""

import os
from collections.abc import Collection
from dataclasses import replace
from functools import cache
from typing import Any

from gridchorus._scenario import layers
from gridchorus._scenario.agent_reading import (
    located,
    read_changes,
    read_external_changes,
)
from gridchorus._scenario.control_defaults import (
    PROVISIONAL,
    default_nodes,
    is_inherited,
    per_unit,
    takes_defaults,
    without_former_gains,
)
from gridchorus._scenario.layers import Stack
from gridchorus._scenario.model import Control
from gridchorus._scenario.problems import Problems
from gridchorus._scenario.reader import Partial, Reader
from gridchorus._scenario.shapes import Setting, Shape, keys_within, settings_of
from gridchorus._scenario.tree import Node
from gridchorus_agents import Basis, Law
from gridchorus_agents.external.settings import ExternalLaw
from gridchorus_agents.registry import EXTERNAL, SHIPPED, LawError, find_law, law_file, shadowing
from gridchorus_plant.agent_events import SetControl
from gridchorus_plant.controls import KINDS, PrimaryChoice
from gridchorus_wire.mistakes import KeyPath, nearest, quote, unknown


class ControlReader(Reader):
    def __init__(self, problems: Problems) -> None:
        super().__init__(problems)
        self.laws: dict[str, type[Law]] = {}
        self.law_of: dict[str | int, str] = {}
        """Each agent that has been read so far has the name of its law here."""
        self.law_errors: dict[str, str] = {}
        self.bases: dict[str, Basis] = {}
        self.basis: Basis | None = None
        """While an agent's settings are read, this is their basis."""
        self.needs_bases = False
        self.law_defaults: dict[KeyPath, Node] = {}
        self.change: tuple[Node, set[str] | None] | None = None
        """While reading the settings of a law that replaced others: its node, and their keys if known."""

    def scalar(self, shape: Shape, text: str, path: KeyPath) -> Any:
        if self.basis and shape.quantity and (si := per_unit(text, shape.quantity, self.basis)):
            text, self.needs_bases = si, True
        return super().scalar(shape, text, path)

    def default(self, path: KeyPath) -> Stack:
        return [node] if (node := self.law_defaults.get(path)) else []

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
