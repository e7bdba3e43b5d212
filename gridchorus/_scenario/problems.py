"""Collects what is wrong with a scenario, so that all of it is reported at once."""

import difflib
from collections.abc import Hashable, Iterable
from functools import lru_cache
from typing import NamedTuple

from gridchorus._errors import InputError
from gridchorus._scenario import limits

KeyPath = tuple[str | int, ...]
Finding = tuple[KeyPath, str]
"""Where in the resolved scenario something is wrong, and the cause and remedy."""


class Place(NamedTuple):
    """Where a value was written."""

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
        """Repeats included, so that a caller can tell whether some piece of work went well."""
        for place, text in earlier:
            self.add(place, text)

    @property
    def found(self) -> tuple[tuple[Place, str], ...]:
        return tuple((place, text) for place, text, _ in self._found.values())

    def add(self, place: Place, text: str, same: Hashable = None) -> None:
        """Problems with equal `text` and `same` are told once, wherever they are."""
        self.count += 1
        self._found.setdefault((same or place, text), (place, text, set()))[2].add(place)
        if len(self._found) >= limits.PROBLEMS:
            self.raise_any()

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


def shorten(text: str, length: int = 70) -> str:
    return text if len(text) <= length else text[: length - 3] + "..."


def quote(text: str) -> str:
    return repr(shorten(text))


def nearest(word: str, known: Iterable[str]) -> str | None:
    return _nearest(shorten(word).casefold(), tuple(known))


@lru_cache(maxsize=4 * limits.PROBLEMS)  # a mistake in cig_defaults comes up once for every CIG
def _nearest(word: str, known: tuple[str, ...]) -> str | None:
    folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word, folded, n=1)
    return folded[close[0]] if close else None


def unknown(kind: str, word: str, known: Iterable[str]) -> str:
    names = list(known)
    if close := nearest(word, names):
        remedy = f"did you mean {close!r}?"
    elif names:
        remedy = f"use one of {', '.join(names[:20])}{', ...' if len(names) > 20 else ''}"
    else:
        remedy = "there are none here, so remove it"
    return f"unknown {kind} {quote(word)}; {remedy}"
