"""How a diesel runs its machine, on the grid and while it synchronises, and what its meters show."""

import math
from typing import Any

from gridchorus_plant.devices import machine, sensor
from gridchorus_plant.devices.base import METERS, Dynamics
from gridchorus_plant.devices.firmware import DEAD_BUS

FILTER = 31.41
"""The transducers of V, P and Q have this cut-off, in rad/s. It hides the spike of a current that is cut."""
_ANGLE_RATE, _MAX_SLIP = 2.0, math.pi
"""The synchroniser asks for this much slip per radian of angle, and for at most this much, in rad/s."""
_BRAKING = -0.1
"""With its breaker open, the engine can brake with this torque. It could not slow down otherwise."""
LIVE = 0.8
"""The synchroniser waits until the bus has this part of the nominal voltage."""
_RISEN = 20.0
"""The ramp of the voltage ends smoothly, with this pole, so that the analysis sees no corner."""
_STATES = {"angle": "rad", "slip": "rad/s", "v_seen": "V", "p_seen": "W", "q_seen": "var"} | dict.fromkeys(
    ("field_flux", "damper_d", "damper_q", "field", "regulator", "torque", "integral", "risen"), ""
)
_PEAKS = ("peak_v", "peak_loading", "peak_current")
_VARIABLES = (*METERS, *_PEAKS, "current_pu", "limited", "permitted", "angle_deg")


def _equations(u: Any) -> None:
    if not (u.closed or u.closing):
        return
    current, speed = u.output_current * (u.nominal_voltage / u.rating), 1 + u.slip / u.nominal_omega
    emf, torque = machine.windings(u, current, speed)
    machine.swing(u, torque)
    u.emf, u.slip_current = u.nominal_voltage * emf, 1j * u.slip * u.output_current
    power = u.v_bus * u.output_current.conjugate()
    u.d_p_seen, u.d_q_seen = FILTER * (power.real - u.p_seen), FILTER * (power.imag - u.q_seen)
    u.d_v_seen = FILTER * (abs(u.v_bus if u.closed else u.emf) - u.v_seen)
    u.d_risen = min(1 / u.ramp, _RISEN * (1 - u.risen))
    if u.closed:
        _regulate(u, current, speed)
    else:
        _synchronise(u, abs(emf))


def _regulate(u: Any, current: complex, speed: float) -> None:
    # An impedance load grows with the square of the voltage, so the engine keeps its speed through the ramp.
    power = complex(u.p_set, u.q_set) * (u.risen**2 / u.rating)
    v_set = u.risen * u.v_set / u.nominal_voltage
    sag = u.exciter_droop * (u.q_seen / u.rating - power.imag)
    bias = v_set + machine.resting_field(u, power) - 1
    at_ceiling = machine.excite(u, v_set - sag - abs(u.v_bus) / u.nominal_voltage, bias)
    # The droop is on throttle · speed − loss, which at rest is the power that the diesel delivers.
    loss = u.ra * (current.real**2 + current.imag**2) + u.damping * (speed - 1) * speed
    error = u.omega_set / u.nominal_omega - speed + u.governor_droop * (power.real + loss)
    u.limited = machine.govern(u, error, u.governor_droop * speed, u.governor_minimum) or at_ceiling


def _synchronise(u: Any, own_voltage: float) -> None:
    """Steers the unloaded machine onto its bus's voltage. While that is low, it idles at nominal speed."""
    bus, faster = abs(u.v_bus) / u.nominal_voltage, -u.slip
    if bus > LIVE:
        catch_up = min(max(_ANGLE_RATE * math.atan2(u.v_bus.imag, u.v_bus.real), -_MAX_SLIP), _MAX_SLIP)
        faster = sensor.turning(u.tracked, u.v_bus, u.nominal_voltage) + catch_up
    machine.excite(u, u.risen * bus - own_voltage, u.risen * bus)
    machine.govern(u, faster / u.nominal_omega, 0.0, min(u.governor_minimum, _BRAKING))
    u.limited = False


def _meter(u: Any) -> None:
    power = u.closed * u.v_bus * u.output_current.conjugate()
    u.p, u.q, u.omega = power.real, power.imag, u.nominal_omega + u.slip
    u.v = abs(u.v_bus if u.closed else u.emf)
    u.current_pu = abs(u.output_current) * u.nominal_voltage / u.rating
    u.peak_v = max(u.peak_v, u.closed * u.v_seen)
    # Cutting a current gives the bus a spike, whose height depends only on the integration step.
    without_spike = min(abs(u.v_bus), max(abs(u.emf), u.v_seen))
    u.peak_loading = max(u.peak_loading, u.current_pu * without_spike / u.nominal_voltage)
    u.peak_current = max(u.peak_current, u.current_pu)
    u.permitted = u.closing and _permits(u)


def _permits(u: Any) -> bool:
    across, bus, nominal = u.emf * u.v_bus.conjugate(), abs(u.v_bus), u.nominal_voltage
    live = min(u.v, bus) > DEAD_BUS * nominal
    u.angle_deg = math.degrees(math.atan2(across.imag, across.real)) if live else 0.0
    return bool(
        u.may_energise
        or (
            bus > LIVE * nominal
            and abs(sensor.turning(u.tracked, u.v_bus, nominal)) <= u.max_slip
            and abs(u.v - bus) <= u.max_voltage * nominal
            and abs(u.angle_deg) <= math.degrees(u.max_angle)
        )
    )


DYNAMICS = Dynamics(_STATES, _VARIABLES, _equations, _meter, inputs=["emf", "slip_current"])
