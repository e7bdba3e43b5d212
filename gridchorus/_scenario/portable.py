"""Gathers a scenario with its files, to be copied to a run folder, a stack or a worker."""

from dataclasses import replace
from pathlib import Path

from gridchorus._scenario.model import Control, Spec
from gridchorus_agents.registry import law_file

TABLE_FILES = ("trace.csv", "links.csv", "waveforms.csv", "buses.csv")
"""A run folder keeps these names for its own tables."""


def with_local_files(spec: Spec) -> tuple[Spec, dict[str, bytes]]:
    """Returns the scenario with its code and profiles named as files beside it, and their contents."""
    contents: dict[str, bytes] = {}
    names: dict[Path, str] = {}

    def local(file: Path, content: bytes | None = None) -> str:
        if file not in names:
            # Whatever is not plainly a law or a table could be taken for one of the run's own files.
            name = file.name if file.suffix.lower() in (".py", ".csv") else f"{file.name}.csv"
            while name.casefold() in (*TABLE_FILES, *map(str.casefold, contents)):
                name = f"{len(names)}-{name}"
            names[file], contents[name] = name, file.read_bytes() if content is None else content
        return names[file]

    def local_control(_: str, control: Control) -> Control:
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
