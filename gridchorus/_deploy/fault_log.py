"""How `gridchorus container` tells the plant's container of a fault, so that the run's log has it.

The command appends a line to a file in that container. The line has the time just before the fault on that
container's own clock, which need not be the caller's.
"""

import contextlib
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridchorus._results.store import Store

FAULT_LOG = Path("/tmp/container-faults")
TIME_COMMAND = ["date", "+%s.%N"]


def append_command(fault: dict[str, str], unix_time: float, file: Path = FAULT_LOG) -> list[str]:
    """Returns the command that records a fault, which has the keys of an entry of the log."""
    return ["sh", "-c", 'printf "%s\\n" "$1" >> "$2"', "sh", json.dumps([unix_time, fault]), file.as_posix()]


def recorded_faults(run: "Store", file: Path) -> list[dict[str, Any]]:
    """Returns the faults that were made while a run lasted, as entries of its log.

    The virtual clock has none: it waits for everybody, so a fault either changes nothing or fails the run.
    """
    began, summary, entries = run.data.get("timing", {}).get("first_tick_unix_s"), run.summary, []
    if began is None or summary.clock != "wall" or not file.exists():
        return []
    for line in file.read_text(encoding="utf-8").splitlines():
        with contextlib.suppress(ValueError):  # a line may be half written
            unix_time, fault = json.loads(line)
            if 0 <= (at := unix_time - began) <= (summary.timing.elapsed_s or 0):
                at = min(round(at, 3), summary.time_s)
                entries.append({"at": at, "do": "container_fault", **fault})
    return entries
