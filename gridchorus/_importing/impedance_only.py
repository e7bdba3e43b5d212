"""Converts a network to series RL lines and RL loads, which is the simple form of the import."""

import math
from typing import ClassVar

from gridchorus._errors import InputError
from gridchorus._importing.branches import short_circuit_impedance
from gridchorus._importing.cells import Row
from gridchorus._importing.feeder import Feeder, names
from gridchorus._importing.topology import Branch


class ImpedanceFeeder(Feeder):
    branch_tables, bus_tables = ("line", "trafo", "switch"), ("load",)
    numeric_bus_names = False
    meanings: ClassVar = Feeder.meanings | {
        "gen": "generators; put a CIG there with --cig",
        "sgen": "static generators; put a CIG there with --cig",
        "storage": "storage; put a CIG there with --cig",
        "trafo3w": "three-winding transformers, and what lies beyond them",
        "impedance": "impedance elements, and what lies beyond them",
    }

    def convert(self) -> None:
        topology = self.topology
        self.add_lines([(branch, self._impedance(branch), {}) for branch in topology.branches])
        loads = [row for row in self.net["load"] if topology.ends(row)[0] in topology.kept]
        for name, row in zip(names((row, "") for row in loads), loads, strict=True):
            if power := self._power(row):
                load = {"bus": self.bus[topology.ends(row)[0]], "p": power.real, "q": power.imag}
                self.add("loads", name, row, load | {"on": row.in_service})
        if sum(power.real for _, power in self.powers("loads")) <= 0:
            raise InputError(
                "no load on the island draws active power, and the CIGs set the voltage by feeding one; "
                "add a load, or choose other buses"
            )

    def _impedance(self, branch: Branch) -> complex:
        row, voltage, lose = branch.row, self.topology.voltage, self.omissions.add
        if row.table == "line":
            z = complex(row.number("r_ohm_per_km"), row.number("x_ohm_per_km"))
            z *= row.number("length_km", signed=False)
            if row.optional("c_nf_per_km") or row.optional("g_us_per_km"):
                lose("shunt capacitance and conductance of lines", row, self._shunts(branch))
        elif row.table == "trafo":
            high, low = (1e3 * row.number(f"vn_{side}_kv", positive=True) for side in ("hv", "lv"))
            z = short_circuit_impedance(row) * low**2 / (1e6 * row.number("sn_mva", positive=True))
            tapped = row.flag("tap_dependency_table")
            for changer in ("tap", "tap2"):
                neutral = row.optional(f"{changer}_neutral")
                tapped |= row.optional(f"{changer}_pos", neutral) != neutral
            if tapped or not math.isclose(high / low, voltage(branch.a) / voltage(branch.b)):
                lose("taps and off-nominal ratios of transformers", row)
            if row.optional("shift_degree"):
                lose("phase shift of transformers", row)
            if row.optional("pfe_kw") or row.optional("i0_percent"):
                lose("iron losses and magnetising current of transformers", row, self._shunts(branch))
        else:
            z = complex(row.optional("z_ohm"))
        if row.table != "trafo" and voltage(branch.a) != voltage(branch.b):
            lose("the step in nominal voltage along a line or switch", row)
        return z / row.count("parallel") * (self.voltage / voltage(branch.b)) ** 2

    def _shunts(self, branch: Branch) -> list[complex] | None:
        if {branch.a, branch.b} <= branch.opened:
            return []
        try:
            found = self.section(branch)
        except InputError:
            return None
        return [found.drawn(0) + found.drawn(1), -1j * found.charging]

    def _power(self, row: Row) -> complex:
        lose, on = self.omissions.add, row.in_service
        given = complex(row.number("p_mw"), row.number("q_mvar", 0)) * 1e6 * row.number("scaling", 1)
        if given.real < 0:
            lose("loads that generate; put a CIG there with --cig", row, [on * given])
            return 0j
        if given.imag < 0:
            lose("the capacitive part of loads, since loads are RL only", row, [on * 1j * given.imag])
        power = complex(given.real, max(given.imag, 0))
        self.check_power(row, power)
        shares = [row.number(column) for column in row.filled() if column.startswith("const_z")]
        if not power:
            lose("loads of no size", row)
        elif set(shares) != {100}:
            lose("constant power or current: these loads became impedances, sized at nominal voltage", row)
        return power
