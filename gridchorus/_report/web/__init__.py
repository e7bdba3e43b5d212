"""Assembles pages that are one file each and load nothing. Users' text enters through `tag` or as JSON."""

import base64
import hashlib
import html
import importlib.util
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from string import Template
from typing import Any

import msgspec

from gridchorus._report import diagram, style
from gridchorus._results.setup import Setup

HERE = Path(__file__).parent
_SHARED = ("dom.js", "charts.js", "layout.js", "labels.js", "drawing.js", "diagram.js")
_OTHER_AGENT = "#56616e"


class Html(str):
    """Markup. Any other string is text."""


def join(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else html.escape(part) for part in parts))


def tag(name: str, *children: str, kind: str = "") -> Html:
    """Returns an element whose class is `kind`."""
    opening = f'{name} class="{html.escape(kind)}"' if kind else name
    return Html(f"<{opening}>{join(children)}</{name}>")


def table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> Html:
    """Returns a table. The first `left` columns are text; the rest are figures, set flush right.

    An indented row belongs to the one above it.
    """

    def line(cell: str, row: Sequence[str]) -> Html:
        cells = (tag(cell, text, kind="figure" * (n >= left)) for n, text in enumerate(row))
        return tag("tr", *cells, kind="under" * any(text.startswith("  ") for text in row[:left]))

    whole = tag("table", tag("thead", line("th", header)), tag("tbody", *(line("td", row) for row in rows)))
    return Html(f'<div class="scroll" tabindex="0">{whole}</div>')


def fill(template: Path, **parts: str) -> Html:
    text = Template(template.read_text(encoding="utf-8"))
    return Html(text.substitute({key: join([part]) for key, part in parts.items()}))


def setup_data(setup: Setup) -> dict[str, Any]:
    """Returns what the scripts need to know of a scenario."""
    colours = style.former_colours(setup)
    formers = [
        {"name": name, "colour": colours[name], "agent": one.agent} for name, one in setup.formers.items()
    ]
    former_of, agents = {one.agent: name for name, one in setup.formers.items()}, []
    for name, agent in setup.all_agents.items():
        about, glyph, cig = f"law {agent.law}", "", setup.cigs.get(name)
        if cig:
            about = f"{cig.rating / 1e3:g} kVA, {about}"
            if cig.battery:
                about += f"\n{cig.battery.noun}: {diagram.settings(cig.battery)}"
                glyph = cig.battery.glyph
        else:
            about += f", on {agent.device[1]}" if agent.device else ", with no device"
        former, device = former_of.get(name), agent.device
        agents.append(
            {"name": name, "bus": setup.bus_of(name), "former": former, "cig": bool(cig), "about": about}
            | {"colour": colours[former] if former else _OTHER_AGENT, "glyph": glyph}
            | {"transitionOf": device[1] if device and agent.law == "transition" else None}
        )
    return {
        "name": setup.name,
        "duration": setup.duration,
        "period": setup.communication.period,
        "voltage": setup.grid.voltage,
        "band": setup.grid.bands.voltage,
        "formers": formers,
        "agents": agents,
        "groups": {
            id_: group.panel._asdict()
            | {
                "scale": group.scale,
                "key": group.key,
                "prefix": group.prefix,
                "members": list(group.colours.items()),
            }
            for id_, group in style.device_groups(setup).items()
        },
        "limits": style.limits(setup),
    }


def page(title: str, body: Html, own: Sequence[Path], data: dict[str, Any]) -> str:
    """Returns a whole page, whose `own` scripts find `data` as DATA."""
    data = data | {
        "panels": {key: panel._asdict() for key, panel in style.PANELS.items()},
        "waveformPanels": {key: panel._asdict() for key, panel in style.WAVEFORMS.items()},
        "named": style.NAMED,
    }
    ours = "\n".join(path.read_text(encoding="utf-8") for path in (*(HERE / n for n in _SHARED), *own))
    scripts = [_plotly(), ours]
    hashes = (base64.b64encode(hashlib.sha256(text.encode()).digest()).decode() for text in scripts)
    return fill(
        HERE / "page.html",
        title=title,
        allowed=" ".join(f"'sha256-{digest}'" for digest in hashes),
        style=Html((HERE / "style.css").read_text(encoding="utf-8")),
        body=body,
        data=Html(msgspec.json.encode(data).decode().replace("<", "\\u003c")),
        plotly=Html(scripts[0]),
        script=Html(scripts[1]),
    )


def replace_file(path: Path, content: bytes) -> None:
    """Replaces a file in one step, so that nobody is served half a page."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _plotly() -> str:
    """Returns plotly.js from the package's files, since its Python side is slow to import."""
    package = importlib.util.find_spec("plotly")
    if not (package and package.origin):
        raise FileNotFoundError("plotly is not installed; run: pip install plotly")
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
