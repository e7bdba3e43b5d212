"""Finds what the elements at a bus draw or deliver, as pandapower's balanced power flow does."""

import math
from typing import NamedTuple

from gridchorus._errors import InputError
from gridchorus._importing.branches import characteristic
from gridchorus._importing.cells import Row
from gridchorus._importing.tables import Net

LOADS = ("load", "asymmetric_load", "motor", "ward", "xward", "shunt")
GENERATORS = ("sgen", "asymmetric_sgen", "gen", "storage")


class Injection(NamedTuple):
    drawn: complex
    """The element draws this many VA at nominal voltage."""
    constant_power: float = 1
    constant_current: float = 0
    part: str = ""
    """This word tells apart the injections of one element."""


def injections(net: Net, row: Row, volts: float) -> list[Injection]:
    """Returns what an element draws at a bus whose nominal voltage is `volts`."""
    if row.table == "shunt":
        return [Injection(_shunt(net, row, volts), 0)]
    if row.table in ("ward", "xward"):
        fixed, shunt = (1e6 * complex(row.number(f"p{k}_mw"), row.number(f"q{k}_mvar")) for k in "sz")
        return [Injection(fixed), Injection(shunt, 0, part="shunt")]
    if row.table == "motor":
        p = row.number("pn_mech_mw", signed=False) * row.number("loading_percent", signed=False)
        p /= row.within("efficiency_percent", 1, 100)
        power = complex(p, p * math.tan(math.acos(row.within("cos_phi", 0.01, 1))))
    elif row.table.startswith("asymmetric"):
        power = sum((complex(row.number(f"p_{k}_mw"), row.number(f"q_{k}_mvar")) for k in "abc"), 0j)
    else:
        p, q = row.number("p_mw"), row.number("q_mvar", 0)
        if row.table in ("sgen", "gen") and net.options.flag("enforce_p_lims"):
            p = min(max(p, row.optional("min_p_mw", -math.inf)), row.optional("max_p_mw", math.inf))
        if row.table == "sgen" and net.options.flag("enforce_q_lims"):
            q = min(max(q, row.optional("min_q_mvar", -math.inf)), row.optional("max_q_mvar", math.inf))
        power = complex(p, q)
    power *= 1e6 * row.number("scaling", 1) * (-1 if row.table.endswith("gen") else 1)
    of_p, of_q = shares(net, row, "p"), shares(net, row, "q")
    if of_p == of_q or not (power.real and power.imag):
        return [Injection(power, *(of_p if power.real else of_q))]
    return [Injection(complex(power.real), *of_p), Injection(complex(0, power.imag), *of_q, "q")]


def shares(net: Net, row: Row, part: str) -> tuple[float, float]:
    """Returns the shares of constant power and constant current in an element's `part`, "p" or "q"."""
    if row.table != "load" or not net.options.truth("voltage_depend_loads", default=True):
        return 1, 0
    columns = [f"const_{k}_{part}_percent" for k in "zi"]
    if not any(map(row.has, columns)):  # older files have one pair for P and Q
        columns = [f"const_{k}_percent" for k in "zi"]
    z, i = (row.within(column, 0, 100) if column in row.filled() else 0 for column in columns)
    if z + i > 100 + 1e-9:
        raise InputError(f"{row}: {' and '.join(columns)} add up to more than 100; lower one of them")
    current = round(i / 100, 6)
    return round(max(1 - z / 100 - current, 0), 6), current


def _shunt(net: Net, row: Row, volts: float) -> complex:
    rated = 1e3 * row.number("vn_kv", positive=True) if "vn_kv" in row.filled() else volts
    if row.flag("step_dependency_table"):
        row, steps = characteristic(net, row, "shunt_characteristic_table", "step"), 1.0
    else:
        steps = row.number("step", 1, signed=False)
    return 1e6 * complex(row.number("p_mw"), row.number("q_mvar")) * steps * (volts / rated) ** 2
