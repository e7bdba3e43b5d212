"""Gathers a scenario with its files, to be copied to a run folder, a stack or a worker."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from gridchorus._scenario.model import Control, Spec
from gridchorus_agents.external.settings import ExternalSettings
from gridchorus_agents.registry import law_file

TABLE_FILES = ("trace.csv", "links.csv", "waveforms.csv", "buses.csv")
"""A run folder keeps these names for its own tables."""
_FOLDER = "controller"
"""The files of a program or an FMU go into a folder of this name, where they clash with nothing."""


class Executable(bytes):
    """The content of a file that must stay executable."""


def write_local_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Writes what `with_local_files` has gathered."""
    for name, content in contents.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        if isinstance(content, Executable):
            mode = path.stat().st_mode
            path.chmod(mode | (mode & 0o444) >> 2)


def with_local_files(spec: Spec) -> tuple[Spec, dict[str, bytes]]:
    """Returns the scenario with its code and profiles named as files beside it, and their contents."""
    contents: dict[str, bytes] = {}
    names: dict[Path, str] = {}
    folders: dict[str, str] = {}

    def local(file: Path, content: bytes | None = None) -> str:
        if file not in names:
            # Whatever is not plainly a law or a table could be taken for one of the run's own files.
            name = file.name if file.suffix.lower() in (".py", ".csv") else f"{file.name}.csv"
            while name.casefold() in (*TABLE_FILES, *map(str.casefold, contents)):
                name = f"{len(names)}-{name}"
            names[file], contents[name] = name, file.read_bytes() if content is None else content
        return names[file]

    def local_folder(settings: ExternalSettings) -> str:
        if not (files := settings.every_file()):
            return "."
        folder = folders.setdefault(settings.folder, f"{_FOLDER}-{len(folders) + 1}" if folders else _FOLDER)
        for name, path in files.items():
            if (key := f"{folder}/{name}") not in contents:
                contents[key] = (Executable if os.access(path, os.X_OK) else bytes)(path.read_bytes())
        return folder

    def local_control(_: str, control: Control) -> Control:
        if isinstance(settings := control.settings, ExternalSettings):
            return replace(control, settings=replace(settings, folder=local_folder(settings)))
        file = law_file(control.law)
        return replace(control, law=f"{local(file)}:{control.law.rpartition(':')[2]}") if file else control

    spec = spec.with_controls(local_control)
    cigs = dict(spec.cigs)
    for name, cig in spec.cigs.items():
        if cig.primary and (file := law_file(cig.primary.kind)):
            kind = f"{local(file, cig.primary.source)}:{cig.primary.kind.rpartition(':')[2]}"
            cigs[name] = replace(cig, primary=replace(cig.primary, kind=kind))
    profiles = tuple(replace(one, file=local(Path(one.file), one.content)) for one in spec.profiles)
    return replace(spec, cigs=cigs, profiles=profiles), contents
