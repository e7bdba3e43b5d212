"""A scenario's `profiles`: columns of CSV files, each played into one setting."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Literal

from gridchorus._scenario import limits, scalars
from gridchorus._scenario.csv_files.format import CsvFormat
from gridchorus._scenario.csv_files.series import Column, read_column
from gridchorus._scenario.csv_files.table import CsvFile
from gridchorus._scenario.shapes import DERIVED, settings_of
from gridchorus_plant.devices.base import SECTIONS
from gridchorus_plant.state import Key
from gridchorus_wire.communication import Edge, Faults, LinkProfile
from gridchorus_wire.series import Series
from gridchorus_wire.units import Quantity

_PARSED: dict[bytes, tuple[bytes, dict[str, Column]]] = {}
"""Holds the columns read so far, by their file's content, so that a sweep parses each only once."""
_SHOWN_IN = {
    "p": ("kW", 1e-3),
    "q": ("kvar", 1e-3),
    "loss": ("%", 100),
    "voltage": ("V", 1),
    "frequency": ("Hz", 1),
}


@dataclass(frozen=True, kw_only=True)
class Profile(CsvFormat):
    scale: str | None = None
    """This multiplies the values. It is a bare factor, or for a shape the value that 1 stands for."""
    between: Literal["hold", "linear"] = "hold"
    """This is what the value does between two rows."""
    key: Literal["delay", "jitter", "loss", "p", "q", "voltage", "frequency"]
    load: str | None = None
    generator: str | None = None
    source: str | None = None
    link: Edge | None = None
    """A profile that names no link and no device plays on every link."""
    one_way: bool = False

    content: bytes = field(default=b"", repr=False, metadata=DERIVED)
    series: Series = field(default=Series((), ()), repr=False, compare=False, metadata=DERIVED)
    gaps: int = field(default=0, metadata=DERIVED)
    method: str = field(default="", compare=False, metadata=DERIVED)
    notes: tuple[str, ...] = field(default=(), compare=False, metadata=DERIVED)

    @property
    def device(self) -> Key | None:
        named = (("loads", self.load), ("generators", self.generator), ("sources", self.source))
        return next(((section, name) for section, name in named if name is not None), None)

    def loaded(self, folder: Path, opened: Callable[[bytes], CsvFile] = CsvFile) -> "Profile":
        """Returns the profile with its file read. Profiles can share `opened` files. Raises ValueError."""
        file = folder / self.file
        try:
            if not file.is_file():
                raise ValueError(f"there is no file {file}; a profile's file is relative to the scenario")
            if file.stat().st_size > limits.PROFILE_BYTES:
                raise ValueError(
                    f"{file.name} is larger than {limits.PROFILE_BYTES // 10**6} MB; thin it out"
                )
            content = file.read_bytes()
        except OSError as error:
            raise ValueError(f"cannot read {file}: {error.strerror}") from None
        kind: type = SECTIONS[self.device[0]] if self.device else Faults
        settings = settings_of(kind)
        if self.key not in settings:
            raise ValueError(
                "delay, jitter and loss are a link's, p and q need `load` or `generator`, "
                "and voltage and frequency need `source`"
            )
        quantity = settings[self.key].shape.quantity
        assert quantity
        as_shape = bool(self.scale) and not re.fullmatch(scalars.NUMBER, str(self.scale).strip())
        stored = all((folder / name).is_file() for name in ("scenario.yaml", "summary.json"))
        try:
            content, column = self._column(content, opened, quantity, as_shape, stored)
            values = self._scaled(column.values, quantity) if self.scale else column.values
        except ValueError as error:
            raise ValueError(f"{file.name}: {error}") from None
        series = Series(column.times, values, self.between == "linear")
        notes = column.notes + (() if self.scale else column.unscaled_notes)
        read = replace(self, file=str(file), content=content, series=series)
        return replace(read, gaps=column.gaps, method=column.method, notes=notes)

    def _column(
        self,
        content: bytes,
        opened: Callable[[bytes], CsvFile],
        quantity: Quantity,
        as_shape: bool,
        stored: bool,
    ) -> tuple[bytes, Column]:
        """Returns the column, and the one copy of the file's content that all its profiles share."""
        if content not in _PARSED and sum(map(len, list(_PARSED))) > 2 * limits.PROFILE_BYTES:
            _PARSED.clear()
        content, columns = _PARSED.setdefault(content, (content, {}))
        if self.scale:  # the range applies to the scaled values
            quantity = Quantity(quantity.unit, minimum=-math.inf)
        form = [getattr(self, one.name) for one in fields(CsvFormat) if one.name != "file"]
        if (key := repr((form, quantity, as_shape, stored))) not in columns:
            columns[key] = read_column(opened(content), self, quantity, as_shape=as_shape, stored=stored)
        return content, columns[key]

    def _scaled(self, values: tuple[float, ...], quantity: Quantity) -> tuple[float, ...]:
        try:
            factor = scalars.number(str(self.scale), Quantity(quantity.unit, minimum=-math.inf))
            scaled = tuple(value * factor for value in values)
            for extreme in (min(scaled), max(scaled)):
                scalars.number(repr(extreme), quantity)
        except ValueError as error:
            raise ValueError(f"with scale: {self.scale}, {error}") from None
        return scaled

    def preview(self) -> str:
        """Returns lines that say how the file was read, and show its first rows as they will be played."""
        unit, factor = _SHOWN_IN.get(self.key, ("ms", 1e3))
        rows = zip(self.series.times[:4], self.series.values, strict=False)
        title = f"Column {self.column!r} of {Path(self.file).name}, with {self.method}, begins:"
        return "\n".join(
            [title, *(f"  {time:>10.10g} s {value * factor:>10g} {unit}" for time, value in rows)]
        )

    def describe(self) -> str:
        times, values = self.series.times, self.series.values
        span = f"from {times[0]:g} to {times[-1]:g} s, of {min(values):g} to {max(values):g}"
        return f"{self.key}: {len(values):,} values {span} in SI units"

    def on_links(self) -> LinkProfile:
        return LinkProfile(self.link, self.one_way, self.key, self.series)
