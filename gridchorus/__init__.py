"""Co-simulation of inverter microgrids.

The names in `__all__`, here and in `gridchorus_agents`, are the whole Python interface.
"""

from typing import TYPE_CHECKING, Any

from gridchorus._errors import InputError

if TYPE_CHECKING:
    from gridchorus._api import Run, Scenario, benchmark

__all__ = ["InputError", "Run", "Scenario", "benchmark"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that the command line starts without numpy.
    if name in __all__:
        from gridchorus import _api

        return getattr(_api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
