"""`python -m gridchorus_agents FILE` runs one agent."""

from dataclasses import replace
from pathlib import Path

import msgspec

from gridchorus_agents._controller import AgentConfig
from gridchorus_agents._registry import law_file
from gridchorus_wire.seat import Seat, read_seat, run_participant


def main(source: str) -> int:
    seat = read_seat(source, Seat[AgentConfig])
    if source == "-":
        from gridchorus_agents._process import serve

        serve(seat)
        return 0
    from gridchorus_agents._keeper import keep

    if law_file(seat.config.law):
        law = str(Path(source).resolve().parent / seat.config.law)  # a relative file lies beside the seat
        seat = msgspec.structs.replace(seat, config=replace(seat.config, law=law))
    keep(seat)
    return 0


run_participant(main)
