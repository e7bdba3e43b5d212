"""What a study asks of a worker, and what it gets back."""

import hashlib
import sys
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import msgspec

from gridchorus._results.folder import versions
from gridchorus._results.summary import Checked
from gridchorus._scenario import Spec, dump_spec
from gridchorus._scenario.portable import with_local_files
from gridchorus_agents.external.settings import ExternalSettings
from gridchorus_agents.hashes import hashes
from gridchorus_agents.registry import law_file
from gridchorus_wire.events import Event

Row = dict[str, str | int | float | bool | None]
OFF = "formers_off"
"""This curve counts the grid formers that are off the grid."""


@dataclass(frozen=True)
class Task:
    """All that a worker is sent."""

    scenario: str
    """The scenario as YAML, without its name, description and timeout, which cannot change a result."""
    timeout: float
    files: dict[str, bytes]
    installed: str
    """A digest of the code that is not sent along, which the worker must have too."""
    at: float | None = None
    """The time at which metrics or modes are read."""
    modes: bool = False
    """If true, the task asks for the modes, and for no run."""
    branch: int | None = None
    """The tick up to which the run is the same for many tasks, so that a worker keeps a copy from there."""
    events: tuple[Event, ...] = ()
    """These events are added to the scenario's own, from `branch` on."""
    listen: bool = False
    """If true, the run notes how large the values get that agents send, and how far they move."""
    curves: tuple[str, ...] = ()
    """These metrics, or `OFF`, are wanted over time from `branch` on."""
    every: int = 1
    """A point of a curve is the highest value of this many ticks."""

    @classmethod
    def of(cls, spec: Spec, at: float | None = None, modes: bool = False) -> "Task":
        portable, files = with_local_files(spec)
        bare = dump_spec(replace(portable, name="study", description="", timeout=1.0))
        return cls(bare, spec.timeout, files, installed_code(spec), at, modes)

    @cached_property
    def digest(self) -> str:
        """A hash of all that decides the outcome."""
        return digest(replace(self, timeout=0))


class Outcome(msgspec.Struct, kw_only=True, omit_defaults=True):
    row: Row
    """The columns of a sweep's table."""
    measures: dict[str, float | None] = {}
    expectations: list[Checked] = []
    told: dict[str, float] = {}
    """Each field has its largest magnitude here."""
    swings: dict[str, float] = {}
    """Each field has the widest range here over which any one agent moved it."""
    curves: dict[str, list[float | None]] = {}
    remarks: dict[str, str] = {}
    """The notes of the run, or of `modes`, on how far its result can be trusted, by kind."""

    @property
    def passed(self) -> bool:
        return bool(self.row["passed"])


def digest(content: object) -> str:
    return hashlib.sha256(repr(content).encode()).hexdigest()


def installed_code(spec: Spec) -> str:
    """Returns a hash of gridchorus's version, each law's modules, and each program that does not travel."""
    hashed = hashlib.sha256(versions()["gridchorus"].encode())
    for name, law in spec.laws().items():
        for module in dict.fromkeys(kind.__module__ for kind in law.__mro__):
            if not (law_file(name) and module == law.__module__):
                hashed.update(_source(module))
    for agent in spec.all_agents.values():
        if isinstance(settings := agent.control.settings, ExternalSettings):
            hashed.update(repr(hashes({path.name: path for path in settings.installed_files()})).encode())
    return hashed.hexdigest()


@cache
def _source(module: str) -> bytes:
    """Returns a module's source, cached so that a worker that outlives an edit is known by what it runs."""
    file = Path(getattr(sys.modules[module], "__file__", None) or "")
    ours = module.partition(".")[0] not in sys.stdlib_module_names
    return file.read_bytes().replace(b"\r\n", b"\n") if ours and file.is_file() else b""
