"""The isolation check: a controller touches nothing outside its process but fixed data."""

import os
import re
import stat
import sys
import tempfile
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path

from gridchorus._locality import Finding
from gridchorus._locality.watch.log import LOOKED, PYTHON_ONLY, READ, SOCKET, WROTE, Touch
from gridchorus_wire.mistakes import counted
from gridchorus_wire.user_code import is_library

_HARMLESS = re.compile(
    r"/dev(/(null|zero|u?random))?$|/(proc|sys)$|/proc/(self|cpuinfo|meminfo|stat|filesystems|sys/vm)(/|$)"
    r"|/sys/(devices/system|fs/cgroup|kernel/mm)(/|$)"
)
"""Files that say only what the machine, or the process itself, is like."""
_CODE = re.compile(r"/(etc|usr|lib\w*)/|.*\.(py|pyc|so[.\d]*|dll|dylib)$")


def check_isolation(
    touched: Mapping[str, Sequence[Touch]],
    began: float,
    without: Callable[[str, Collection[str]], Sequence[Touch]],
) -> Finding:
    """Judges what each agent touched in its replay. Data is fixed if it is as it was at the time `began`.

    `without(agent, files)` replays an agent with those files hidden, and returns what it touches then.
    """
    problems: list[list[str]] = []
    data: set[str] = set()
    for name, touches in touched.items():
        # Resolving a path looks up each folder above it, and those change for reasons of their own.
        places = [*sys.path, ".", tempfile.gettempdir(), *(t.target for t in touches if t.action == READ)]
        above = {
            str(up) for place in places for up in Path(os.path.realpath(place), "_").parents if up.is_dir()
        }
        touches = sorted(touches, key=lambda touch: touch.action == LOOKED or touch == Touch(SOCKET))
        faults = [fault for touch in touches if (fault := _fault(touch, began, above))]
        if not touches:  # a watched process at least opens the null device
            faults.append("was not watched, since it did not run")
        found = {t.target for t in touches if t.action in (READ, LOOKED) and _is_data(t.target)} - above
        if found and not faults:
            # What an earlier run left behind looks like fixed data, until the law is seen to make it.
            made = [touch.target for touch in without(name, found) if touch.action == WROTE]
            faults = [
                f"writes to {path} unless an earlier run has left it there" for path in made if path in found
            ]
        problems.append([f"{name} {fault}" for fault in dict.fromkeys(faults)])
        data |= found

    python_only = any(Touch(PYTHON_ONLY) in touches for touches in touched.values())
    evidence = (
        f"{counted(len(touched), 'agent')} watched in their {'Python' if python_only else 'system'} calls"
    )
    # Each agent's first problems come first, since a reader sees only the head of the list.
    ordered = sorted(((n, text) for own in problems for n, text in enumerate(own)), key=lambda pair: pair[0])
    limits = [f"{path} was taken as fixed data. What it holds was not examined." for path in sorted(data)]
    if python_only:
        limits.insert(
            0,
            "Side channels through compiled code, such as ctypes or a C extension, were not checked: "
            "that needs Linux 5.5 or later with seccomp.",
        )
    return Finding("Isolation", evidence, [text for _, text in ordered], [] if ordered else limits)


def _is_data(path: str) -> bool:
    return os.access(path, os.F_OK) and not (_HARMLESS.match(path) or _CODE.match(path) or is_library(path))


def _fault(touch: Touch, began: float, above: Collection[str]) -> str | None:
    """Returns why a touch is a way round the links, or None if it is not."""
    action, path = touch
    if action == PYTHON_ONLY or _HARMLESS.match(path) or (action == LOOKED and path in above):
        return None
    if action not in (READ, LOOKED):
        return f"{action} {path}".strip()
    if path.startswith(("/proc/", "/sys/")):
        return f"{action} {path}, which tells of other processes"
    if path.endswith(f".{sys.implementation.cache_tag}.pyc"):  # the run itself may have compiled it
        return None
    try:
        status = Path(path).stat()
    except OSError:
        return None
    if stat.S_ISDIR(status.st_mode):
        action = "listed" if action == READ else action
    elif not stat.S_ISREG(status.st_mode):
        return f"{action} {path}, which is a pipe, a socket or a device"
    changed = status.st_mtime if os.name == "nt" else status.st_ctime
    return f"{action} {path}, which has changed since the run began" if changed >= began else None
