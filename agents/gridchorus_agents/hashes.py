"""The hashes by which a summary says which files a controller ran."""

import hashlib
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

_MOST = 100
"""Further files share one hash, so that the list fits into an agent's hello."""


def hashes(files: Mapping[str, Path]) -> dict[str, str]:
    """Returns the SHA-256 of each file, by the name that it was given."""
    found = [(name, _sha256(path, _version(path))) for name, path in files.items()]
    if rest := found[_MOST:]:
        found[_MOST:] = [(f"{len(rest)} more", hashlib.sha256(ascii(rest).encode()).hexdigest())]
    return {name.encode(errors="backslashreplace").decode(): digest for name, digest in found}


def _version(path: Path) -> tuple[int, ...]:
    stat = path.stat()
    return stat.st_ino, stat.st_size, stat.st_ctime_ns


@lru_cache(1024)
def _sha256(path: Path, version: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
