"""Finds the class that a scenario's `law` names."""

import functools
import importlib
import inspect
import os
import sys
import traceback
from dataclasses import is_dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from gridchorus_agents._law import Law
from gridchorus_wire.user_code import import_source

EXTERNAL = {
    "fmu": "gridchorus_agents.external.fmu:Fmu",
    "program": "gridchorus_agents.external.settings:Program",
}
"""These stand for controllers that are not Python laws."""
FIRST_SHIPPED = ("droop", "guarded", "paper", "pfqv", "resilient")
"""Version 0.1 had these laws. Any other name may have been given to an entry point before it was ours."""
SHIPPED = {
    "droop": "gridchorus_agents._droop:Droop",
    "grid_tied": "gridchorus_agents._grid_tied:GridTied",
    "guarded": "gridchorus_agents._guarded:Guarded",
    "paper": "gridchorus_agents._paper:Paper",
    "pfqv": "gridchorus_agents._pfqv:Pfqv",
    "resilient": "gridchorus_agents._resilient:Resilient",
    "balancing": "gridchorus_agents.library.balancing:Balancing",
    "central": "gridchorus_agents.library.central:Central",
    "dapi": "gridchorus_agents.library.dapi:Dapi",
    "dispatch": "gridchorus_agents.library.dispatch:Dispatch",
    "finite_time": "gridchorus_agents.library.finite_time:FiniteTime",
    "follower": "gridchorus_agents.library.central:Follower",
    "grid_support": "gridchorus_agents.library.grid_support:GridSupport",
    "leaky": "gridchorus_agents.library.leaky:Leaky",
    "shedding": "gridchorus_agents.library.shedding:Shedding",
    "triggered": "gridchorus_agents.library.triggered:Triggered",
    "wmsr": "gridchorus_agents.library.wmsr:Wmsr",
    **EXTERNAL,
    "transition": "gridchorus_agents._transition:Transition",
}
DEFINED: dict[str, type[Law]] = {}
"""Laws that exist only in this process, as one from a notebook does, by the names that `name_of` gave."""
_UNSAVED = "<unsaved "
ENTRY_POINTS = "gridchorus.laws"
TRACE_COLUMNS = {"f_hz", "v_v", "p_w", "q_var", "island", "alive"}


class LawError(Exception):
    """A law cannot be loaded, raised an exception, or returned something it may not."""


def law_file(name: str) -> Path | None:
    """Returns the file in `file.py:Class`, or None for any other way to name a law."""
    module = name.rpartition(":")[0]
    return Path(module) if module.endswith(".py") else None


def name_of(law: type[Law]) -> str:
    """Returns a name by which `find_law` gives this very class, even after it has been defined anew."""
    path, module = f"{law.__module__}:{law.__qualname__}", sys.modules.get(law.__module__)
    importable = law.__module__ != "__main__" and getattr(module, "__spec__", None)
    if importable and getattr(module, law.__qualname__, None) is law:
        return next(
            (name for name, target in SHIPPED.items() if target == path and not shadowing(name)), path
        )
    known = next((name for name, other in DEFINED.items() if other is law), None)
    # Random, so that a stored scenario can never come to mean another class.
    DEFINED[name := known or f"{_UNSAVED}{os.urandom(6).hex()}>:{law.__name__}"] = law
    return name


def locate(name: str) -> str:
    """Returns a law's name as `module:Class` or `file.py:Class`, without running its code."""
    return shadowing(name) or SHIPPED.get(name) or (name if ":" in name else _entry_point(name))


def shadowing(name: str) -> str | None:
    """Returns the target of an installed entry point that has a shipped law's name, and so keeps it."""
    return _installed().get(name) if name.lower() in SHIPPED and name not in FIRST_SHIPPED else None


def find_law(name: str, *, for_agents: bool = False) -> type[Law]:
    """Returns the class of a law. Importing it runs its code.

    A law's file is imported a second time `for_agents`, who must not see what set-up has left in it.
    """
    target = locate(name)
    module_name, _, class_name = target.rpartition(":")
    law = DEFINED.get(name) or getattr(_module(module_name, law_file(target), for_agents), class_name, None)
    if not (isinstance(law, type) and issubclass(law, Law)):
        raise LawError(f"{module_name} has no subclass of gridchorus_agents.Law named {class_name!r}")
    if inspect.isabstract(law):
        raise LawError(f"{class_name} must define {' and '.join(sorted(law.__abstractmethods__))}")
    if not is_dataclass(getattr(law, "Settings", None)):
        raise LawError(f"{class_name} needs a dataclass named Settings")
    for member, names in (("fields", law.fields), ("records", law.records)):
        if not (isinstance(names, tuple | list) and all(isinstance(name, str) for name in names)):
            raise LawError(f'{class_name}.{member} must be a tuple of names, like ("x",)')
    if taken := TRACE_COLUMNS.intersection(law.records):
        raise LawError(f"{class_name}.records may not have {min(taken)!r}, which the trace has already")
    return law


def later_member(law: type[Law], name: str) -> Any:
    """Returns a member that `Law` has gained since version 0.2, as this law declares it.

    A law from before may use the name for something of its own. If that has another form, the default counts.
    """
    own, ours = getattr(law, name), getattr(Law, name)
    if inspect.ismethod(ours):
        fits = inspect.ismethod(own) or isinstance(inspect.getattr_static(law, name), staticmethod)
        fits = fits and len(inspect.signature(own).parameters) == len(inspect.signature(ours).parameters)
    elif isinstance(ours, bool):
        fits = isinstance(own, bool)
    else:
        fits = isinstance(own, tuple | list) and all(isinstance(item, str) for item in own)
    return own if fits else ours


def _module(name: str, file: Path | None, for_agents: bool) -> ModuleType:
    if name.startswith(_UNSAVED):
        raise LawError(
            "this law was a class in another Python process; save it, and name it as file.py:Class"
        )
    if file and not file.is_file():
        raise LawError(f"there is no file {file}")
    try:
        if file:
            return import_source(file.read_bytes(), str(file), "_for_agents" * for_agents)
        return importlib.import_module(name)
    except (Exception, SystemExit) as error:
        raise LawError(f"cannot import {name}: {describe(error)}") from error


def describe(error: BaseException) -> str:
    """Describes an exception, with the last line of the law's own code that it passed through."""
    ours = str(Path(__file__).parent), import_source.__code__.co_filename
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((*ours, "<")) and "importlib" not in Path(frame.filename).parts
    ]
    text = f"{type(error).__name__}: {error}"
    if not frames:
        return text
    frame = [frame for frame in frames if frame.filename == frames[0].filename][-1]
    return f"{text} ({frame.filename}, line {frame.lineno}: {frame.line})"


def _installed() -> dict[str, str]:
    return _entry_points(tuple(sys.path))


@functools.cache
def _entry_points(search_path: tuple[str, ...]) -> dict[str, str]:
    from importlib.metadata import entry_points  # slow to import, and the paper's laws do without

    return {point.name: point.value for point in entry_points(group=ENTRY_POINTS)}


def _entry_point(name: str) -> str:
    _entry_points.cache_clear()  # it may just have been installed
    if name not in (installed := _installed()):
        known = ", ".join([*SHIPPED, *installed])
        raise LawError(f"unknown law {name!r}; use one of {known}, or file.py:Class, or module:Class")
    return installed[name]
