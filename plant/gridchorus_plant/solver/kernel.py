"""One step of the integration. It knows no device: `compilation` makes a copy of `run_phase` for each kind.

The method is the two-stage implicit-explicit Runge-Kutta scheme ARS(2,2,2) (Ascher, Ruuth and Spiteri
1997): second order and L-stable. A device's circuit is linear and stiff, and is implicit. Its dynamics are
slow and nonlinear, and are explicit. In an implicit stage every device is an admittance beside a current
source, so KCL is one sparse solve with a constant matrix.
"""

import math
from typing import Any

import numpy as np
from numba import carray, types

from gridchorus_plant.solver.intrinsics import add_product, call_phase
from gridchorus_plant.solver.matrices import Array

GAMMA = 1 - math.sqrt(0.5)
_DELTA = 1 - 1 / (2 * GAMMA)
_LIMIT_PASSES = 20
_NEAR = 0.005
"""Within this many radians, the series for the rotor is off by less than a double's last digit."""
_FIRST, _SECOND, _AGAIN, _FINISH, _REFINE, _METER = range(6)

GROUP = np.dtype([(name, np.int64) for name in ("function", "start", "coefficients", "count", "metered")])
"""A group is the devices of one layout: the address of their `run_phase`, and where their records are."""
FACTOR = np.dtype([("row", np.int64), ("column", np.int64), ("value", np.complex128)])
"""A factor is one entry of L in Y = L D Lᵀ, in elimination order."""
PHASE_SIGNATURE = types.int64(
    types.voidptr, types.voidptr, types.int64, types.CPointer(types.complex128), types.int64, types.float64
)

# What `compilation` fills in for each layout.
RECORD: Any = None
COEFFICIENTS: Any = None
STATES = TERMINALS = SLOW = 0
OWN_FRAME = False


def equations(u: Any) -> None: ...


def meter(u: Any) -> None: ...


def limit(u: Any) -> bool:
    return False


def refine(u: Any) -> bool:
    return False


def run_phase(address: Any, coefficients: Any, count: int, nodes: Any, phase: int, h: float) -> int:
    """Runs one phase of a step for all devices of one layout. Returns nonzero if a limit asks for another."""
    devices, stages, again = carray(address, count, RECORD), carray(coefficients, count, COEFFICIENTS), False
    for n in range(count):
        u = devices[n]
        if phase == _METER:
            equations(u)
            meter(u)
        elif phase >= _FINISH:
            _finish_stage(u, stages[n], nodes)
            again |= limit(u)
            if phase == _REFINE:
                again |= refine(u)
        else:
            if phase != _AGAIN:
                _begin_stage(u, phase == _SECOND, h)
            _inject(u, stages[n], nodes)
    return again


def _begin_stage(u: Any, second: bool, h: float) -> None:
    """Moves the slow states to the stage's time, and sets the known part of each state of the circuit."""
    if second:
        equations(u)
        for k in range(SLOW):
            u._slow[k] = u._slow_start[k] + h * _DELTA * u._first_rates[k] + h * (1 - _DELTA) * u._rates[k]
        for k in range(STATES):
            u._known[k] += (1 - GAMMA) / GAMMA * (u._fast[k] - u._known[k])
    else:  # the meters were read last, so the rates are fresh
        for k in range(SLOW):
            u._slow_start[k], u._first_rates[k] = u._slow[k], u._rates[k]
            u._slow[k] += h * GAMMA * u._rates[k]
        for k in range(STATES):
            u._known[k] = u._fast[k]
    if OWN_FRAME:
        _turn_frame(u)
    equations(u)


def _turn_frame(u: Any) -> None:
    """Sets the rotor e^{j angle}. Near the angle at which it was last worked out, a short series is exact."""
    x = u.angle - u._anchor_angle
    if not abs(x) < _NEAR or u._anchor == 0:
        x, u._anchor_angle, u._anchor = 0.0, u.angle, complex(math.cos(u.angle), math.sin(u.angle))
    s = x * x
    u._rotor = u._anchor * complex(1 + s * (s * (1 / 24) - 0.5), x + x * s * (s * (1 / 120) - 1 / 6))


def _inject(u: Any, stage: Any, nodes: Any) -> None:
    """Adds the currents that the device would feed into shorted buses, in the common frame."""
    for k in range(STATES + TERMINALS):
        u._shorted[k] = 0
    add_product(u._shorted, u._known, stage.by_known)
    for t in range(TERMINALS):
        nodes[u._buses[t]] -= u._drawn[t] * u._rotor if OWN_FRAME else u._drawn[t]


def _finish_stage(u: Any, stage: Any, nodes: Any) -> None:
    """Adds to each state its response to the bus voltages."""
    for t in range(TERMINALS):
        u._voltages[t] = nodes[u._buses[t]] * u._rotor.conjugate() if OWN_FRAME else nodes[u._buses[t]]
    add_product(u._fast, u._voltages, stage.by_voltage)


def read_meters(memory: Array, groups: Array, nodes: Array) -> None:
    """Brings the devices' meters and rates up to date with their states."""
    _run(memory, groups, memory, nodes, _METER, 0.0)


def solve_stage(
    memory: Array,
    groups: Array,
    coefficients: Array,
    factors: Array,
    pivots: Array,
    nodes: Array,
    stage: int,
    h: float,
    refined: bool,
) -> bool:
    """Solves stage 0 or 1 of a step of `h` seconds, and says whether its iteration converged."""
    # One pass, unless a limit acts or an input is refined.
    for attempt in range(_LIMIT_PASSES):
        for n in range(len(nodes)):
            nodes[n] = 0
        _run(memory, groups, coefficients, nodes, _AGAIN if attempt else _FIRST + stage, h)
        _solve(factors, pivots, nodes)
        if not _run(memory, groups, coefficients, nodes, _REFINE if refined else _FINISH, h):
            return True
    return False


def _run(memory: Array, groups: Array, coefficients: Array, nodes: Array, phase: int, h: float) -> int:
    again = 0
    for n in range(len(groups)):
        group = groups[n]
        if phase == _METER and not group.metered:
            continue
        records = np.int64(memory.ctypes.data) + 8 * group.start
        own = np.int64(coefficients.ctypes.data) + 16 * group.coefficients
        again |= call_phase(group.function, records, own, group.count, np.int64(nodes.ctypes.data), phase, h)
    return again


def _solve(factors: Array, pivots: Array, x: Array) -> None:
    """Turns injected currents into node voltages, in place. `pivots` is 1/D."""
    for k in range(len(factors)):
        x[factors[k].row] -= factors[k].value * x[factors[k].column]
    for k in range(len(pivots)):
        x[k] *= pivots[k]
    for k in range(len(factors) - 1, -1, -1):
        x[factors[k].column] -= factors[k].value * x[factors[k].row]
