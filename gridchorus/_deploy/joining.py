"""`gridchorus join` starts whichever participant a configuration is for."""

import runpy
import shutil
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import click
import msgspec

from gridchorus._errors import InputError
from gridchorus_wire.participant import ParticipantConfig, decode_config

T = TypeVar("T")

_REMEDY = "give the plant's, the link emulator's or an agent's folder, as `gridchorus deploy` wrote it"
_PEERS = {"site": "gridchorus_agents", "names": "gridchorus_broker.emulator"}
"""Maps a key that only one kind of `config` has to the module that takes that kind."""


def join(path: Path, out: Path | None) -> int:
    file = path / "seat.json" if path.is_dir() else path
    participant = _read(file, ParticipantConfig[Any])
    keys = participant.config if isinstance(participant.config, dict) else {}
    module = next((module for key, module in _PEERS.items() if key in keys), None)
    if not module and "plant" not in keys:
        raise InputError(f"{file} starts no participant; {_REMEDY}")
    if module and out:
        raise InputError(f"--out is for the plant, which alone writes a run folder; leave it out for {file}")
    broker = participant.broker
    click.echo(f"Connecting to {broker.host}:{broker.port}, for up to {participant.patience:g} s.")
    if not module:
        return _join_as_plant(file, participant, out)
    sys.argv = [module, f"./{file}" if str(file).startswith("-") else str(file)]  # "-" is the input
    runpy.run_module(module, run_name="__main__")  # it exits with its own status
    return 0


def _join_as_plant(file: Path, participant: ParticipantConfig[Any], out: Path | None) -> int:
    from gridchorus._deploy.files import writing_into
    from gridchorus._deploy.plant import run_plant
    from gridchorus._deploy.released import read_job
    from gridchorus._results.folder import new_folder
    from gridchorus._results.setup import Setup

    try:
        job = read_job(participant.config)
    except ValueError as error:
        raise InputError(f"cannot use {file}: {error}; {_REMEDY}") from None
    template = file.parent / job.folder
    setup = _read(template / "setup.json", Setup)
    # Version 0.1 did not tell the plant of the links, which it needs to check live events.
    plant = replace(job.plant, communication=job.plant.communication or setup.communication)
    with writing_into(out := out or new_folder(Path("runs"), setup.name)):
        for source in template.iterdir():
            (shutil.copytree if source.is_dir() else shutil.copyfile)(source, out / source.name)
    job = replace(job, plant=plant, folder=str(out))
    return run_plant(msgspec.structs.replace(participant, config=job), "external")


def _read(file: Path, kind: type[T]) -> T:
    try:
        return decode_config(file.read_bytes(), kind)
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"cannot use {file}: {cause}; {_REMEDY}") from None
