"""`python -m gridchorus_agents.external.fmu_host SETTINGS SCRATCH` is the program that runs an FMU.

An FMU is foreign code that may crash, hang or keep global state, so each has a process of its own.
FMI lets outputs be read only after a step, so `tell` gives those of the step that the last `act` made.
"""

import atexit
import ctypes
import json
import os
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import fmpy
import msgspec

from gridchorus_agents.external.fmu import SITE, SLOT, FmuSettings
from gridchorus_wire.messages import Values
from gridchorus_wire.patches import leaves
from gridchorus_wire.scratch import scratch_folder
from gridchorus_wire.units import SLACK


class Host:
    """Has one method for each request."""

    def __init__(self, settings: FmuSettings, commands: list[str], folder: Path) -> None:
        self._settings, self._variables = settings, settings.all_variables()
        description, file = settings.description(), Path(settings.folder, settings.file)
        if not {fmpy.platform} & set(platforms := fmpy.supported_platforms(file)):
            raise ValueError(f"it has no binary for {fmpy.platform}, only {', '.join(platforms) or 'none'}")
        self._fmi2 = description.fmiVersion.startswith("2")
        self._fmu = fmpy.instantiate_fmu(fmpy.extract(file, folder), description, "CoSimulation")
        self._inputs = settings.inputs()
        self._fields = {name: settings.output(f"tell_{name}", name) for name in settings.fields}
        self._records = {name: settings.output(name) for name in settings.records}
        self._commands = {name: one for name in commands if (one := settings.output(f"{name}_set"))}
        self._slots = max(
            (int(slot[1]) for name, _ in self._inputs if (slot := SLOT.fullmatch(name))), default=0
        )
        self._newest: dict[str, Any] = dict.fromkeys(settings.neighbours)
        self._steps = 0

    def start(self, request: dict[str, Any]) -> Values:
        self._site, self._now, fmu = request["site"], request["first"], self._fmu
        self._began, self._given = self._now["time"], dict(leaves(request["settings"]))
        self._set((self._variables[name], value) for name, value in self._given.items())
        if self._fmi2:
            fmu.setupExperiment(startTime=self._began)
        self._feed(self._inputs)
        self._inputs = [(signal, one) for signal, one in self._inputs if one.causality == "input"]
        fmu.enterInitializationMode(**{} if self._fmi2 else {"startTime": self._began})
        fmu.exitInitializationMode()
        return {}

    def retune(self, settings: dict[str, Any]) -> Values:
        before, self._given = self._given, dict(leaves(settings))
        self._set((self._variables[name], new) for name, new in self._given.items() if new != before[name])
        return {}

    def tell(self, now: dict[str, Any]) -> Values:
        self._now = now
        return self._get(self._fields)

    def act(self, inbox: list[dict[str, Any]]) -> dict[str, Any]:
        for message in inbox:
            if not (old := self._newest.get(message["sender"])) or message["tick"] >= old["tick"]:
                self._newest[message["sender"]] = message
        if 0 < self._slots < len(self._newest):
            names = ", ".join(self._newest)
            raise ValueError(f"it has inputs for {self._slots} neighbours, and these are more: {names}")
        self._feed(self._inputs)
        # Its own time has no gaps, which FMI forbids, even if the agent has missed ticks.
        period = self._site["period"]
        outcome = self._fmu.doStep(self._began + self._steps * period, period)
        if not self._fmi2 and outcome[1]:
            raise ValueError("it asked to end the simulation")
        self._steps += 1
        return self._get(self._commands) | {"records": self._get(self._records)}

    def _feed(self, inputs: list[tuple[str, Any]]) -> None:
        now, site = self._now, self._site
        signals = now | now.get("readings", {}) | {name: site[name.removeprefix("site_")] for name in SITE}
        signals |= {f"held_{name}": value for name, value in now.get("held", {}).items()}
        fields = self._settings.heard_fields
        signals |= {f"sum_{name}": 0.0 for name in fields} | {"neighbours": 0}
        for slot, message in enumerate(self._newest.values(), 1):
            if not message or not message["values"].keys() >= {*fields}:
                continue
            if (ticks := now["tick"] - message["tick"]) < self._settings.silence / site["period"] - SLACK:
                signals["neighbours"] += 1
                signals |= {f"n{slot}_heard": 1, f"n{slot}_age": ticks * site["period"]}
                for name in fields:
                    signals[f"n{slot}_{name}"] = message["values"][name]
                    signals[f"sum_{name}"] += message["values"][name]
        self._set((one, signals.get(signal, 0)) for signal, one in inputs)

    def _set(self, values: Iterable[tuple[Any, Any]]) -> None:
        for variable, value in values:
            kind = self._type(variable)
            plain = value if kind.startswith(("Real", "Float", "String")) else round(value)
            getattr(self._fmu, f"set{kind}")([variable.valueReference], [plain])

    def _get(self, variables: dict[str, Any]) -> dict[str, Any]:
        return {
            name: float(getattr(self._fmu, f"get{self._type(one)}")([one.valueReference])[0])
            for name, one in variables.items()
        }

    def _type(self, variable: Any) -> str:
        return ("Integer" if self._fmi2 else "Int64") if variable.type == "Enumeration" else variable.type


def main(settings: str, scratch: str, *commands: str) -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # what the FMU prints goes to the log
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    with scratch_folder() as folder:
        try:
            host = Host(msgspec.json.decode(settings, type=FmuSettings), list(commands), folder)
            print("{}", file=answers, flush=True)
            for line in sys.stdin:
                ((request, content),) = json.loads(line).items()
                print(json.dumps(getattr(host, request)(content)), file=answers, flush=True)
        except Exception as error:  # FMPy raises plain Exceptions
            sys.stdout.flush()
            ctypes.CDLL(None).fflush(None)
            sys.exit(str(error))


if __name__ == "__main__":
    main(*sys.argv[1:])
