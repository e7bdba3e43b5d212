"""Turns stacks of written values into the dataclasses that type annotations ask for."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import fields, is_dataclass
from enum import Enum
from itertools import takewhile
from typing import Any, Literal, Union

from gridchorus._scenario import layers, limits, scalars
from gridchorus._scenario.layers import Stack
from gridchorus._scenario.problems import Place, Problems
from gridchorus._scenario.shapes import Setting, Shape, paths_to, settings_of, shape_of
from gridchorus._scenario.tree import TOO_MANY, Node, Patch
from gridchorus_wire.mistakes import KeyPath, nearest, quote, unknown

_FAILED: Any = object()
_HARDWARE = {"filter", "connector", "voltage_loop", "current_loop"}
_EXAMPLE = "For values to start from, `gridchorus scenarios case1` copies out 45 kVA, 400 V inverters"


class Unreadable(Exception):
    """Is raised when a check needs a value that was reported as wrong already."""


class Partial:
    """Stands in for a dataclass with mistakes in it, so that what was readable can still be checked."""

    def __init__(self, kind: type, values: Mapping[str, Any]) -> None:
        # `isinstance` honours `__class__`.
        self.__dict__.update({name: value for name, value in values.items() if value is not _FAILED})
        self._kind = kind

    @property
    def __dataclass_fields__(self) -> Any:
        raise Unreadable  # `replace` would need every value

    def __getattribute__(self, name: str) -> Any:
        return super().__getattribute__("_kind" if name == "__class__" else name)

    def __getattr__(self, name: str) -> Any:
        """Returns the class's own methods and constants, which work if their values were readable."""
        kind = self._kind
        if is_dataclass(kind) and any(field.name == name for field in fields(kind)):
            raise Unreadable(name)
        member = getattr(kind, name, _FAILED)
        if member is _FAILED or name.startswith("__"):
            raise Unreadable(name)
        return member.__get__(self) if hasattr(member, "__get__") else member


class Reader:
    """Reads on past mistakes. What it returns is sound only if `problems` has not grown."""

    failed = _FAILED

    def __init__(self, problems: Problems) -> None:
        self.problems = problems
        self.places: dict[KeyPath, Place] = {}
        """This maps each setting to the place where its value was written."""
        self.work = 0

    def fail(self, node: Node, text: str) -> Any:
        self.problems.add(node.place, text)
        return _FAILED

    def spend(self, node: Node) -> None:
        self.work += 1
        if self.work > limits.VALUES:
            raise node.place.error(TOO_MANY)

    def left_over(self, node: Node, key: str) -> bool:
        """Tells whether a key that does not fit is to be dropped, not reported."""
        return False

    def removes(self, key: str, earlier: Stack) -> bool:
        """Tells whether a null for a key that does not fit has something to remove."""
        return False

    def default(self, path: KeyPath) -> Stack:
        """Returns what stands for a key that is not written, if that is not its field's default."""
        return []

    def rivals(self, kind: type, key: str) -> Collection[str]:
        """Returns the keys that say the same as `key` in another way."""
        return ()

    def keys_of(self, kind: type) -> list[str]:
        """Returns the keys that a named entry of this kind may have."""
        return list(settings_of(kind))

    def read(self, shape: Shape, stack: Stack, path: KeyPath) -> Any:
        last, kind = stack[-1], shape.kind
        self.spend(last)
        self.places[path] = last.place
        if len(path) > limits.NESTING:
            return self.fail(last, f"the key has more than {limits.NESTING} parts; shorten it")
        if last.value is None:
            return None if shape.optional else self.fail(last, "is empty; fill it in or delete it")
        if shape.has_keys:
            if wrong := [node for node in stack if not node.has_keys]:
                return self.mismatch(wrong[-1], "keys with values, like {key: value}")
            return self.record(kind, stack, path) if shape.is_record else self.named(shape, stack, path)
        if kind in (tuple, list, Sequence):
            return self.listed(shape, stack, path)
        if kind in (Any, Union):
            return self.open_ended(shape, stack, path)
        if not isinstance(last.value, str):
            return self.mismatch(last, "a single value")
        try:
            return self.scalar(shape, last.value, path)
        except ValueError as error:
            return self.fail(last, str(error))

    def mismatch(self, node: Node, wanted: str) -> Any:
        if isinstance(node.value, Patch):
            return self.fail(node, f"there is no {quote(node.value.key)} inside a key that takes {wanted}")
        kinds: dict[type, str] = {dict: "keys", list: "a list"}
        found = quote(node.value) if isinstance(node.value, str) else kinds.get(type(node.value), "nothing")
        return self.fail(node, f"found {found}; write {wanted}")

    def scalar(self, shape: Shape, text: str, path: KeyPath) -> Any:
        kind = shape.kind
        if kind is str:
            return text
        if kind is bool:
            return scalars.truth(text)
        if kind in (int, float):
            return (scalars.number if kind is float else scalars.integer)(text, shape.quantity)
        if kind is Literal:
            choices = {str(choice): choice for choice in shape.args}
        elif isinstance(kind, type) and issubclass(kind, Enum):
            choices = {str(choice.value): choice for choice in kind}
        else:
            raise ValueError(
                f"a file cannot give a {getattr(kind, '__name__', kind)}; change the setting's type"
            )
        if (word := layers.keyword(text, choices)) is None:
            raise ValueError(unknown("value", text, choices))
        return choices[word]

    def record(
        self,
        kind: type,
        stack: Stack,
        path: KeyPath,
        *,
        also: Collection[str] = (),
        read: Callable[[Setting, Stack], Any] | None = None,
    ) -> Any:
        """Reads a dataclass. The caller handles the keys in `also`, and may `read` each setting itself."""
        before, settings = self.problems.count, settings_of(kind)
        stacks, misspelt = self.by_key(kind, stack, [*settings, *also])
        values: dict[str, Any] = {}
        for key, setting in settings.items():
            if written := stacks.get(key, []):
                self.places[*path, key] = written[-1].place
            if live := layers.live(written) or self.default((*path, key)):
                values[setting.name] = (
                    read(setting, live) if read else self.read(setting.shape, live, (*path, key))
                )
            elif written and setting.shape.optional:
                values[setting.name] = None
            elif key in misspelt:
                values[setting.name] = _FAILED
            elif setting.required:
                values[setting.name] = self.missing(key, (written or stack)[-1], path)
            elif callable(factory := setting.field.default_factory):
                values[setting.name] = factory()
            else:
                values[setting.name] = setting.field.default
        if self.problems.count == before:
            try:
                return kind(**values)
            except Exception as error:  # a law's own __post_init__
                self.fail(stack[-1], f"{kind.__name__} refuses these values: {error}")
        return Partial(kind, values)

    def missing(self, key: str, node: Node, path: KeyPath) -> Any:
        text, same = f"the key {key!r} is missing; add it", None
        if path[:1] == ("cigs",):
            # A gap in cig_defaults is one mistake, however many CIGs have it.
            same = ("cigs", *path[2:])
            text += " here or under cig_defaults"
            if {key, *path[2:3]} & _HARDWARE:
                text += f". {_EXAMPLE}"
        self.problems.add(node.place, text, same)
        return _FAILED

    def by_key(self, kind: type, stack: Stack, known: list[str]) -> tuple[dict[str, Stack], set[str | None]]:
        """Returns the stack of each key, and the keys that unknown ones were probably meant to be."""
        stacks: dict[str, Stack] = {}
        misspelt: set[str | None] = set()
        for node in stack:
            here: dict[str, Node] = {}
            for word, child in layers.entries(node).items():
                key = layers.keyword(word, known)
                if key is None and child.value is None and self.removes(word, stack[: stack.index(node)]):
                    continue
                if (key is None or not _fits(settings_of(kind).get(key), child)) and self.left_over(
                    child, word
                ):
                    self.spend(child)
                    continue
                if key is None:
                    misspelt.add(nearest(word.partition(":")[0], known))
                    glued = child.value is None and ":" in word
                    text = "put a space after the colon" if glued else _unknown_key(word, known, kind)
                    self.fail(child, text)
                elif key in here:
                    self.fail(
                        child, f"duplicate key: {key!r} is here in another letter case; keep one of the two"
                    )
                else:
                    here[key] = child
            given = [key for key, child in here.items() if child.value is not None]
            for index, key in enumerate(given):
                for rival in self.rivals(kind, key):
                    stacks.pop(rival, None)
                    if rival in given[:index]:
                        self.fail(node, f"{rival} and {key} cannot both be given; {_EITHER}")
            for key, child in here.items():
                stacks.setdefault(key, []).append(child)
        return stacks, misspelt

    def named(self, shape: Shape, stack: Stack, path: KeyPath) -> Any:
        names, item = map(shape_of, shape.args or (str, Any))
        values = {}
        for name, nodes in layers.by_name(stack, self.problems).items():
            key = (
                name
                if names.kind is Any
                else self.read(names, [nodes[-1]._replace(value=name)], (*path, name))
            )
            if item.is_record and (whole := _dotted_name(name, nodes[0], self.keys_of(item.kind))):
                text = f"there is no {quote(name)} here; if {quote(whole)} is a new name, put it in quotes"
                example = ".".join([*map(str, path), f'"{whole}"'])
                values[key] = self.fail(nodes[0], f"{text}, as in '{example}=...'")
            else:
                values[key] = self.read(item, nodes, (*path, name))
        return {key: _or_partial(item, value) for key, value in values.items()}

    def listed(self, shape: Shape, stack: Stack, path: KeyPath) -> Any:
        whole = [node for node in stack if not isinstance(node.value, Patch)]
        if whole and not isinstance(whole[-1].value, list):
            return self.mismatch(whole[-1], "a list, like [a, b] or lines that begin with '- '")
        items = layers.by_index(stack, self.problems)
        if shape.kind is tuple and shape.args and shape.args[-1] is not ...:
            if len(items) != len(shape.args):
                return self.fail(stack[-1], f"give exactly {len(shape.args)} items, not {len(items)}")
            shapes = [shape_of(arg) for arg in shape.args]
        else:
            shapes = [shape_of(shape.args[0] if shape.args else Any)] * len(items)
        values = [
            _or_partial(item, self.read(item, nodes, (*path, index)))
            for index, (item, nodes) in enumerate(zip(shapes, items, strict=True))
        ]
        if any(value is _FAILED for value in values):
            return _FAILED
        return tuple(values) if shape.kind is tuple else values

    def open_ended(self, shape: Shape, stack: Stack, path: KeyPath) -> Any:
        """Reads a union or `Any`, where what was written decides the type."""
        last = stack[-1]
        if isinstance(last.value, str):
            stack = [last]
        elif last.has_keys and any(isinstance(node.value, dict) for node in stack):
            stack = [node for node in stack if node.has_keys]
        if shape.kind is Union:
            choices = [shape_of(arg) for arg in shape.args]
            # Text fits anything, so it comes last unless quotes ask for it.
            choices.sort(key=lambda choice: (choice.kind is str) != last.quoted)
            for choice in choices:
                trial = Reader(Problems())
                value = trial.read(choice, stack, path)
                if not trial.problems.count:
                    self.places |= trial.places
                    return value
            words = [choice for choice in choices if choice.kind is Literal]
            # What was meant as a word gets the mistake of a word.
            is_word = isinstance(last.value, str) and last.value[:1].isalpha()
            return self.read((words if words and is_word else choices)[0], stack, path)
        if isinstance(last.value, str):
            try:
                return last.value if last.quoted else scalars.guess(last.value)
            except ValueError as error:
                return self.fail(last, str(error))
        return self.read(Shape(list if any(isinstance(n.value, list) for n in stack) else dict), stack, path)


_EITHER = "use r with one of x and l, or for a load p and q"


def _unknown_key(word: str, known: list[str], kind: type) -> str:
    """Says that a key is unknown, and gives its full name if it belongs deeper in the dataclass `kind`."""
    if not (deeper := paths_to(word.strip().casefold(), kind)):
        return unknown("key", word, known)
    deeper = [re.sub(r"^cigs\.NAME", "cig_defaults", path) for path in deeper]
    guesses = [key for key in known if key.startswith(word) and nearest(word, [key])]
    guesses += sorted(deeper, key=lambda path: "NAME" in path)[:3]
    return f"unknown key {quote(word)}; did you mean {' or '.join(map(repr, guesses))}?"


def _dotted_name(name: str, first: Node, known: list[str]) -> str | None:
    """Returns the whole name of a new entry, if a dotted key seems to have been split inside that name."""
    parts = first.value.key.split(".") if isinstance(first.value, Patch) else []
    rest = list(takewhile(lambda part: not nearest(part.partition("[")[0], known), parts))
    return ".".join([name, *rest]) if rest else None


def _or_partial(shape: Shape, value: Any) -> Any:
    """Returns a stand-in for a wrong entry, so that the other entries can still be checked."""
    return Partial(shape.kind, {}) if value is _FAILED and shape.is_record else value


def _fits(setting: Setting | None, node: Node) -> bool:
    if setting is None or node.value is None or setting.shape.kind in (Any, Union):
        return True
    return isinstance(node.value, Patch) or node.has_keys == setting.shape.has_keys
