"""What `steady` and `modes` return, and how that shows itself at a prompt and in a notebook."""

import math
from dataclasses import dataclass, field
from html import escape

import numpy as np

from gridchorus_plant.solver.matrices import Array

Table = tuple[list[str], list[list[str]]]
"""A table is a header and rows."""
_ROWS, _LISTED = 30, 5


@dataclass(frozen=True)
class CigPoint:
    """One CIG or other grid former at rest, in Hz, line-to-line RMS volts, W and var, or zeros if it is off.

    A CIG's voltage is that of its filter capacitor. `loading` is apparent power over any rating.
    """

    f: float
    v: float
    p: float
    q: float
    loading: float


@dataclass(frozen=True, repr=False)
class SteadyState:
    """Where the grid would rest, stable or not, if nothing changed after that time."""

    _at: float
    cigs: dict[str, CigPoint]
    buses: dict[str, float]
    """Each bus has its line-to-line RMS volts here, and a dark one has zero."""
    notes: list[str] = field(default_factory=list)
    """The notes say what had to be assumed."""
    formers: dict[str, CigPoint] = field(default_factory=dict)
    """These are the devices that form the grid, other than CIGs."""

    def __repr__(self) -> str:
        return _as_text(f"Operating point at {self._at:g} s", point_table(self), self.notes)

    def _repr_html_(self) -> str:
        return _as_html(f"Operating point at {self._at:g} s", point_table(self), self.notes)


@dataclass(frozen=True)
class Mode:
    """An eigenvalue in 1/s, on or above the real axis, and its largest participation factors by state."""

    rate: complex
    states: dict[str, float]

    @property
    def frequency(self) -> float:
        """Returns the frequency in the dq frame, in Hz."""
        return self.rate.imag / math.tau

    @property
    def damping(self) -> float:
        """Returns the damping ratio."""
        return -self.rate.real / abs(self.rate) if self.rate else 0.0


@dataclass(frozen=True, repr=False, eq=False)
class Modes:
    """The closed loop, linearised about its operating point."""

    _at: float
    stable: bool | None
    """This is None if there is no verdict, and `notes` then says why."""
    eigenvalues: Array = field(default_factory=lambda: np.zeros(0, complex))
    """These are in 1/s, the slowest to decay first, without those that are neutral by construction."""
    states: list[str] = field(default_factory=list)
    matrix: Array = field(default_factory=lambda: np.zeros((0, 0)))
    """The loop is sampled: x(t + cycle) = matrix · x(t), for deviations x of `states` in SI units."""
    cycle: float = 0.0
    least_damped: list[Mode] = field(default_factory=list)
    """These are the five modes that decay most slowly and the five with the lowest damping ratio."""
    neutral: int = 0
    """This many modes were set aside."""
    notes: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return _as_text(verdict("The grid", self), mode_table(self), self.notes)

    def _repr_html_(self) -> str:
        return _as_html(verdict("The grid", self), mode_table(self), self.notes)


def least_damped(rates: Array) -> list[int]:
    """Returns the positions of the rates to list, given the slowest to decay first."""
    ringing = np.argsort(np.cos(np.angle(-rates)), kind="stable")[:_LISTED]
    return sorted({*range(min(_LISTED, len(rates))), *ringing.tolist()})


def verdict(subject: str, found: Modes) -> str:
    words = {True: "is stable", False: "is NOT stable", None: "gets no verdict"}
    return f"{subject} at {found._at:g} s {words[found.stable]}"


def point_table(point: SteadyState) -> Table:
    rows = [
        [
            name,
            f"{cig.f:.4f}" if cig.f else "off",
            f"{cig.v:.2f}",
            f"{cig.p / 1e3:z.3f}",
            f"{cig.q / 1e3:z.3f}",
            "no rating" if cig.p and not cig.loading else f"{100 * cig.loading:.1f}",
        ]
        for name, cig in (point.cigs | point.formers).items()
    ]
    return [
        "Source" if point.formers else "CIG",
        "f (Hz)",
        "V (V)",
        "P (kW)",
        "Q (kvar)",
        "Loading (%)",
    ], rows


def mode_table(found: Modes) -> Table:
    rows = [
        [
            str(number),
            ", ".join(f"{name} {share:.0%}" for name, share in list(mode.states.items())[:3]),
            f"{mode.rate.real:+.3g}",
            f"{mode.frequency:.3f}",
            f"{100 * mode.damping:.1f}",
        ]
        for number, mode in enumerate(found.least_damped, 1)
    ]
    return ["Mode", "Takes part most", "Growth (1/s)", "f (Hz)", "Damping (%)"], rows


def _as_text(title: str, table: Table, notes: list[str]) -> str:
    header, rows = table
    shown = [header, *rows[:_ROWS]] if rows else []
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    lines = ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in shown]
    return "\n".join([title, *lines, *_footer(rows, notes)])


def _as_html(title: str, table: Table, notes: list[str]) -> str:
    header, rows = table
    footer = "".join(f"<p>{escape(line)}</p>" for line in _footer(rows, notes))
    return f"<p><b>{escape(title)}</b></p>{html_table((header, rows[:_ROWS]))}{footer}"


def html_table(table: Table, side: str = "right") -> str:
    def line(cells: list[str], tag: str) -> str:
        marked = (f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>' for cell in cells)
        return f"<tr>{''.join(marked)}</tr>"

    header, rows = table
    return f"<table>{line(header, 'th')}{''.join(line(row, 'td') for row in rows)}</table>" if rows else ""


def _footer(rows: list[list[str]], notes: list[str]) -> list[str]:
    return [f"And {len(rows) - _ROWS} more."] * (len(rows) > _ROWS) + [f"Note: {note}." for note in notes]
