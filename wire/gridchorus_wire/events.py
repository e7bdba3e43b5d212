"""What an event is. Each kind is a class beside the thing that it changes, and travels as plain data.

An event that asks for what already holds (cutting a cut link) changes nothing and is no error.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, Literal, get_args

import msgspec

from gridchorus_wire.mistakes import Findings
from gridchorus_wire.units import Period, Seconds, exact

_KINDS: dict[str, type["Event"]] = {}


@dataclass(frozen=True, kw_only=True)
class Event:
    """A subclass narrows `do` to the words that name it, which is all that registers it."""

    at: Seconds
    """The event takes effect at the first tick at or after this time."""
    do: str
    for_: Period | None = None
    """After this long, all is as if the event had never happened."""
    every: Period | None = None
    until: Seconds | None = None
    """With `every`, no repeat begins at or after this time. Without, the event is undone then."""

    leaves_a_mark: ClassVar[bool] = False
    """Some events matter even if they are undone at once, as killing an agent loses its memory."""

    def __init_subclass__(cls) -> None:
        _KINDS.update(dict.fromkeys(get_args(cls.__annotations__.get("do")), cls))

    @property
    def subject(self) -> str:
        """Events of different subjects cannot undo each other."""
        return ""

    @property
    def on_links(self) -> bool:
        """Says whether the event changes `state.graph` alone, and so goes to the link emulator."""
        return False

    @property
    def between_ticks(self) -> bool:
        """Says whether the event acts at the first integration step after its time, and not at a tick."""
        return False

    def check_times(self, period: float) -> Findings:
        if self.until is not None and self.until <= self.at:
            yield ("until",), f"{self.until:g} s is not after `at`; give a later time, or use `for`"
        if self.every is None:
            if self.for_ and self.until is not None:
                yield ("until",), "`for` and `until` both say when it ends; leave one out, or add `every`"
        elif self.every < period:
            yield ("every",), f"it would repeat within a tick; give at least {exact(period)} s"
        elif self.for_ and self.for_ >= self.every:
            yield ("for",), "it would never be undone; make `for` shorter than `every`"

    def check(self, state: Any) -> Findings:
        """Yields what is wrong with the event, in the state that earlier events have left."""
        return iter(())

    def apply(self, state: Any) -> None:
        raise NotImplementedError

    def joins(self, state: Any) -> tuple[str, str] | None:
        """Returns the two buses that the event connects, if it connects any."""
        return None

    def describe(self) -> str:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class End(Event):
    """The end of an event that lasts `for` some time. A scenario cannot write one."""

    do: Literal["end"]
    event: dict[str, Any]

    @cached_property
    def ended(self) -> Event:
        return event_from_data(self.event)

    @property
    def subject(self) -> str:
        return self.ended.subject

    @property
    def on_links(self) -> bool:
        return self.ended.on_links

    @property
    def between_ticks(self) -> bool:
        return self.ended.between_ticks

    def joins(self, state: Any) -> tuple[str, str] | None:
        return self.ended.joins(state)

    def describe(self) -> str:
        return f"no longer: {self.ended.describe()}"


def event_kinds() -> Mapping[str, type[Event]]:
    """Returns the kinds of event that a scenario may write, by their `do`, from the modules imported."""
    return {word: kind for word, kind in _KINDS.items() if kind is not End}


def keys_of(kind: type[Event]) -> dict[str, str]:
    """Returns the keys that a scenario may give an event, each with the name of its field."""
    return {field.name.removesuffix("_"): field.name for field in fields(kind)}


def event_to_data(event: Event) -> dict[str, Any]:
    """Returns the event as a scenario would spell it, without what is at its default."""
    given = {field.name: field for field in fields(event) if getattr(event, field.name) != field.default}
    return {name.removesuffix("_"): msgspec.to_builtins(getattr(event, name)) for name in given}


def event_from_data(data: Mapping[str, Any]) -> Event:
    """Makes an event from plain data. Raises ValueError for a wrong type, but checks no names or ranges."""
    kind = _KINDS.get(str(data.get("do")))
    if kind is None:
        raise ValueError(f"unknown event {data.get('do')!r}")
    names = keys_of(kind)
    return msgspec.convert({names.get(key, key): value for key, value in data.items()}, kind)


def listed(values: object, formats: Mapping[str, tuple[str, float]]) -> list[str]:
    """Puts the given attributes of `values` into words. `formats` has a template and a scale for each."""
    given = ((getattr(values, name), *format_) for name, format_ in formats.items())
    return [text.format(value * scale) for value, text, scale in given if value is not None]
