"""Runs a user's Python file as a module, and tells a user's code from installed libraries."""

import os
import sys
import threading
import zlib
from functools import cache
from pathlib import Path
from types import ModuleType

_STANDARD_LIBRARY = Path(os.__file__).resolve().parent
_IMPORTING = threading.RLock()
"""Without this, a second thread could find a module that is half run."""


def import_source(source: bytes, file: str, suffix: str = "") -> ModuleType:
    """Returns the module that `source` defines. The same arguments give the same module."""
    # Named by content, so that a notebook picks up an edited file.
    name = f"gridchorus_law_{zlib.crc32(os.fsencode(file) + source):08x}{suffix}"
    with _IMPORTING:
        if name not in sys.modules:
            module = sys.modules[name] = ModuleType(name)
            module.__file__ = file
            try:
                exec(compile(source, file, "exec"), module.__dict__)
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]


@cache
def is_library(file: str | None) -> bool:
    """Returns whether a file belongs to Python or to an installed package."""
    real = Path(os.path.realpath(file or "."))
    installed = not {"site-packages", "dist-packages"}.isdisjoint(real.parts)
    return installed or real.is_relative_to(_STANDARD_LIBRARY)


@cache
def packages_with(module: str) -> frozenset[str]:
    """Returns the top-level package of a module, and any others that were installed along with it."""
    from importlib.util import find_spec

    top = module.partition(".")[0]
    try:
        spec = find_spec(top)
    except (ImportError, ValueError):
        spec = None
    if not (spec and is_library(spec.origin)):
        return frozenset([top])
    from importlib.metadata import packages_distributions  # slow, and needed for an installed law only

    owners = packages_distributions()
    return frozenset([top, *(name for name in owners if set(owners[name]) & set(owners.get(top, ())))])
