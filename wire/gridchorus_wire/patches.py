"""Changes to nested settings, as plain data."""

from collections.abc import Iterator, Mapping
from typing import Any


def patched(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the settings with the changes laid over them, mapping by mapping."""
    merged = dict(settings)
    for key, new in changes.items():
        name = f"{key}_" if f"{key}_" in settings else key  # a file writes the field `from_` as `from`
        old = settings.get(name)
        merged[name] = patched(old, new) if isinstance(old, dict) and isinstance(new, dict) else new
    return merged


def leaves(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yields each value that is not a mapping, with its dotted key."""
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
