"""Defines what the dashboard is given as the `config` of its configuration."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, kw_only=True)
class DashboardJob:
    folder: str
    """This run folder already holds setup.json. The dashboard only reads it."""
    host: str = "127.0.0.1"
    """Whichever interface it listens on, it answers only requests to a loopback name."""
    port: int


def folder_text(folder: Path) -> str:
    """Returns the name that a dashboard gives its run. The path need not be UTF-8."""
    return str(folder).encode(errors="backslashreplace").decode()
