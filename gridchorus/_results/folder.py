"""Makes a run folder and writes what is known before the run."""

import itertools
import platform
import re
import time
from functools import cache
from pathlib import Path

import msgspec

from gridchorus._errors import InputError
from gridchorus._results.setup import setup_of
from gridchorus._scenario import dump_spec
from gridchorus._scenario.model import Spec
from gridchorus._scenario.portable import TABLE_FILES, with_local_files, write_local_files
from gridchorus_plant.recording.recorder import UNFINISHED, write_summary

LOGS = "logs"
"""This folder of a run has what each agent's program wrote to standard error."""
_FILES = ("scenario.yaml", "setup.json", "summary.json", "report.html", *TABLE_FILES)


def make_folder(spec: Spec, out: Path | None, force: bool = False) -> Path:
    """Prepares `out`, or else a new folder under runs/, for a run, and returns it."""
    try:
        folder = _claim(out, force) if out else new_folder(Path("runs"), spec.name)
        portable, laws = with_local_files(spec)
        write_local_files(folder, laws)
        # Exclusive, in case another run has chosen this folder at the same moment.
        with (folder / "scenario.yaml").open("x", encoding="utf-8", newline="\n") as file:
            file.write(dump_spec(portable))
        (folder / "setup.json").write_bytes(msgspec.json.encode(setup_of(spec, portable)))
        write_summary(folder, {"status": "interrupted", "message": UNFINISHED, "finished": False})
    except OSError as error:
        raise InputError(
            f"cannot write {error.filename or out}: {error.strerror}; choose another --out"
        ) from None
    return folder


def new_folder(parent: Path, name: str) -> Path:
    stem = re.sub(r"[^\w-]+", "-", name).strip("-")[:60] + time.strftime("-%Y%m%d-%H%M%S")
    parent.mkdir(parents=True, exist_ok=True)
    for n in itertools.count(1):
        folder = parent / (stem if n == 1 else f"{stem}-{n}").lstrip("-")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


@cache
def versions() -> dict[str, str]:
    from importlib.metadata import version

    packages = {name: version(name) for name in ("gridchorus", "numba", "numpy", "paho-mqtt")}
    return packages | {
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
    }


def _claim(folder: Path, force: bool) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    if any(folder.iterdir()):
        if not force:
            raise InputError(
                f"{folder} is not empty; choose another --out, or add --force to replace a run there"
            )
        if not (folder / "setup.json").exists():
            raise InputError(
                f"{folder} holds files but no earlier run, so --force leaves it alone; choose another --out"
            )
        for name in _FILES:
            (folder / name).unlink(missing_ok=True)
        for log in folder.glob(f"{LOGS}/agent-*.log"):
            log.unlink()
    return folder
