"""What a scenario says of a controller that is not a Python law, and `law: program` itself."""

import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal, NoReturn, Self

from gridchorus_agents._law import Law
from gridchorus_agents.registry import TRACE_COLUMNS
from gridchorus_wire.messages import Measurement, Message
from gridchorus_wire.mistakes import unknown
from gridchorus_wire.patches import leaves
from gridchorus_wire.primary import Primary
from gridchorus_wire.units import Positive, Quantity

Mistakes = Iterator[tuple[str, str]]
"""Each mistake is a dotted key, and the cause with its remedy."""

_SCRIPTS = (".jar", ".jl", ".js", ".lua", ".m", ".mjs", ".pl", ".py", ".R", ".rb", ".sh", ".ts")
_PARAMETERS = {"p_omega": ("droop", "voltage_droop", "cutoff"), "q_omega": ("droop", "kp", "ki", "epsilon")}


@dataclass(frozen=True, kw_only=True)
class PrimarySettings:
    """The arguments of `Primary.p_omega` or of `Primary.q_omega`."""

    kind: Literal["p_omega", "q_omega"]
    droop: Positive
    voltage_droop: Annotated[float, Quantity()] | None = None
    cutoff: Annotated[float, Quantity("rad/s", positive=True)] | None = None
    kp: Annotated[float, Quantity()] | None = None
    ki: Annotated[float, Quantity()] | None = None
    epsilon: Annotated[float, Quantity("A", positive=True)] | None = None

    def parameters(self) -> dict[str, float]:
        return {key: value for key, value in asdict(self).items() if key != "kind" and value is not None}


@dataclass(frozen=True, kw_only=True)
class ExternalSettings:
    """Declares what a Python law declares in its class."""

    folder: str = "."
    """The controller's files lie in this folder, and it starts there. The reader makes it absolute."""
    fields: tuple[str, ...] = ()
    needs: tuple[str, ...] | None = None
    records: tuple[str, ...] = ()
    two_way: bool = False
    primary: PrimarySettings | None = None
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def title(self) -> str:
        """Names the controller in a message."""
        raise NotImplementedError

    def located(self, base: Path) -> Self:
        """Returns the settings with an absolute folder. Paths were written relative to `base`."""
        raise NotImplementedError

    def own_files(self) -> tuple[str, ...]:
        """Returns the files and folders that travel with the scenario, relative to `folder`."""
        raise NotImplementedError

    def installed_files(self) -> list[Path]:
        """Returns the files that the controller is known to use, and that do not travel."""
        return []

    def every_file(self) -> dict[str, Path]:
        """Returns each file that travels by its relative name, with those inside folders."""
        found: dict[str, Path] = {}
        for name in self.own_files():
            path = Path(self.folder, name)
            for parent, _, names in os.walk(path, followlinks=True):
                found |= {os.path.relpath(Path(parent, one), self.folder): Path(parent, one) for one in names}
            if not path.is_dir():
                found[name] = path
        return {name: found[name] for name in sorted(found) if "__pycache__" not in Path(name).parts}

    def mistakes(self) -> Mistakes:
        for key, names in (("fields", self.fields), ("records", self.records)):
            if twice := [name for name in names if names.count(name) > 1]:
                yield key, f"{twice[0]!r} is here twice; delete one"
        if "each" in self.fields:
            yield "fields", "the key `each` holds the values for single neighbours; rename this field"
        if taken := TRACE_COLUMNS.intersection(self.records):
            yield "records", f"the trace has a column {min(taken)!r} already; rename this record"
        if self.primary and self.primary.parameters().keys() != {*(wanted := _PARAMETERS[self.primary.kind])}:
            yield "primary", f"{self.primary.kind} takes {', '.join(wanted)}; give these and no others"

    def agent_mistakes(self, readings: Sequence[str], commands: Sequence[str]) -> Mistakes:
        """Yields the ways in which the controller does not fit a device with these readings and commands."""
        yield from ()

    def change_mistakes(self, changes: Mapping[str, Any]) -> Iterator[str]:
        """Yields what is wrong with all that `set_control` events have changed."""
        known = dict(leaves({"settings": self.settings}))
        for key, _ in leaves(changes):
            if key not in known:
                cause = unknown("setting", key.removeprefix("settings."), dict(leaves(self.settings)))
                yield f"set_control changes only what the agent has under `control.settings`: {cause}"


class ExternalLaw(Law):
    """Answers what set-up asks of a law, from the settings. `ExternalController` plays the rounds."""

    @classmethod
    def primary(cls, settings: ExternalSettings) -> Primary:
        if not settings.primary:
            raise ValueError(
                "there is none; add one under `control`, like "
                "primary: {kind: p_omega, droop: 9.4e-5, voltage_droop: 1.3e-3, cutoff: 31.41}"
            )
        return Primary(mode=settings.primary.kind, **settings.primary.parameters())

    @classmethod
    def problems(cls, group: Mapping[str, ExternalSettings], period: float) -> Iterable[tuple[str, str, str]]:
        return [(agent, *mistake) for agent, own in group.items() for mistake in own.mistakes()]

    def tell(self, now: Measurement) -> NoReturn:
        raise NotImplementedError

    def act(self, now: Measurement, inbox: Sequence[Message]) -> NoReturn:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class ProgramSettings(ExternalSettings):
    command: tuple[str, ...]
    files: tuple[str, ...] = ()
    image: str | None = None
    """Under Compose, the program runs in this container image."""

    @property
    def title(self) -> str:
        return f"program {' '.join(' '.join(self.command).split())[:80]}"

    def located(self, base: Path) -> Self:
        folder = Path(os.path.normpath(base.absolute() / self.folder))
        paths = [Path(os.path.normpath(folder / name)) for name in self.files]
        if not all(path.is_relative_to(folder) for path in paths):
            common = Path(os.path.commonpath([path.parent for path in paths]))
            unlisted = (word for word in self._code() if not any(map((common / word).is_relative_to, paths)))
            # Starting elsewhere would lose such a script, or run another of the same name.
            if not any(_is_file(folder, word) for word in unlisted if not word.startswith("/")):
                folder = common
        return replace(self, folder=str(folder), files=tuple(os.path.relpath(path, folder) for path in paths))

    def own_files(self) -> tuple[str, ...]:
        named = (os.path.normpath(word) for word in self._code() if _is_file(Path(self.folder), word))
        return (*self.files, *(name for name in named if not name.startswith(("/", "../"))))

    def listed_files(self) -> dict[str, Path]:
        """Returns the files that go into an image. Whatever else the command names is the image's own."""
        return replace(self, command=()).every_file()

    def installed_files(self) -> list[Path]:
        first, *scripts = self._code()
        words = (first if "/" in first else shutil.which(first) or "", *scripts)
        return [Path(word) for word in words if word.startswith("/") and _is_file(Path(), word)]

    def _code(self) -> list[str]:
        """Returns the program, and arguments that are scripts. Any other may be a file that it writes."""
        return [*self.command[:1], *(word for word in self.command[1:] if word.endswith(_SCRIPTS))]

    def mistakes(self) -> Mistakes:
        yield from super().mistakes()
        folder = Path(self.folder)
        if not folder.is_dir():
            yield "folder", f"there is no folder {folder}; correct the path"
        elif "." in self.files:
            yield (
                "files",
                "this names the whole folder, runs included; list the program's files or subfolders",
            )
        elif outside := [name for name in self.files if ".." in Path(name).parts]:
            yield "files", _outside(outside[0], folder)
        elif lost := [path for path in self.every_file().values() if not _is_file(folder, str(path))]:
            yield "files", f"there is no file {lost[0]} to read; build it, or correct the path"
        elif not (self.command and self.command[0]) or any("\0" in word for word in self.command):
            yield (
                "command",
                "this names no program; write the program and its arguments, like [./dapi, --quiet]",
            )
        elif self.image is not None and not re.fullmatch(r"[a-zA-Z0-9][\w./:@-]*", self.image, re.ASCII):
            yield "image", "this is not the name of an image; write one like my-dapi:1"
        elif not self.image:
            yield from (("command", text) for text in self._command_mistakes(folder))

    def _command_mistakes(self, folder: Path) -> Iterator[str]:
        first = self.command[0]
        if "/" not in first:
            if _is_file(folder, first) and not shutil.which(first):
                yield f"{first} would be looked for on the PATH; write ./{first}"
        elif not first.startswith("/"):  # an absolute one may exist only on the agent's machine
            if not _is_file(folder, first):
                yield f"there is no file {first} in {folder}, where it starts; build it, or correct the path"
            elif not os.access(folder / first, os.X_OK):
                yield f"{first} is not executable; run chmod +x on it, or put its interpreter first"
        for word in self._code():
            if os.path.normpath(word).startswith("../") and _is_file(folder, word):
                yield _outside(word, folder)


class Program(ExternalLaw):
    Settings = ProgramSettings


def _outside(name: str, folder: Path) -> str:
    return f"{name} lies outside {folder}, so it cannot travel; set `folder` to one that holds it"


def _is_file(folder: Path, name: str) -> bool:
    try:
        return (folder / name).is_file() and os.access(folder / name, os.R_OK)
    except OSError:  # an argument may be too long for a path
        return False
