"""`python -m gridchorus_plant FILE` runs the plant, which writes trace, link counts and status."""

import gc
import os
import sys
import threading

from gridchorus_wire.participant import Failure, ParticipantConfig, read_config, run_participant

EXIT = {"completed": 0, "diverged": 1, "failed": 1, "interrupted": 130}


def main(source: str) -> int:
    # What is imported lasts for the whole run, so looking through it for garbage only delays the first tick.
    gc.disable()
    from gridchorus_plant.compilation import load_kernel
    from gridchorus_plant.config import PlantJob
    from gridchorus_plant.process.clocks import loop_for

    load_kernel(sys.stdout)  # first, so that it overlaps with the launcher's own start
    gc.freeze()
    gc.enable()
    stop = threading.Event()
    participant = read_config(source, ParticipantConfig[PlantJob], stop.set)
    try:
        loop = loop_for(participant, stop)
        summary = loop.run()
    except OSError as error:
        raise Failure(f"cannot write to {participant.config.folder}: {error.strerror}") from None
    loop.announce(summary["status"])
    print(f"{summary['status']} {summary['message']}".strip(), file=sys.stderr, flush=True)
    os._exit(EXIT[summary["status"]])  # tearing down LLVM takes longer than many runs


run_participant(main)
