"""What a reader should know about a scenario or a result."""

from collections.abc import Iterable
from typing import Self


class Note(str):
    """A sentence for the user, and its `kind`, by which code tells notes apart.

    Notes of one kind differ only in their names and figures. A note is a string, as results show it.
    """

    kind: str

    def __new__(cls, kind: str, text: str) -> Self:
        note = super().__new__(cls, text)
        note.kind = kind
        return note

    def __reduce__(self) -> tuple[type[Self], tuple[str, str]]:
        return type(self), (self.kind, str(self))


def as_note(text: str) -> Note:
    """Returns `text` as a note. One that was stored without its kind is a kind of its own."""
    return text if isinstance(text, Note) else Note(text, text)


def one_of_each_kind(notes: Iterable[str]) -> dict[str, Note]:
    """Returns the first note of each kind, by kind."""
    found: dict[str, Note] = {}
    for note in map(as_note, notes):
        found.setdefault(note.kind, note)
    return found
