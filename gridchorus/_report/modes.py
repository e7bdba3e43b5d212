"""Draws and writes the modes of one operating point, or those of each value of a key."""

import csv
import math
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, SymmetricalLogLocator

from gridchorus._analysis import Modes
from gridchorus._report.figures import render

_DAMPING = 0.05
_SLOWEST = 60
"""A root locus shows so many eigenvalues of each value."""


def write_modes(key: str | None, each: Mapping[str, Modes], folder: Path) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    rows = [
        [*[value] * bool(key), s.real, s.imag, abs(s.imag) / math.tau, -s.real / abs(s) if s else 0.0]
        for value, found in each.items()
        for s in found.eigenvalues.tolist()
    ]
    header = [*[key] * bool(key), "growth_per_s", "rad_per_s", "f_hz", "damping"]
    files = [_write(folder / "eigenvalues.csv", [header, *rows])]
    if key:
        (folder / "matrix.csv").unlink(missing_ok=True)  # it would be taken for this study's
    else:
        (found,) = each.values()
        named = ([name, *row.tolist()] for name, row in zip(found.states, found.matrix, strict=True))
        files.append(_write(folder / "matrix.csv", [[f"after {found.cycle:.9g} s", *found.states], *named]))
    return files


def plot_modes(key: str | None, each: Mapping[str, Modes], title: str, path: Path) -> None:
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    spectra = [found.eigenvalues[: _SLOWEST if key else None] for found in each.values()]
    rates = np.concatenate(spectra)
    x, y = rates.real, abs(rates.imag) / math.tau
    _draw_plane(axes, 1.5 * x.min(initial=-1), 2 * x.max(initial=0.25), 2 * y.max(initial=1))
    if key:
        order = np.repeat(np.arange(len(each)), list(map(len, spectra)))
        dots = axes.scatter(x, y, s=12, c=order, vmin=0, vmax=max(len(each) - 1, 1), zorder=3)
        ticks = np.unique(np.linspace(0, len(each) - 1, 8).round().astype(int)).tolist()
        bar = figure.colorbar(dots)
        bar.set_ticks(ticks, labels=[list(each)[n] for n in ticks], parse_math=False)
        bar.set_label(key, parse_math=False)
    else:
        for name, colour, these in (("decays", "tab:blue", x < 0), ("grows", "tab:red", x >= 0)):
            if these.any():
                axes.plot(x[these], y[these], "x", color=colour, label=name)
        for number, mode in enumerate(each[""].least_damped, 1):
            place, offset = (mode.rate.real, mode.frequency), (0, 6 if number % 2 else -13)
            axes.annotate(str(number), place, xytext=offset, textcoords="offset points", ha="center", size=9)
    axes.set_title(title, parse_math=False, loc="left")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    path.write_bytes(render(figure, path.suffix[1:].lower(), dpi=150))


def _draw_plane(axes: Axes, left: float, right: float, top: float) -> None:
    # Rates and frequencies span decades, and both include zero.
    axes.set_xscale("symlog", linthresh=1)
    axes.set_yscale("symlog", linthresh=1)
    axes.axvspan(0, right, color="tab:red", alpha=0.07, linewidth=0)
    axes.axvline(0, color="0.3", linewidth=0.8)
    frequencies = top * np.linspace(0, 1, 400) ** 6
    slope = -math.tau * _DAMPING / math.sqrt(1 - _DAMPING**2)
    axes.plot(slope * frequencies, frequencies, "--", color="0.6", label="5 % damping")
    axes.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=1, subs=(1, 2, 5)))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−")))
    axes.set(xlim=(left, right), ylim=(-0.25, top), xlabel="Growth rate (1/s)", ylabel="Frequency (Hz)")
    axes.grid(color="0.92")


def _write(path: Path, rows: Iterable[Iterable[object]]) -> Path:
    with path.open("w", encoding="utf-8", newline="") as stream:
        csv.writer(stream, lineterminator="\n").writerows(rows)
    return path
