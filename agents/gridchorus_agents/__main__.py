"""`python -m gridchorus_agents FILE` runs one agent."""

from dataclasses import replace
from pathlib import Path

import msgspec

from gridchorus_agents.controller import AgentConfig
from gridchorus_agents.registry import EXTERNAL, law_file
from gridchorus_wire.participant import ParticipantConfig, read_config, run_participant


def main(source: str) -> int:
    participant = read_config(source, ParticipantConfig[AgentConfig])
    if source == "-":
        from gridchorus_agents._process import serve

        serve(participant)
        return 0
    from gridchorus_agents.supervisor import supervise

    config, home = participant.config, Path(source).resolve().parent  # relative paths start at the file
    if law_file(config.law):
        config = replace(config, law=str(home / config.law))
    elif config.law in EXTERNAL:
        config = replace(config, settings=config.settings | {"folder": str(home / config.settings["folder"])})
    supervise(msgspec.structs.replace(participant, config=config))
    return 0


run_participant(main)
