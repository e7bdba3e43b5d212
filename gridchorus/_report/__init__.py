"""Pictures of runs: pages to explore, and figures to print."""

from pathlib import Path
from typing import TYPE_CHECKING

from gridchorus._report.pages import report_page
from gridchorus._report.view import read_view
from gridchorus._report.web import replace_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def write_report(folder: Path) -> None:
    replace_file(folder / "report.html", report_page(read_view(folder)).encode())


def figure(folder: Path) -> "Figure":
    from gridchorus._report.figures import run_figure  # every run ends in a report, and matplotlib is slow

    return run_figure(read_view(folder))
