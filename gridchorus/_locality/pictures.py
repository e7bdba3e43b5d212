"""The pictures of the locality page, as SVG that needs no script."""

import math
from collections.abc import Mapping, Sequence
from html import escape

from gridchorus._locality import Arrival, Spread
from gridchorus._report.web import Html, join

_INK, _QUIET, _GOOD, _BAD, _SHADE = "#1c2530", "#56616e", "#00684c", "#b03a00", "#e3e7ec"
_ROWS = 12
"""With more agents than this, a picture of a spread shows only the soonest at each distance."""


def _shape(name: str, *children: str, **attributes: object) -> Html:
    written = "".join(
        f' {key.replace("_", "-")}="{escape(f"{value:.1f}" if isinstance(value, float) else str(value))}"'
        for key, value in attributes.items()
    )
    return Html(f"<{name}{written}>{join(children)}</{name}>")


def _svg(title: str, width: float, height: float, shapes: Sequence[Html]) -> Html:
    style = f"width: {width:.0f}px; max-width: 100%; font: 12px system-ui, sans-serif; background: #fff"
    box = f"0 0 {width:.0f} {height:.0f}"
    return _shape("svg", *shapes, viewBox=box, role="img", aria_label=title, fill=_INK, style=style)


def _name(name: str, x: float, y: float, anchor: str) -> Html:
    short = name if len(name) <= 12 else f"{name[:5]}…{name[-6:]}"
    return _shape("text", short, _shape("title", name), x=x, y=y + 4, text_anchor=anchor)


def graph_picture(names: Sequence[str], heard: Mapping[tuple[str, str], int]) -> Html:
    """Draws the agents on a circle, with an arrow from each sender to each receiver."""
    radius = max(110.0, 5.0 * len(names))
    middle = complex(radius + 100, radius + 36)
    angles = {name: 2 * math.pi * (n / len(names) - 3 / 8) for n, name in enumerate(names)}
    outward = {name: complex(math.cos(angle), math.sin(angle)) for name, angle in angles.items()}
    places, shapes = {name: middle + radius * way for name, way in outward.items()}, []
    for (sender, receiver), count in heard.items():
        way = (places[receiver] - places[sender]) / abs(places[receiver] - places[sender])
        start, tip = places[sender] + way * (10 + 3j), places[receiver] + way * (-10 + 3j)
        points = (start, tip, tip + way * (-9 + 5j))
        shapes.append(
            _shape(
                "polyline",
                _shape("title", f"{receiver} heard {sender}: {count:,} messages"),
                points=" ".join(f"{point.real:.1f},{point.imag:.1f}" for point in points),
                fill="none",
                stroke=_GOOD if count else _QUIET,
                stroke_width=1.5,
                stroke_dasharray="none" if count else "2 4",
            )
        )
    for name, place in places.items():
        label = place + 16 * outward[name]
        shapes.append(_shape("circle", cx=place.real, cy=place.imag, r=6))
        shapes.append(_name(name, label.real, label.imag, "start" if outward[name].real > 0 else "end"))
    return _svg("Who heard whom", 2 * middle.real, 2 * middle.imag, shapes)


def spread_picture(spread: Spread) -> Html:
    """Draws a row for each agent, with the rounds before messages could reach it and its first reaction."""
    rows = sorted(spread.arrivals, key=lambda one: (_rank(one.hops), not one.too_soon, _rank(one.observed)))
    if len(rows) > _ROWS:
        rows = [one for n, one in enumerate(rows) if n == 0 or one.hops != rows[n - 1].hops]
    last = max(4, *(round_ + 1 for one in rows for round_ in (one.earliest, one.observed) if round_))
    left, width, pitch = 150, 210, 24
    bottom = pitch * len(rows) + 4

    def x(round_: float) -> float:
        return left + width * (round_ - 0.5) / last

    shapes = []
    for n, one in enumerate(rows):
        y, colour = pitch * (n + 0.5) + 2, _BAD if one.too_soon else _GOOD
        barred = x(one.earliest - 0.5) - left if one.earliest else width
        shapes += [
            _name(one.agent, 0, y, "start"),
            _shape("text", _distance(one.hops), x=left - 8, y=y + 4, text_anchor="end", fill=_QUIET),
            _shape("rect", x=left, y=y - 9, width=width, height=18, fill="none", stroke=_SHADE),
            _shape("rect", x=left, y=y - 9, width=barred, height=18, fill=_SHADE),
            _shape("text", _outcome(one), x=left + width + 8, y=y + 4, fill=_BAD if one.too_soon else _QUIET),
        ]
        if one.observed:
            shapes.append(_shape("circle", cx=x(one.observed), cy=y, r=5, fill=colour))
    for round_ in range(1, last + 1, math.ceil(last / 7)):
        shapes.append(
            _shape("text", str(round_), x=x(round_), y=bottom + 12, text_anchor="middle", fill=_QUIET)
        )
    shapes.append(_shape("text", "Round", x=left - 8, y=bottom + 12, text_anchor="end", fill=_QUIET))
    return _svg(f"The spread from {', '.join(spread.sources)}", 520, bottom + 18, shapes)


def _rank(number: int | None) -> float:
    return math.inf if number is None else number


def _distance(hops: int | None) -> str:
    return "cut off" if hops is None else "disturbed" if hops == 0 else f"{hops} hop{'s' * (hops > 1)}"


def _outcome(one: Arrival) -> str:
    if one.observed is None:
        return "no reaction"
    if one.too_soon:
        return f"round {one.observed}: too soon" if one.earliest else f"round {one.observed}: no way there"
    return f"round {one.observed}, earliest {one.earliest}"
