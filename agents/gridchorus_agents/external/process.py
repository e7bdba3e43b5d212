"""A running program, which is asked one line and answers with one, within a deadline."""

import os
import select
import signal
import subprocess
import sys
import time
import weakref
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from gridchorus_agents.controller import Breach

LONGEST_LINE = 1 << 20
_CHUNK, _LAST_WORDS = 1 << 16, 300
_KEEPER = str(Path(__file__).with_name("keeper.py"))


class Pipes(NamedTuple):
    """The agent's ends of a program's standard streams, and of the pipe on which its exit status comes."""

    stdin: int
    stdout: int
    stderr: int
    status: int


def start_here(
    command: Sequence[str], folder: str, environment: Mapping[str, str], cleanup: ExitStack
) -> Pipes:
    """Starts the program under a keeper. `cleanup` ends the keeper, and with it all that was started."""
    with ExitStack() as theirs, ExitStack() as ours:

        def pipe(inward: bool) -> tuple[int, int]:
            own, other = os.pipe()[:: 1 if inward else -1]
            ours.callback(os.close, own)
            theirs.callback(os.close, other)
            return own, other

        stdin, stdout, stderr, status, lifeline = map(pipe, (False, True, True, True, False))
        keeper = subprocess.Popen(
            [sys.executable, "-I", "-S", _KEEPER, str(lifeline[1]), str(status[1]), *command],
            stdin=stdin[1],
            stdout=stdout[1],
            stderr=stderr[1],
            pass_fds=(lifeline[1], status[1]),
            cwd=folder,
            env={**os.environ, **environment},
            start_new_session=True,  # the keeper must outlive a kill of the agent's process group
        )
        cleanup.callback(_await_keeper, keeper)
        cleanup.push(ours.pop_all())
    return Pipes(stdin[0], stdout[0], stderr[0], status[0])


def _await_keeper(keeper: subprocess.Popen[bytes]) -> None:
    try:
        keeper.wait(5)
    except subprocess.TimeoutExpired:  # it has been stopped, along with its group
        with suppress(OSError):
            os.killpg(keeper.pid, signal.SIGKILL)
        keeper.wait(5)


class Process:
    """Raises Breach for whatever the program does wrong, short of the content of its answers."""

    def __init__(self, start: Callable[[ExitStack], Pipes], log: Callable[[bytes], None]) -> None:
        with ExitStack() as cleanup:
            self._pipes = pipes = start(cleanup)
            self.close = weakref.finalize(self, cleanup.pop_all().close)
        self.log, self._poll = log, select.poll()
        self._output, self._errors, self._status = b"", b"", b""
        self._unsent, self._flood, self._output_closed, self._ended = b"", 0, False, False
        for pipe in pipes:
            os.set_blocking(pipe, False)
        for pipe in pipes[1:]:
            self._poll.register(pipe, select.POLLIN)

    def ask(self, line: bytes, seconds: float) -> bytes:
        """Sends `line` unless it is empty, and returns the next line that the program prints."""
        deadline, self._flood = time.monotonic() + seconds, 0
        if line:
            self._serve(0)
            self._require_silence()
            self._unsent = line
            self._poll.register(self._pipes.stdin, select.POLLOUT)
            self._write()
        while (end := self._output.find(b"\n")) < 0 and len(self._output) <= LONGEST_LINE:
            if (left := deadline - time.monotonic()) < 0 and not self._serve(0, answer_only=True):
                raise Breach(self._silence(seconds))
            if not self._serve(0 if self._ended else max(left, 0)) and self._ended:
                raise Breach(self._ending())
        if not 0 <= end <= LONGEST_LINE:
            raise Breach(f"it printed a line of more than {LONGEST_LINE:,} bytes: {quoted(self._output)}")
        answer, self._output = self._output[:end], self._output[end + 1 :]
        if self._unsent:
            raise Breach(f"it printed {quoted(answer)} before it had read its input")
        return answer

    def last_words(self) -> str:
        """Returns the end of what the program has written to standard error, as the end of a message."""
        self._serve(0)
        lines = self._errors.decode(errors="replace").strip().splitlines()[-3:]
        words = " | ".join(line.strip() for line in lines)[-_LAST_WORDS:]
        return f". Its last words: {_printable(words)}" if words else ""

    def _require_silence(self) -> None:
        if self._output.strip():
            raise Breach(
                f"it printed {quoted(self._output)} without being asked; "
                "answer each line with one line, and print anything else to standard error"
            )

    def _serve(self, seconds: float, answer_only: bool = False) -> bool:
        """Moves what is ready. Returns whether anything was, or with `answer_only` whether output came."""
        pipes, before = self._pipes, len(self._output)
        ready = self._poll.poll(min(seconds, 3600) * 1000)
        for pipe, _ in ready:
            if pipe == pipes.stdin:
                self._write()
            elif not (data := os.read(pipe, _CHUNK)):
                self._poll.unregister(pipe)
                self._output_closed |= pipe == pipes.stdout
                self._ended |= pipe == pipes.status
            elif pipe == pipes.stdout:
                self._output += data
            elif pipe == pipes.stderr:
                self._errors, self._flood = (self._errors + data)[-4 * _LAST_WORDS :], self._flood + len(data)
                self.log(data)
            else:
                self._status += data
        return b"\n" in self._output[before:] if answer_only else bool(ready)

    def _write(self) -> None:
        try:
            self._unsent = self._unsent[os.write(self._pipes.stdin, self._unsent) :]
        except BlockingIOError:
            return
        except BrokenPipeError:  # its exit status will say more
            self._unsent = b""
        if not self._unsent:
            self._poll.unregister(self._pipes.stdin)

    def _silence(self, seconds: float) -> str:
        text = f"it gave no answer within {seconds:g} s"
        if self._output:
            return f"{text}, only {quoted(self._output)}; end each answer with a newline, and flush"
        if self._output_closed:
            return f"{text}, and has closed its standard output"
        if self._flood > LONGEST_LINE:
            return f"{text}, and flooded standard error with {self._flood:,} bytes"
        return (
            f"{text}; flush standard output after each answer, look for an endless loop, "
            "or raise the scenario's `timeout`"
        )

    def _ending(self) -> str:
        word = self._status.decode(errors="replace").partition("\n")[0]
        if not word:
            return "it was ended from outside"
        if not word.removeprefix("-").isdigit():
            return f"it cannot be started: {word}"
        if (code := int(word)) < 0:
            return f"it was killed by signal {-code} ({signal.strsignal(-code)})"
        rest = f", after printing {quoted(self._output)} with no newline" if self._output else ""
        return f"it exited with status {code}{rest}"


def quoted(output: bytes) -> str:
    """Returns the beginning of a program's output, fit for a message."""
    return f"`{_printable(output[:120].decode(errors='replace').strip())}{'…' * (len(output) > 120)}`"


def _printable(text: str) -> str:
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)
