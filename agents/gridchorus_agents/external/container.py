"""Starts a program in the container of the user's own image, which lies beside the agent's container.

The two share only a volume. In it the agent makes a folder for each life of the program, with a named pipe
for each stream, and `serve.sh` on the other side starts what it finds there. See docs/programs.md.
"""

import errno
import os
import shlex
import shutil
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from gridchorus_agents.controller import Breach
from gridchorus_agents.external.process import Pipes
from gridchorus_agents.external.settings import ProgramSettings

LINK, IMAGE, DIGEST = "GRIDCHORUS_LINK", "GRIDCHORUS_IMAGE", "GRIDCHORUS_IMAGE_DIGEST"
"""These variables of the agent's container give the shared folder, and the image that runs beside it."""
_CONTAINER_START = 30.0
_EXEC = """\
case $1 in */*) exec "$@" ;; esac
name=$1 IFS=:
shift
for folder in $PATH; do [ -x "$folder/$name" ] && exec "$folder/$name" "$@"; done
echo "the image has no $name on its PATH" >&2
exit 127
"""
"""This searches the PATH itself, since BusyBox would prefer a command of its own to the image's."""


def start_in_container(program: ProgramSettings, link: Path, cleanup: ExitStack) -> Pipes:
    for left in link.glob("life-*"):  # by an agent that was killed
        shutil.rmtree(left, ignore_errors=True)
    life = Path(tempfile.mkdtemp(prefix="life-", dir=link))
    cleanup.callback(shutil.rmtree, life, ignore_errors=True)
    for name, path in program.listed_files().items():
        (life / "files" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, life / "files" / name)
    enter = f"cd {shlex.quote(str(life / 'files'))}\n" if program.files else ""
    (life / "start").write_text(f"{enter}set -- {shlex.join(program.command)}\n{_EXEC}", encoding="utf-8")

    def pipe(name: str, mode: int) -> int:
        os.mkfifo(life / name)
        descriptor = os.open(life / name, mode | os.O_NONBLOCK)
        cleanup.callback(os.close, descriptor)
        return descriptor

    # An end that is opened for both reading and writing does not wait for the other side.
    pipe("lifeline", os.O_RDWR)
    pipes = Pipes(pipe("stdin", os.O_RDWR), *(pipe(name, os.O_RDONLY) for name in Pipes._fields[1:]))
    _request(link / "next", life)
    return pipes


def _request(pipe: Path, life: Path) -> None:
    with suppress(FileExistsError):
        os.mkfifo(pipe)
    deadline = time.monotonic() + _CONTAINER_START
    while time.monotonic() < deadline:
        try:
            with os.fdopen(os.open(pipe, os.O_WRONLY | os.O_NONBLOCK), "w") as requests:
                requests.write(f"{life}\n")
            return
        except OSError as error:
            if error.errno != errno.ENXIO:  # which says that nobody is reading yet
                raise
            time.sleep(0.02)
    raise Breach(f"the container of its image did not start within {_CONTAINER_START:g} s; see its log")
