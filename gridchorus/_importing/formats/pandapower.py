"""Reads pandapower's JSON files and the networks that come with pandapower.

A file is parsed as plain JSON, because pandapower's own reader imports the modules that a file names.
"""

import inspect
import json
from typing import Any

from gridchorus._errors import InputError, import_extra
from gridchorus._importing.tables import OPTIONS, SAVE, Net, from_frames, repeated
from gridchorus_wire.mistakes import nearest, quote

_ELEMENTS = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "load", "asymmetric_load", "motor"),
    *("ward", "xward", "shunt", "sgen", "asymmetric_sgen", "gen", "storage"),
)


def is_json(content: bytes) -> bool:
    return content.lstrip().startswith(b"{")


def too_old(source: str, reader: str) -> InputError:
    return InputError(
        f"{source} is from before pandapower 2, which changed the units and signs; if you trust the file, "
        f"convert it with pandapower.to_json(pandapower.{reader}(OLD), NEW)"
    )


def from_json(source: str, content: bytes) -> Net:
    try:
        data = _parse(content, source)
        data = data.get("_object", data)
        data = _parse(data, source) if isinstance(data, str) else data
        if "bus" in data and str(_scalar(data.get("version"))).startswith(("0.", "1.")):
            raise too_old(source, "from_json")
        frames = {}
        for table, item in data.items():
            if isinstance(item, dict) and item.get("_class") == "DataFrame":
                frame = _parse(item["_object"], source)
                if item.get("orient") == "split":
                    frames[table] = frame
                elif _has_rows(frame, item.get("orient")):
                    frames[table] = None
            elif table in _ELEMENTS or (table == "profiles" and item):
                frames[table] = None
        if options := data.get(OPTIONS):
            values = list(map(_scalar, options.values()))
            frames[OPTIONS] = {"columns": list(options), "index": [0], "data": [values]}
        frequency = _scalar(data.get("f_hz"))
    except json.JSONDecodeError as error:
        cause = f"{error.msg.removesuffix(' at').lower()} at line {error.lineno}, column {error.colno}"
        remedy = f"{SAVE}, or name an .xlsx, .m or .mat file"
        raise InputError(f"{source} is not a pandapower network in JSON ({cause}); {remedy}") from None
    except UnicodeDecodeError:
        raise InputError(f"{source} is not text in UTF-8, as JSON must be; {SAVE}") from None
    except (ValueError, AttributeError, KeyError, TypeError, RecursionError):
        raise InputError(f"{source} is not a pandapower network in JSON; {SAVE}") from None
    return from_frames(source, frequency, frames)


def from_function(name: str) -> Net:
    networks = import_extra("pandapower.networks", "pandapower")
    makers = {
        key: item
        for key, item in vars(networks).items()
        if inspect.isfunction(item) and item.__module__.startswith("pandapower.networks")
    }
    if name not in makers:
        close = nearest(name, makers)
        remedy = f"did you mean {close!r}?" if close else "name one, like case33bw, or a file"
        raise InputError(f"{quote(name)} is neither a file nor a network of pandapower.networks; {remedy}")
    try:
        text = import_extra("pandapower", "pandapower").to_json(makers[name]())
    except Exception as error:
        raise InputError(f"pandapower.networks.{name}() gave no network ({error}); {SAVE}") from None
    return from_json(name, text.encode())


def _parse(text: str | bytes, source: str) -> Any:
    def mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if twice := repeated(key for key, _ in pairs):
            raise InputError(f"{source} has the key {quote(str(twice[0]))} twice in one object; {SAVE}")
        return dict(pairs)

    return json.loads(text, object_pairs_hook=mapping)


def _scalar(item: Any) -> Any:
    """Unwraps a numpy number or truth value, which pandapower may store as text."""
    value = item.get("_object", item) if isinstance(item, dict) else item
    if isinstance(item, dict) and item.get("_module") == "numpy" and isinstance(value, str):
        return value == "true" if value in ("true", "false") else float(value)
    return value


def _has_rows(frame: Any, orient: str | None) -> bool:
    if orient == "table":
        return bool(frame["data"])
    return any(frame.values() if isinstance(frame, dict) else frame)
