"""How a line or load with an agent or a relay measures the frequency and phasor of a voltage.

A band-pass filter around the nominal frequency tracks the voltage. The rate at which its output turns,
filtered again, is the measured frequency. It follows a small change like a phase-locked loop with poles at
−50 and −100 rad/s, but it cannot lose lock.
"""

from typing import Any

from gridchorus_plant.devices.base import Equation
from gridchorus_plant.devices.firmware import DEAD_BUS

BANDWIDTH = 100.0
SMOOTHING = 50.0
"""These are the cut-offs of the two filters, in rad/s."""


def tracking(tracked: Any, voltage: Any) -> Equation:
    """Returns the band-pass filter's equation, for a circuit state `tracked`."""
    return Equation("V", 1, BANDWIDTH * (voltage - tracked))


def turning(tracked: complex, voltage: complex, nominal_voltage: float) -> float:
    """Returns how much faster than nominal the filter's output turns, in rad/s. A dead bus gives zero."""
    squared = max(tracked.real**2 + tracked.imag**2, (DEAD_BUS * nominal_voltage) ** 2)
    return BANDWIDTH * (voltage * tracked.conjugate()).imag / squared


def slip_rate(slip: float, tracked: complex, voltage: complex, nominal_voltage: float) -> float:
    """Returns the rate of a slow state `slip`, which is the measured frequency less the nominal one."""
    return SMOOTHING * (turning(tracked, voltage, nominal_voltage) - slip)


def phasor(tracked: complex, slip: float) -> complex:
    """Returns the measured voltage, which is the filter's output without its lag at that slip."""
    return tracked * complex(1, slip / BANDWIDTH)
