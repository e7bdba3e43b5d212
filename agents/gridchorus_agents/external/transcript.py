"""What a program has been asked, so that a new process can be brought to the same state."""

import zlib
from collections.abc import Iterator
from typing import Any, Self

_BLOCK = 1000
"""This many lines are compressed together."""


class Transcript:
    def __init__(self) -> None:
        self._blocks: list[bytes] = []
        self._lines: list[bytes] = []
        self.answers = 0
        """This is a checksum of all that the program has answered."""

    def add(self, line: bytes, answer: bytes) -> None:
        self._lines.append(line)
        self.answers = zlib.crc32(answer, self.answers)
        if len(self._lines) == _BLOCK:
            self._blocks.append(zlib.compress(b"".join(self._lines), 1))
            self._lines = []

    def __iter__(self) -> Iterator[bytes]:
        for block in self._blocks:
            yield from zlib.decompress(block).splitlines(keepends=True)
        yield from self._lines

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        new = type(self)()
        new._blocks, new._lines, new.answers = list(self._blocks), list(self._lines), self.answers
        return new
