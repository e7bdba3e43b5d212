"""`python -m gridchorus._deploy.precompile` compiles the usual devices into an image that is being built.

Any others, and a user's primary control, are compiled by the plant's container before its run begins.
"""

import msgspec

from gridchorus_plant.config import PlantConfig
from gridchorus_plant.plant import Plant

_INVERTER = {
    "bus": "a",
    "rating": 45e3,
    "filter": {"r": 0.1, "l": 1.35e-3, "c": 50e-6},
    "connector": {"r": 0.03, "l": 0.35e-3},
    "voltage_loop": {"kp": 0.05, "ki": 390, "feedforward": 0.75},
    "current_loop": {"kp": 10.5, "ki": 16e3},
}
_LINE = {"from_": "a", "to": "b", "r": 0.2, "x": 0.1}
_GRID = {
    "frequency": 50,
    "voltage": 400,
    "lines": {"line": _LINE, "breaker": _LINE | {"to": "c", "sync": {}}},
    "further": {
        "sources": {"source": {"bus": "c", "r": 0.01, "x": 0.02}},
        "diesels": {"diesel": {"bus": "b", "rating": 300e3}},
    },
    "loads": {"load": {"bus": "b", "r": 3, "x": 2}},
}

if __name__ == "__main__":
    units = {
        mode: {"inverter": _INVERTER, "primary": {"mode": mode, "droop": 0}}
        for mode in ("q_omega", "p_omega")
    }
    config = {"grid": _GRID, "units": units, "period": 0.025, "ticks": 1, "timeout": 1}
    Plant(msgspec.convert(config, PlantConfig))
