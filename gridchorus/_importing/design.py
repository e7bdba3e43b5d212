"""Designs a feeder's CIGs by scaling the hardware of a shipped case to each rating and the voltage."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise
from statistics import fmean
from typing import Any

from gridchorus._errors import InputError
from gridchorus._scenario import Spec
from gridchorus_wire.units import SCALE, in_scale

# Per unit of a CIG's rating and of nominal voltage and frequency.
_CONNECTOR = 0.01 + 0.05j
_VIRTUAL_IMPEDANCE = 0.05 + 0.05j
_P_DROOP = 0.005
_Q_DROOP = 0.04
_POWER_FILTER = 31.41
_COUPLING = 4.0


def links(names: Sequence[str], graph: str) -> list[tuple[str, str]]:
    if graph == "complete":
        return list(combinations(names, 2))
    closing = [(names[-1], names[0])] if graph == "ring" and len(names) > 2 else []
    return [*pairwise(names), *closing]


def droop_cigs(
    case: Spec, ratings: Sequence[float], voltage: float, frequency: float, graph: Sequence[tuple[str, str]]
) -> list[dict[str, Any]]:
    """Returns the settings of CIGs under the law `pfqv`, which sets the voltage whatever the load."""
    omega = math.tau * frequency
    degree = max(Counter(name for link in graph for name in link).values(), default=0)
    # A round may move a CIG at most half way to its neighbours and the reference, or it would overshoot.
    coupling = min(_COUPLING, 0.5 / (degree + 1) / case.communication.period)
    secondary = {"start": 2.0, "coupling": coupling, "pinning": 1}
    cigs = []
    for rating in ratings:
        base = voltage**2 / rating
        connector, virtual = _CONNECTOR * base, _VIRTUAL_IMPEDANCE * base
        control = {
            "law": "pfqv",
            "ramp": 1.0,
            "p_droop": _P_DROOP * omega / rating,
            "q_droop": _Q_DROOP * voltage / rating,
            "power_filter": _POWER_FILTER,
            "frequency": secondary,
            "voltage": secondary,
        }
        own = {
            "connector": {"r": connector.real, "l": connector.imag / omega},
            "virtual_impedance": {"r": virtual.real, "x": virtual.imag},
            "control": control,
        }
        cigs.append(_checked(_hardware(case, rating, voltage) | own, voltage, f" at {frequency:g} Hz"))
    return cigs


def following(cig: dict[str, Any]) -> dict[str, Any]:
    """Returns one of `droop_cigs` with no secondary control, which would wind up against a main grid."""
    control = {key: value for key, value in cig["control"].items() if key not in ("frequency", "voltage")}
    return cig | {"control": control | {"law": "droop"}}


def dispatch_cigs(
    case: Spec, ratings: Sequence[float], voltage: float, demand: float
) -> list[dict[str, Any]]:
    """Returns the settings of CIGs like the first of `case`, which share `demand` W by their ratings."""
    cig = next(iter(case.cigs.values()))
    law, average = cig.control.settings, cig.control.settings.average_voltage
    volts = voltage / case.grid.voltage
    # V goes with the root of P, so a watt moves it in inverse proportion to the power carried.
    average_ki = average.ki * demand / len(ratings) / law.p_nom / volts
    averaging = {"start": average.start, "period": average.period, "ki": average_ki}
    cigs: list[dict[str, Any]] = []
    for rating in ratings:
        power = rating / cig.rating
        control = {
            # Unlike `paper`, it needs no gains fitted to the size and shape of the graph.
            "law": "resilient",
            "p_nom": demand * rating / sum(ratings),
            "ramp": law.ramp,
            "droop": law.droop / power,
            "power_loop": {"ki": law.power_loop.ki, "epsilon": law.power_loop.epsilon * power / volts},
            "frequency": {"coupling": law.frequency.coupling, "pinning": 0 if cigs else 1},
            "average_voltage": averaging | {"share": rating / fmean(ratings)},
        }
        settings = _hardware(case, rating, voltage) | {"control": control}
        cigs.append(_checked(settings, voltage, f" and a load of {demand:g} W"))
    return cigs


def _hardware(case: Spec, rating: float, voltage: float) -> dict[str, Any]:
    cig = next(iter(case.cigs.values()))
    ohms, loop = (voltage / case.grid.voltage) ** 2 / (rating / cig.rating), cig.voltage_loop
    return {
        "rating": rating,
        "filter": {"r": cig.filter.r * ohms, "l": cig.filter.l * ohms, "c": cig.filter.c / ohms},
        "connector": {"r": cig.connector.r * ohms, "l": cig.connector.l * ohms},
        "voltage_loop": {"kp": loop.kp / ohms, "ki": loop.ki / ohms, "feedforward": loop.feedforward},
        "current_loop": {"kp": cig.current_loop.kp * ohms, "ki": cig.current_loop.ki * ohms},
    }


def _checked(cig: dict[str, Any], voltage: float, more: str) -> dict[str, Any]:
    if not all(map(in_scale, _numbers(cig))):
        raise InputError(
            f"no CIG can be sized for {cig['rating']:g} VA, {voltage:g} V{more}, "
            f"as its settings would be outside {SCALE}; "
            "check --rating, the nominal voltage of the CIGs' buses, and the sizes of loads and generators"
        )
    return cig


def _numbers(settings: dict[str, Any]) -> Iterator[float]:
    for value in settings.values():
        if isinstance(value, dict):
            yield from _numbers(value)
        elif isinstance(value, float):
            yield value
