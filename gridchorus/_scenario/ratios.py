"""Notices a ratio that was written as a bare number, but was probably meant as a percentage."""

import re
from dataclasses import MISSING

from gridchorus._scenario.scalars import NUMBER
from gridchorus._scenario.shapes import Setting
from gridchorus._scenario.tree import Node
from gridchorus_wire.notes import Note

_UNUSUAL = 3
"""A ratio is suspect beyond this many times its usual size."""


def usual_size(setting: Setting) -> float | None:
    """Returns about how large a setting that is a ratio usually is, or None if it is no ratio."""
    quantity, default = setting.shape.quantity, setting.field.default
    if not quantity or quantity.unit != "%":
        return None
    if default is MISSING and quantity.maximum <= 1:
        return 0.0
    return default if isinstance(default, float) and default else 1.0


def percentage_note(node: Node, usual: float) -> list[Note]:
    """Returns a note if the ratio in `node` has no unit, is 100 % or more, and is far above `usual`."""
    text = node.value.strip() if isinstance(node.value, str) else ""
    if not re.fullmatch(NUMBER, text) or abs(value := float(text)) < 1 or abs(value) <= _UNUSUAL * usual:
        return []
    meant = f"write {value:g} % if that is meant, or else {value * 100:g} %"
    text = node.place.say(f"a bare number is a ratio, so {value:g} means {value * 100:g} %; {meant}")
    return [Note(f"bare ratio at {node.place.key}", text)]
