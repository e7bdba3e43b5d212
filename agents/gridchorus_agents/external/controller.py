"""The kind of controller that is a program. docs/programs.md describes the lines that it reads and prints."""

import os
import re
import sys
import zlib
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

import msgspec

from gridchorus_agents.controller import AgentConfig, Breach, Controller, Identity
from gridchorus_agents.external.container import DIGEST, IMAGE, LINK, start_in_container
from gridchorus_agents.external.log import Log
from gridchorus_agents.external.process import Pipes, Process, quoted, start_here
from gridchorus_agents.external.settings import ExternalSettings, ProgramSettings
from gridchorus_agents.external.transcript import Transcript
from gridchorus_agents.hashes import hashes
from gridchorus_agents.registry import LawError
from gridchorus_wire.messages import SETPOINTS, Measurement, Message, Values
from gridchorus_wire.mistakes import unknown

_SHARE_OF_TIMEOUT = 0.75
"""The agent gives up on its program before the plant gives up on the agent, since only it knows the cause."""
_NOT_FINITE = re.compile(rb":\s*[-+]?(nan|inf)|\d[eE]\+?(309|3[1-9]\d|[4-9]\d\d|\d{4})", re.IGNORECASE)
_encode, _decode = msgspec.json.Encoder().encode, msgspec.json.Decoder(dict[str, Any]).decode


class ExternalController(Controller):
    """Starts its process when it is first needed. A copy's process is given the original's inputs again."""

    def __init__(self, config: AgentConfig, declared: ExternalSettings) -> None:
        super().__init__(config, declared.title, declared.fields)
        self._declaration, self._patience = declared, config.timeout * _SHARE_OF_TIMEOUT
        self._log = Log(config.site.name, config.log)
        self._process: Process | None = None
        self._transcript: Transcript | None = Transcript()
        self._begun = False
        self._identity: Identity = {}
        self.wrapper: Sequence[str] = ()
        """This command is put before the controller's own, as `locality` does to confine it."""

    def _start_here(
        self, command: Sequence[str], environment: Mapping[str, str], cleanup: ExitStack
    ) -> Pipes:
        return start_here([*self.wrapper, *command], self._declaration.folder, environment, cleanup)

    def _launch(self, cleanup: ExitStack) -> Pipes:
        """Starts the process. `cleanup` ends it."""
        raise NotImplementedError

    def _await_ready(self, process: Process) -> None:
        """Waits until the process can answer at once, if it has a way to say so."""

    def _identify(self) -> Identity:
        """Describes what a process that started now would run."""
        raise NotImplementedError

    def identity(self) -> Identity:
        try:
            self._identity = self._identity or self._identify()
        except OSError as error:
            raise LawError(f"{self._title}: cannot read {error.filename}: {error.strerror}") from None
        return self._identity

    def open(self) -> None:
        self._transcript = None
        try:
            self._running()
        except (Breach, OSError) as error:
            raise LawError(f"{self._title}, before tick 0: {self._last(error)}") from None

    def close(self) -> None:
        if process := self._process:
            self._process = None
            process.close()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_process": None}

    def _start(self, first: Measurement) -> None:
        if self._begun:
            self.close()
            self._transcript = self._transcript and Transcript()
        self._begun = True
        site = {key: value for key, value in asdict(self.config.site).items() if key != "preset"}
        seen = self._measured(self.as_seen(first))
        self._acknowledged("start", {"site": site, "settings": self.settings["settings"], "first": seen})

    def _retune(self) -> None:
        self._acknowledged("retune", self.settings["settings"])

    def _tell(self, now: Measurement) -> tuple[Mapping[str, float], Mapping[str, Mapping[str, float]]]:
        told = self._ask("tell", self._measured(now))
        if not isinstance(each := told.pop("each", {}), dict):
            raise Breach("`each` must be an object, with an object for each neighbour")
        return _numbers(told, "tell"), {name: _numbers(own, f"each.{name}") for name, own in each.items()}

    def _act(self, now: Measurement, inbox: Sequence[Message]) -> tuple[object, Values]:
        commands = self._ask("act", inbox)
        records = _numbers(commands.pop("records", {}), "records")
        for name in records:
            if name not in self._declaration.records:
                raise Breach(f"it recorded {name!r}, which its `records` does not declare")
        for name in commands:
            if name not in self.config.commands:
                cause = unknown("key", name, (*self.config.commands, "records"))
                raise Breach(f"its answer to `act` has an {cause}")
        commands = _numbers(commands, "act")
        if self.config.commands == SETPOINTS:
            return msgspec.structs.replace(now.held, **commands), records
        return commands, records

    def _measured(self, now: Measurement) -> object:
        return now if self.config.site.device else {"tick": now.tick, "time": now.time}

    def _acknowledged(self, request: str, content: object) -> None:
        if answer := self._ask(request, content):
            raise Breach(f"it answered `{request}` with {quoted(_encode(answer))}, and must answer {{}}")

    def _ask(self, request: str, content: object) -> dict[str, Any]:
        line, self._log.tick = _encode({request: content}) + b"\n", self._now.tick
        try:
            answer = self._running().ask(line, self._patience)
        except Breach as error:
            raise Breach(f"asked to `{request}`, {error}") from None
        if self._transcript:
            self._transcript.add(line, answer)
        try:
            return _decode(answer)
        except (ValueError, RecursionError):
            said = f"it answered `{request}` with {quoted(answer) if answer.strip() else 'an empty line'}"
            if answer.lstrip().startswith(b"{") and _NOT_FINITE.search(answer):
                raise Breach(f"it produced NaN or infinity: {said}") from None
            raise Breach(
                f"{said}, which is not a JSON object on one line; print anything else to standard error"
            ) from None

    def _running(self) -> Process:
        if self._process:
            return self._process
        if sys.platform == "win32":
            raise Breach("programs and FMUs run on Linux and macOS; on Windows, use WSL or Compose")
        if self.identity() != self._identify():
            raise Breach("its files have changed since the run began")
        self._process = process = Process(self._launch, self._log)
        self._await_ready(process)
        if self._transcript:
            answers, process.log = 0, lambda data: None
            for line in self._transcript:
                answers = zlib.crc32(process.ask(line, self._patience), answers)
            if answers != self._transcript.answers:
                raise Breach(
                    "it answered the same inputs differently in a new process, so it cannot be copied; "
                    "it must not read a clock or unseeded random numbers"
                )
            process.log = self._log
        return process

    def _blame(self, error: BaseException) -> LawError:
        return super()._blame(Breach(self._last(error)) if isinstance(error, Breach | OSError) else error)

    def _last(self, error: Exception) -> str:
        """Ends the process, and returns the cause together with the program's last words."""
        words = self._process.last_words() if self._process else ""
        self.close()
        return f"{error}{words}"


class ProgramController(ExternalController):
    def __init__(self, config: AgentConfig) -> None:
        self._program = program = msgspec.convert(config.settings, ProgramSettings)
        super().__init__(config, program)
        self._link = os.environ.get(LINK)
        if program.image and not self._link:
            self._title += " (run on this machine, as `image` is for Compose)"

    def _launch(self, cleanup: ExitStack) -> Pipes:
        if self._link:
            return start_in_container(self._program, Path(self._link), cleanup)
        return self._start_here(self._program.command, {}, cleanup)

    def _identify(self) -> Identity:
        program = self._program
        installed = {str(path): path for path in program.installed_files()}
        files = hashes(program.listed_files() if self._link else program.every_file() | installed)
        image = {"image": os.environ[IMAGE], "digest": os.environ[DIGEST] or None} if self._link else {}
        return {"kind": "program", "command": list(program.command), "files": files, **image}


def _numbers(values: object, where: str) -> Values:
    if not isinstance(values, dict):
        raise Breach(f"`{where}` must be an object with numbers, and is {quoted(_encode(values))}")
    for name, value in values.items():
        if value is None:
            raise Breach(
                f"it produced null, which is how JSON writes NaN or infinity, for {name!r} in `{where}`"
            )
        if type(value) is not float:
            if not isinstance(value, int):
                raise Breach(f"{name!r} in `{where}` must be a number, and is {quoted(_encode(value))}")
            if abs(value) > sys.float_info.max:
                raise Breach(f"it produced NaN or infinity: {name!r} in `{where}` is too large")
            values[name] = float(value)
    return values
