"""The kind of controller that is an FMU. It is a program like any other, and that program is `fmu_host`."""

import json
from contextlib import ExitStack
from pathlib import Path
from xml.etree.ElementTree import ParseError, iterparse
from zipfile import BadZipFile, ZipFile

import msgspec

from gridchorus_agents.controller import AgentConfig, Identity
from gridchorus_agents.external.controller import ExternalController
from gridchorus_agents.external.fmu import FmuSettings
from gridchorus_agents.external.process import Pipes, Process
from gridchorus_agents.hashes import hashes
from gridchorus_agents.registry import LawError
from gridchorus_wire.child import module_command
from gridchorus_wire.scratch import scratch_folder

_LOADING = 30.0
"""Importing FMPy and unpacking the FMU may take this many seconds, whatever the scenario's timeout."""


class FmuController(ExternalController):
    def __init__(self, config: AgentConfig) -> None:
        self._fmu = msgspec.convert(config.settings, FmuSettings)
        super().__init__(config, self._fmu)

    def _launch(self, cleanup: ExitStack) -> Pipes:
        settings = json.dumps(self.config.settings | {"folder": "."})
        # The host unpacks the FMU here. Either side may crash, so both remove the folder.
        scratch = str(cleanup.enter_context(scratch_folder()))
        arguments = [f"{__package__}.fmu_host", settings, scratch, *self.config.commands]
        command, environment = module_command(arguments)
        return self._start_here(command, environment | {"TMPDIR": scratch}, cleanup)

    def _await_ready(self, process: Process) -> None:
        process.ask(b"", max(_LOADING, self._patience))

    def _identify(self) -> Identity:
        path = Path(self._fmu.folder, self._fmu.file)
        files = hashes({self._fmu.file: path})
        # FMPy would bring numpy into the agent's own process.
        try:
            with ZipFile(path) as archive, archive.open("modelDescription.xml") as text:
                root = next(iterparse(text, ["start"]))[1]
        except (BadZipFile, KeyError, ParseError) as error:
            raise LawError(f"{path} is not an FMU: {error}") from None
        guid = root.get("guid") or root.get("instantiationToken")
        return {"kind": "fmu", "fmi": root.get("fmiVersion"), "guid": guid, "files": files}
