"""The compiled integrator: the paper's sections II and III-A and C, for one tick.

A dq vector is one complex number, so the paper's K x is −j x and T_i is a product with e^{jδ}.

The method is the two-stage implicit-explicit Runge-Kutta scheme ARS(2,2,2) (Ascher, Ruuth and Spiteri
1997): second order and L-stable. Filters, inner loops, lines and loads are linear and stiff, and are
implicit. Angles and the primary control are slow and nonlinear, and are explicit. In an implicit stage
every branch is an admittance beside a current source, so KCL is one sparse solve with a constant matrix.

Record layouts live in this file because numba's cache notices changes to this file only.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

GAMMA = 1 - math.sqrt(0.5)
_DELTA = 1 - 1 / (2 * GAMMA)
_ANTI_WINDUP = 1e-3
"""Seconds in which the voltage loop's integrator unwinds what the current limit clips."""
_LIMIT_PASSES = 20

Q_OMEGA, P_OMEGA, OPEN_LOOP = 0, 1, 2


def _layout(integers: str, reals: str, vectors: str) -> np.dtype[Any]:
    kinds = ((integers, np.int64), (reals, np.float64), (vectors, np.complex128))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


INVERTER = _layout(
    "bus mode",
    # Parameters; setpoints; slow states, their values at the step's start, and their first rates.
    "lf cf lc feedforward kiv kic i_max droop voltage_droop cutoff kp ki epsilon "
    "omega_set v_set p_set q_set "
    "delta z p_filtered q_filtered delta0 z0 p0 q0 delta1 z1 p1 q1 "
    "omega v_ref kv kc d alpha",
    # Fast states; the same at the step's start; the same as a stage's known part; stage coefficients.
    "i v io phi gamma i0 v0 io0 phi0 gamma0 i_ v_ io_ phi_ gamma_ "
    "beta zv zo y rotor source i_free v_free ref_free clipped",
)
BRANCH = _layout("a b", "", "y memory i i0 i_")
"""An RL branch from node a to node b. A load's b is the ground node, which is the last."""
FACTOR = _layout("row column", "", "value")
"""One entry of L in Y = L D Lᵀ, in elimination order."""

F = TypeVar("F", bound=Callable[..., Any])
cached = True
# These let LLVM drop the zero terms of a real times a complex number, a third of the arithmetic.
_OPTIONS = {"error_model": "numpy", "fastmath": {"nnan", "nsz"}}


def _compiled(function: F) -> F:
    global cached
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        cached = False
        return cast(F, numba.njit(**_OPTIONS)(function))


def _inlined(function: F) -> F:
    return cast(F, numba.njit(inline="always", **_OPTIONS)(function))


def set_coefficients(u: Array, hardware: dict[str, Array], omega: float, step: float) -> None:
    """Eliminates each inverter's stage equations down to i = i_free + α io + β v and v = v_free − zo io."""
    a = GAMMA * step
    u["kv"] = hardware["kpv"] + a * u["kiv"]
    u["kc"] = hardware["kpc"] + a * u["kic"]
    u["d"] = 1 / (u["lf"] / a + hardware["rf"] + u["kc"])
    u["alpha"] = u["d"] * u["kc"] * u["feedforward"]
    u["beta"] = u["d"] * (u["kc"] * (1j * omega * u["cf"] - u["kv"]) - 1)
    u["zv"] = 1 / (u["cf"] / a + 1j * omega * u["cf"] - u["beta"])
    u["zo"] = u["zv"] * (1 - u["alpha"])
    u["y"] = hardware["closed"] / (u["lc"] / a + hardware["rc"] + 1j * omega * u["lc"] + u["zo"])


@_inlined
def _power_error(u: Any) -> float:
    """v_set − v_d, written so that a CIG whose current starts negative does not build up in antiphase."""
    return (u.p_set - u.v.real * u.io.real) / (abs(u.io.real) + u.epsilon)  # type: ignore[no-any-return]


@_inlined
def _primary(u: Any) -> None:
    """The frame's speed ω and the voltage reference v_d*."""
    if u.mode == Q_OMEGA:
        u.omega = u.omega_set + u.droop * ((u.v * u.io.conjugate()).imag - u.q_set)
        u.v_ref = u.z + u.kp * _power_error(u)
    elif u.mode == P_OMEGA:
        u.omega = u.omega_set - u.droop * (u.p_filtered - u.p_set)
        u.v_ref = u.v_set - u.voltage_droop * (u.q_filtered - u.q_set)
    else:
        u.omega = u.omega_set
        u.v_ref = u.v_set


@_inlined
def _begin_stage(u: Any, second: bool, omega: float, h: float) -> None:
    """Moves the slow states to the stage's time, and sets the known part of each fast state."""
    _primary(u)
    power = u.v * u.io.conjugate()
    d_delta = u.omega - omega
    d_z = u.ki * _power_error(u) if u.mode == Q_OMEGA else 0.0
    if u.clipped != 0 and d_z > 0:
        d_z = 0.0
    d_p = u.cutoff * (power.real - u.p_filtered)
    d_q = u.cutoff * (power.imag - u.q_filtered)
    if second:
        old, new, lead = h * _DELTA, h * (1 - _DELTA), (1 - GAMMA) / GAMMA
    else:
        old, new, lead = 0.0, h * GAMMA, 0.0
        u.delta0, u.z0, u.p0, u.q0 = u.delta, u.z, u.p_filtered, u.q_filtered
        u.delta1, u.z1, u.p1, u.q1 = d_delta, d_z, d_p, d_q
        u.i0, u.v0, u.io0, u.phi0, u.gamma0 = u.i, u.v, u.io, u.phi, u.gamma
    u.delta = u.delta0 + old * u.delta1 + new * d_delta
    u.z = u.z0 + old * u.z1 + new * d_z
    u.p_filtered = u.p0 + old * u.p1 + new * d_p
    u.q_filtered = u.q0 + old * u.q1 + new * d_q
    u.rotor = complex(math.cos(u.delta), math.sin(u.delta))
    _primary(u)
    # The matrices hold ω_s, so the frame's slip ω − ω_s enters here, as a small known term.
    slip = complex(0.0, GAMMA * h * (u.omega - omega))
    u.i_ = u.i0 + lead * (u.i - u.i0)
    u.v_ = u.v0 + lead * (u.v - u.v0) - slip * u.v
    u.io_ = u.io0 + lead * (u.io - u.io0) - slip * u.io
    u.phi_ = u.phi0 + lead * (u.phi - u.phi0)
    u.gamma_ = u.gamma0 + lead * (u.gamma - u.gamma0)
    u.ref_free = u.kv * u.v_ref + u.phi_ + complex(0.0, (u.omega - omega) * u.cf) * u.v


@_inlined
def _norton(u: Any, a: float, per_a: float) -> complex:
    """The current that the inverter would feed into a shorted bus, in the common frame."""
    ref = u.ref_free + (1 + a * (1 / _ANTI_WINDUP)) * u.clipped
    u.i_free = u.d * (u.lf * per_a * u.i_ + u.gamma_ + u.kc * ref)
    u.v_free = u.zv * (u.cf * per_a * u.v_ + u.i_free)
    u.source = u.y * (u.lc * per_a * u.io_ + u.v_free)
    return u.source * u.rotor  # type: ignore[no-any-return]


@_inlined
def _end_stage(u: Any, v_bus: complex, omega: float, a: float) -> bool:
    """The fast states, given the bus voltage. True if the current limit needs another pass."""
    u.io = u.source - u.y * (v_bus * u.rotor.conjugate())
    u.v = u.v_free - u.zo * u.io
    u.i = u.i_free + u.alpha * u.io + u.beta * u.v
    unwound = a * (1 / _ANTI_WINDUP) * u.clipped
    wanted = u.ref_free + unwound + u.feedforward * u.io + complex(-u.kv, omega * u.cf) * u.v
    u.phi = u.phi_ + a * u.kiv * (u.v_ref - u.v) + unwound
    u.gamma = u.gamma_ + a * u.kic * (wanted + u.clipped - u.i)
    squared = wanted.real**2 + wanted.imag**2
    if squared <= u.i_max**2 and u.clipped == 0:
        return False
    before = u.clipped
    u.clipped = wanted * (u.i_max / math.sqrt(squared) - 1) if squared > u.i_max**2 else 0j
    return abs(u.clipped - before) > 1e-6 * u.i_max  # type: ignore[no-any-return]


@_inlined
def _solve(factors: Array, pivots: Array, x: Array) -> None:
    """Turns injected currents into node voltages, in place. `pivots` is 1/D, and 0 for the ground."""
    for k in range(len(factors)):
        x[factors[k].row] -= factors[k].value * x[factors[k].column]
    for k in range(len(pivots)):
        x[k] *= pivots[k]
    for k in range(len(factors) - 1, -1, -1):
        x[factors[k].column] -= factors[k].value * x[factors[k].row]


@_compiled
def advance(
    inverters: Array,
    branches: Array,
    factors: Array,
    pivots: Array,
    nodes: Array,
    held: Array,
    omega: float,
    h: float,
    steps: int,
    out: Array,
) -> None:
    """Integrates `steps` steps under the setpoints `held`, then reads the meters into `out`.

    A row of `held` is ω*, V*, P*, Q*. A row of `out` is ω, |v|, P, Q, the P and Q that the primary
    control sees, and whether the current limit acts. `nodes` is left holding the bus voltages.
    """
    a = GAMMA * h
    per_a = 1 / a
    count = len(inverters)
    for n in range(count):
        u = inverters[n]
        u.omega_set, u.v_set, u.p_set, u.q_set = held[n, 0], held[n, 1], held[n, 2], held[n, 3]

    for stage in range(2 * steps):
        second = stage % 2 == 1
        for n in range(count):
            _begin_stage(inverters[n], second, omega, h)
        for n in range(len(branches)):
            b = branches[n]
            if not second:
                b.i0 = b.i
            b.i_ = b.memory * (b.i0 + (1 - GAMMA) / GAMMA * (b.i - b.i0))
        # One pass, unless a current limit acts: what it clips is then found by iteration.
        for _ in range(_LIMIT_PASSES):
            for n in range(len(nodes)):
                nodes[n] = 0
            for n in range(count):
                nodes[inverters[n].bus] += _norton(inverters[n], a, per_a)
            for n in range(len(branches)):
                nodes[branches[n].a] -= branches[n].i_
                nodes[branches[n].b] += branches[n].i_
            _solve(factors, pivots, nodes)
            again = False
            for n in range(count):
                again |= _end_stage(inverters[n], nodes[inverters[n].bus], omega, a)
            if not again:
                break
        for n in range(len(branches)):
            b = branches[n]
            b.i = b.i_ + b.y * (nodes[b.a] - nodes[b.b])

    for n in range(count):
        u = inverters[n]
        _primary(u)
        power = u.v * u.io.conjugate()
        filtered = u.mode == P_OMEGA
        out[n, 0], out[n, 1], out[n, 2], out[n, 3] = u.omega, abs(u.v), power.real, power.imag
        out[n, 4] = u.p_filtered if filtered else power.real
        out[n, 5] = u.q_filtered if filtered else power.imag
        out[n, 6] = u.clipped != 0
