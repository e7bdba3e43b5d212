"""Keeps a program or an FMU apart from the other agents while it is replayed.

A Python law is watched, but a program is confined. It runs freely in the recorded run, so that a side channel
has its chance. If it then repeats its outputs where it can reach no other agent, it used none.
"""

import json
import os
import platform
import shutil
import sys
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import msgspec

import gridchorus_agents
import gridchorus_wire
from gridchorus._locality import Finding, confine
from gridchorus._locality.watch.call_table import ARCHITECTURES, calls_on
from gridchorus_agents.controller import AgentConfig, Controller
from gridchorus_agents.external.controller import ExternalController
from gridchorus_agents.external.settings import ExternalSettings, ProgramSettings
from gridchorus_agents.kinds import controller_for
from gridchorus_agents.registry import find_law
from gridchorus_plant.process.participants import listing
from gridchorus_wire.mistakes import counted

_SYSTEM = ("/bin", "/etc", "/lib", "/lib32", "/lib64", "/nix/store", "/sbin", "/usr")
_MACHINE = ("/dev/random", "/dev/urandom", "/dev/zero", "/proc/cpuinfo", "/proc/self", "/sys/devices/system")
_REFUSED = ("socket", "memory", "other")
"""The system calls of these kinds in `call_table` are refused."""


def can_confine() -> bool:
    return platform.machine() in ARCHITECTURES and sys.maxsize > 2**32 and confine.landlock_version() > 0


def confined_controller(config: AgentConfig, home: Path) -> Controller:
    """Returns a controller that starts in `home`, with a copy of its files, and can write nowhere else."""
    if not can_confine():
        return controller_for(config)
    settings = _settings(config)
    home.mkdir()
    for name, path in settings.every_file().items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, home / name)
    calls = calls_on(platform.machine())
    rules = {
        "read": [*_MACHINE, *map(str, _installed(settings))],
        "write": [str(home), os.devnull],
        "refuse": [number for number, call in calls.items() if call.kind in _REFUSED],
        "environment": {"TMPDIR": str(home)},
    }
    controller = controller_for(replace(config, settings=config.settings | {"folder": str(home)}))
    assert isinstance(controller, ExternalController)
    controller.wrapper = [sys.executable, "-I", "-S", confine.__file__, json.dumps(rules)]
    return controller


def check_confinement(configs: Mapping[str, AgentConfig], failed: Collection[str], began: float) -> Finding:
    """Judges the agents with programs or FMUs, of which those in `failed` did not repeat their outputs."""
    if not can_confine():
        limit = (
            f"Side channels of {listing(list(configs))} were not checked: "
            "keeping a program or an FMU apart needs Linux 5.13 or later with Landlock."
        )
        return Finding(
            "Isolation", f"{counted(len(configs), 'agent')} not confined", [], [limit], complete=False
        )
    problems = [
        f"{name} did not repeat its outputs when it could reach only its `files` and the installed software"
        for name in configs
        if name in failed
    ]
    problems += [
        f"{name} has the file {path}, which has changed since the run began"
        for name, config in configs.items()
        for path in _changed_own_files(config, began)
    ]
    evidence = f"{counted(len(configs), 'agent')} replayed under Landlock, with no socket and no shared file"
    if not problems and (path := next(_changed_installed_files(configs, began), None)):
        limit = f"Side channels through {path} were not checked: programs may read it, and it has changed."
        return Finding("Isolation", evidence, [], [limit], complete=False)
    limit = "A confined program can still see that a file exists, and its size and times."
    return Finding("Isolation", evidence, problems, [] if problems else [limit])


def _changed_own_files(config: AgentConfig, began: float) -> list[Path]:
    """Returns the controller's files that have changed since `began`, and so may carry word from others."""
    settings = _settings(config)
    files = (*settings.every_file().values(), *settings.installed_files())
    return [path for path in files if _changed(str(path), began)]


def _changed_installed_files(configs: Mapping[str, AgentConfig], began: float) -> Iterator[str]:
    """Yields the files that a confined program may read, and that it could have written since `began`."""
    places = {place.resolve() for config in configs.values() for place in _installed(_settings(config))}
    for place in sorted(places):
        if os.access(place, os.W_OK) and not places.intersection(place.parents):
            for folder, _, names in os.walk(place):
                paths = (f"{folder}/{name}" for name in names if not name.endswith(".pyc"))
                yield from (path for path in paths if _changed(path, began))


def _changed(path: str, began: float) -> bool:
    try:
        return os.lstat(path).st_ctime >= began
    except OSError:
        return True


def _settings(config: AgentConfig) -> ExternalSettings:
    settings: ExternalSettings = msgspec.convert(config.settings, find_law(config.law).Settings)
    return settings


def _installed(settings: ExternalSettings) -> list[Path]:
    """Returns the files and folders of the software that the controller needs, its interpreter included."""
    system = [*map(Path, _SYSTEM), *(Path(place) for place in sys.path if place.endswith("-packages"))]
    if not isinstance(settings, ProgramSettings):
        packages = (Path(package.__path__[0]).parent for package in (gridchorus_agents, gridchorus_wire))
        return [*system, Path(sys.prefix), Path(sys.base_prefix), *packages]
    files = settings.installed_files()
    files += _interpreters(Path(settings.folder, shutil.which(settings.command[0]) or settings.command[0]))
    files += [path.resolve() for path in files]
    # An interpreter in PREFIX/bin has its libraries under PREFIX, unless that is a place for everything.
    prefixes = {path.parents[1] for path in files if path.parent.name == "bin"}
    shared = (Path.home(), Path(settings.folder))
    own = [prefix for prefix in prefixes if not any(place.is_relative_to(prefix) for place in shared)]
    venvs = [prefix for prefix in prefixes if (prefix / "pyvenv.cfg").is_file()]
    return [*system, *files, *own, *venvs]


def _interpreters(script: Path) -> list[Path]:
    with script.open("rb") as file:
        line = file.readline(256)
    words = os.fsdecode(line[2:]).split() if line.startswith(b"#!") else []
    return [Path(found) for word in words if (found := shutil.which(word))]
