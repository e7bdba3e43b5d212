"""Collects what is wrong with a scenario, so that all of it is reported at once."""

from collections.abc import Collection, Hashable, Iterable
from typing import NamedTuple

from gridchorus._errors import InputError
from gridchorus._scenario import limits
from gridchorus_wire.mistakes import shorten


class Place(NamedTuple):
    """Names the file, the line and the key at which a value was written."""

    source: str
    line: int = 0
    key: str = ""

    def below(self, key: str | int, line: int = 0) -> "Place":
        return Place(self.source, line, shorten(f"{self.key}.{key}" if self.key else str(key), 200))

    def say(self, text: str) -> str:
        where = f"{self.source}, line {self.line}" if self.line else self.source
        message = ": ".join(part for part in (where, self.key, text) if part)
        return "".join(char if char.isprintable() else repr(char)[1:-1] for char in message)

    def error(self, text: str) -> InputError:
        return InputError(self.say(text))


class Problems:
    def __init__(self, earlier: Iterable[tuple[Place, str]] = ()) -> None:
        self._found: dict[Hashable, tuple[Place, str, set[Place]]] = {}
        self.count = 0
        """The count includes repeats, so that a caller can tell whether its last step added a problem."""
        for place, text in earlier:
            self.add(place, text)

    @property
    def found(self) -> tuple[tuple[Place, str], ...]:
        return tuple((place, text) for place, text, _ in self._found.values())

    def add(self, place: Place, text: str, same: Hashable = None) -> None:
        """Records a problem. Those with equal `text` and `same` are reported once, wherever they are."""
        self.count += 1
        self._found.setdefault((same or place, text), (place, text, set()))[2].add(place)
        if len(self._found) >= limits.PROBLEMS:
            self.raise_any()

    def withdraw(self, places: Collection[Place]) -> None:
        """Forgets the problems at these places, which another problem explains."""
        self._found = {key: found for key, found in self._found.items() if found[0] not in places}

    def raise_any(self) -> None:
        lines = [
            place.say(text + (f" (and in {len(places) - 1} more like it)" if len(places) > 1 else ""))
            for place, text, places in sorted(self._found.values(), key=lambda found: found[0][:2])
        ]
        if len(lines) == 1:
            raise InputError(lines[0])
        if lines:
            first = "the first " if len(lines) >= limits.PROBLEMS else ""
            raise InputError("\n  ".join([f"{first}{len(lines)} problems:", *lines]))
