"""`law: fmu` runs an FMI 2 or 3 co-simulation FMU, whose variables are matched with signals by name."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

from gridchorus_agents.external.settings import ExternalLaw, ExternalSettings, Mistakes
from gridchorus_wire.messages import SETPOINTS
from gridchorus_wire.mistakes import nearest, unknown
from gridchorus_wire.patches import leaves
from gridchorus_wire.units import Period

SITE = ("site_rating", "site_voltage", "site_omega", "site_period")
SLOT = re.compile(r"n([1-9][0-9]*)_(.+)")
"""Matches the name of a signal from one neighbour, such as `n2_Omega`."""
_UNITS = {"omega": ("rad/s", "1/s"), "v": ("V",), "p": ("W",), "q": ("var", "VAr", "VAR", "V.A", "VA")}


@dataclass(frozen=True, kw_only=True)
class FmuSettings(ExternalSettings):
    """`settings` are the values of the FMU's parameters, and of inputs that stay constant."""

    file: str
    variables: dict[str, str] = field(default_factory=dict)
    """Where the FMU has another name for a signal, that name stands here under the signal's."""
    neighbours: tuple[str, ...] = ()
    """These take the inputs `n1_`, `n2_` and so on. Others follow, in the order of their first messages."""
    silence: Period = 1.0
    """A neighbour is left out once its newest message is this old."""

    @property
    def title(self) -> str:
        return f"FMU {self.file}"

    def located(self, base: Path) -> Self:
        path = Path(os.path.normpath(base.absolute() / self.folder / self.file))
        return replace(self, folder=str(path.parent), file=path.name)

    def own_files(self) -> tuple[str, ...]:
        return (self.file,)

    @property
    def heard_fields(self) -> tuple[str, ...]:
        return self.fields if self.needs is None else self.needs

    def description(self) -> Any:
        """Returns FMPy's model description, without running the FMU's code. Raises ValueError."""
        path = Path(self.folder, self.file)
        try:
            return _description(path, path.stat().st_ctime_ns)
        except ImportError:
            raise ValueError("an FMU needs FMPy; run: pip install 'gridchorus[fmu]'") from None
        except Exception as error:  # FMPy raises plain Exceptions
            cause = error.strerror if isinstance(error, OSError) else " ".join(str(error).split())[:300]
            raise ValueError(f"cannot read {path} as an FMU: {cause}") from None

    def all_variables(self) -> dict[str, Any]:
        return {one.name: one for one in self.description().modelVariables}

    def inputs(self) -> list[tuple[str, Any]]:
        """Returns each variable that follows a signal, after that signal's name."""
        signals, given = {own: signal for signal, own in self.variables.items()}, dict(leaves(self.settings))
        named = [(signals.get(name, name), one) for name, one in self.all_variables().items()]
        return [
            (signal, one)
            for signal, one in named
            if one.name not in given
            and (one.causality == "input" or (one.causality == "parameter" and signal in SITE))
        ]

    def output(self, *signals: str) -> Any:
        """Returns the variable for the first of these signals that the FMU computes, or None."""
        variables = self.all_variables()
        found = (variables.get(self.variables.get(signal, signal)) for signal in signals)
        return next((one for one in found if one and one.causality in ("output", "local")), None)

    def mistakes(self) -> Mistakes:
        yield from super().mistakes()
        try:
            description, variables = self.description(), self.all_variables()
        except ValueError as error:
            yield "file", str(error)
            return
        if description.fmiVersion[0] not in "23" or not description.coSimulation:
            yield "file", "this is not an FMI 2 or 3 FMU for co-simulation; export it as one"
            return
        for signal, name in self.variables.items():
            if name not in variables:
                yield f"variables.{signal}", unknown("variable of the FMU", name, variables)
        settable = {name: one for name, one in variables.items() if one.causality in ("parameter", "input")}
        for name, value in leaves(self.settings):
            if name not in settable:
                yield f"settings.{name}", unknown("parameter of the FMU", name, settable)
            elif not _takes(settable[name], value):
                yield f"settings.{name}", f"this is of type {settable[name].type}, and cannot be {value!r}"
        for name in self.fields:
            if not self.output(f"tell_{name}", name):
                yield "fields", f"the FMU has no output tell_{name} or {name}; name one under `variables`"
        for name in self.records:
            if not self.output(name):
                yield "records", f"the FMU has no output {name}; name one under `variables`"

    def agent_mistakes(self, readings: Sequence[str], commands: Sequence[str]) -> Mistakes:
        if any(self.mistakes()):
            return
        held = [f"held_{name}" for name in commands if tuple(commands) == SETPOINTS]
        sums = [f"sum_{name}" for name in self.heard_fields]
        known = ["time", "tick", *SITE, *readings, *held, "neighbours", *sums]
        each = (*self.heard_fields, "heard", "age")
        for signal, one in self.inputs():
            if signal not in known and not ((slot := SLOT.fullmatch(signal)) and slot[2] in each):
                signals = [*known, *(f"n1_{name}" for name in each)]
                hint = f"{close}, perhaps" if (close := nearest(signal, signals)) else ", ".join(signals)
                remedy = f"give it a value under `settings`, or a signal under `variables`: {hint}"
                yield "file", f"nothing feeds the FMU's input {one.name}; {remedy}"
        wanted = [f"{name}_set" for name in commands]
        outputs = [(signal, one) for signal in wanted if (one := self.output(signal))]
        if tuple(commands) == SETPOINTS and not outputs:
            yield "file", f"the FMU has none of the outputs {', '.join(wanted)}; name one under `variables`"
        told = [("", self.output(f"tell_{name}", name)) for name in self.fields]
        used = [*self.inputs(), *outputs, *told, *(("", self.output(name)) for name in self.records)]
        for signal, one in used:
            units = _UNITS.get(signal.removeprefix("held_").removesuffix("_set"))
            unit = one.unit or getattr(one.declaredType, "unit", None)
            if not _takes(one, 0):
                yield "file", f"the FMU's {one.name} is not a single number, as a signal must be"
            elif units and unit and unit not in units:
                yield (
                    "file",
                    f"the FMU's {one.name} is in {unit}, and {signal} in {units[0]}; convert it there",
                )
        for signal, name in self.variables.items():
            if name not in {one.name for _, one in used}:
                yield f"variables.{signal}", f"{signal} is no signal that {name} can carry here; correct it"

    def change_mistakes(self, changes: Mapping[str, Any]) -> Iterator[str]:
        yield from super().change_mistakes(changes)
        for name, _ in leaves(changes.get("settings", {})):
            if (one := self.all_variables().get(name)) and one.variability == "fixed":
                yield f"the FMU's parameter {name} is fixed once it has started; export it as tunable"


class Fmu(ExternalLaw):
    Settings = FmuSettings


@lru_cache(16)
def _description(path: Path, version: int) -> Any:
    from fmpy import read_model_description

    return read_model_description(path)


def _takes(variable: Any, value: object) -> bool:
    if variable.dimensions or variable.type in ("Binary", "Clock"):
        return False
    if variable.type == "String":
        return isinstance(value, str)
    return isinstance(value, int | float if variable.type.startswith(("Real", "Float")) else int)
