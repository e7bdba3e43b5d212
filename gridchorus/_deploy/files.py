"""Makes each participant's folder, which holds its own configuration and nothing of anybody else's."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from gridchorus._deploy.names import agent_names
from gridchorus._errors import InputError
from gridchorus._scenario import Spec
from gridchorus._scenario.portable import Executable, with_local_files
from gridchorus_agents.controller import AgentConfig
from gridchorus_agents.external.settings import ExternalSettings
from gridchorus_agents.registry import SHIPPED, law_file
from gridchorus_agents.released import released_names
from gridchorus_broker.accounts import Accounts, acl_file, agent_user, mosquitto_conf, password_file
from gridchorus_wire.participant import ParticipantConfig, encode_config

CONFIG_FILE = "seat.json"

Files = dict[str, bytes]
"""Maps file names to contents. Whoever waits for a folder waits for its last file."""


def config_file(participant: ParticipantConfig[Any]) -> Files:
    return {CONFIG_FILE: encode_config(participant, indent=2) + b"\n"}


def peer_folders(spec: Spec, participants: Mapping[str, ParticipantConfig[Any]]) -> dict[str, Files]:
    """Returns the folders of the link emulator and of each agent, which gets its controller's files too."""
    portable, sources = with_local_files(spec)
    folders = {"links": config_file(needing_this_version(participants["links"], bool(spec.agents)))}
    for agent, name in agent_names(spec.all_agents).items():
        participant, law = participants[agent_user(agent)], portable.all_agents[agent].control.law
        own = {file.name: sources[file.name]} if (file := law_file(law)) else {}
        config: AgentConfig = participant.config
        if isinstance(settings := portable.all_agents[agent].control.settings, ExternalSettings):
            names = (
                f"{settings.folder}/{name}" for name in spec.all_agents[agent].control.settings.every_file()
            )
            own = {name: sources[name] for name in names}
            config = replace(config, settings=config.settings | {"folder": settings.folder})
        site = replace(config.site, preset={**released_names(config.site.preset), **config.site.preset})
        participant = msgspec.structs.replace(participant, config=replace(config, law=law, site=site))
        # Version 0.1 had no clocks, and a steady start for its own laws only.
        if agent in spec.agents or config.clock or (config.past and law not in SHIPPED):
            participant = needing_this_version(participant, agent in spec.agents)
        folders[name] = own | config_file(participant)
    return folders


def needing_this_version(participant: ParticipantConfig[Any], agents: bool) -> ParticipantConfig[Any]:
    """Marks a file for earlier versions to refuse. `agents` says that it has an agent that is on no CIG."""
    return msgspec.structs.replace(
        participant, needs_version="0.2", needs=("agents",) if agents else msgspec.UNSET
    )


def broker_folder(accounts: Accounts, host: str, port: int, extra: Iterable[str] = ()) -> Files:
    texts = {
        "acl": acl_file(accounts),
        "passwords": password_file(accounts),
        "mosquitto.conf": mosquitto_conf(host, port, extra),
    }
    return {name: text.encode() for name, text in texts.items()}


def write_files(folder: Path, files: Files, mode: int) -> None:
    """Writes the files so that each appears whole, and never with a wider mode."""
    draft = folder / ".draft"
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        own = mode | (mode & 0o444) >> 2 if isinstance(content, Executable) else mode
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, own), "wb") as file:
            file.write(content)
        draft.replace(folder / name)


@contextmanager
def writing_into(out: Path) -> Iterator[None]:
    """Makes `out`, which must be new or empty."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        if any(out.iterdir()):
            raise InputError(f"{out} is not empty; remove it, or choose another --out")
        yield
    except OSError as error:
        raise InputError(
            f"cannot write {error.filename or out}: {error.strerror or error}; choose another --out"
        ) from None
