"""Converts all of a network that a balanced scenario can hold, which is the usual form of the import."""

import math
from typing import Any, NamedTuple

from gridchorus._errors import InputError
from gridchorus._importing.branches import CLIPPED_STAR, IGNORED_IRON, IGNORED_STAR_TAP, Section
from gridchorus._importing.cells import Row, check_scale
from gridchorus._importing.feeder import Feeder, names
from gridchorus._importing.injections import GENERATORS, LOADS, Injection, injections, shares
from gridchorus._importing.known import unknown_columns
from gridchorus._importing.tables import OPTIONS
from gridchorus._importing.topology import BRANCHES, Branch
from gridchorus_wire.graphs import hops

_SIMPLIFIED = {
    **dict.fromkeys(("asymmetric_load", "asymmetric_sgen"), "unbalance, as the three phases are summed"),
    "motor": "the dynamics of motors, which became constant-power loads",
    "storage": "capacity and charge of storage, which became generators that hold their power",
    "gen": "voltage control by generators, which hold their P and Q",
    "xward": "the voltage source of extended wards",
}
_REGULATING = ("gen", "xward")
"""Only a power flow would tell the Q with which the elements of these tables hold a voltage."""


class _Device(NamedTuple):
    row: Row
    part: str
    settings: dict[str, Any]


class FullFeeder(Feeder):
    branch_tables, bus_tables = BRANCHES, (*LOADS, *GENERATORS)
    lookup_tables = (OPTIONS, "trafo_characteristic_table", "shunt_characteristic_table")
    numeric_bus_names = True

    def convert(self) -> None:
        topology = self.topology
        self._loads: list[_Device] = []
        self._generators: list[_Device] = []
        self._regulators: list[Row] = []
        self._shares: dict[str, tuple[tuple[float, float], ...]] = {}
        sections = [(branch, self._section(branch)) for branch in topology.branches]
        self.add_lines([self._line(*pair) for pair in sections])
        for table in self.bus_tables:
            for row in self.net[table]:
                if (bus := topology.ends(row)[0]) in topology.kept:
                    self._add_element(row, bus)
        if not any(one["on"] and (one["p"] or one["q"]) for _, _, one in (*self._loads, *self._generators)):
            raise InputError(
                "no load or generator on the island has any power to size the CIGs by; "
                "add one, or choose other buses"
            )
        self._add_shunts(sections)
        self._check_shifts(sections)
        for option in unknown_columns(self.net, OPTIONS):
            self.omissions.add("options of pandapower's power flow", option)
            self.warnings.append(f"{OPTIONS} has {option}, which is not applied, so pandapower may differ")
        if self._regulators:
            more = f" and {len(self._regulators) - 1} more" if self._regulators[1:] else ""
            self.warnings.append(
                f"the Q that holds the voltage at {self._regulators[0]}{more} is missing; "
                "put a CIG at each generator that should hold its voltage"
            )

        # A generator's name heads columns of the trace, beside those of the CIGs.
        unfit = [f"cig{n + 1}" for n in range(len(topology.cigs))]
        unfit += [f"{row.name} {part}".strip() for row, part, _ in self._generators if row.name[:1] in "=+-@"]
        for key, devices, taken in (("loads", self._loads, []), ("generators", self._generators, unfit)):
            named = names(((row, part) for row, part, _ in devices), taken=taken)
            for name, (row, _, settings) in zip(named, devices, strict=True):
                self.add(key, name, row, settings)

    def _section(self, branch: Branch) -> Section:
        found = self.section(branch)
        for what in found.lost:
            self.omissions.add(what, branch.row)
            if what in (IGNORED_STAR_TAP, IGNORED_IRON):
                self.warnings.append(f"left out of {branch.row}: {what}")
        if CLIPPED_STAR in found.lost:
            self.warnings.append(
                f"the star of {branch.row} has a negative impedance in its {branch.winding} arm, "
                "so the impedance between the other two windings comes out too small"
            )
        return found

    def _line(self, branch: Branch, found: Section) -> tuple[Branch, complex, dict[str, float]]:
        row, further = branch.row, {}
        if not math.isclose(found.ratio, 1):
            if not 0.1 <= found.ratio <= 10 or not found.z:
                buses = self.topology.buses
                raise InputError(
                    f"{row} has {found.ratio:.4g} times the ratio of {buses[branch.a]} to {buses[branch.b]}, "
                    "which needs an impedance and must be from 0.1 to 10; "
                    "correct its voltages, tap or impedance"
                )
            further["ratio"] = found.ratio
        # The charging of a line that is open at one end becomes a load instead.
        if found.charging and (branch.closed or len({branch.a, branch.b} - branch.opened) != 1):
            further["c"] = found.charging / (math.tau * self.net.frequency * self.voltage**2)
            finding = f"{row} comes to {further['c']:g} F"
            check_scale([further["c"]], finding, "correct its length or capacitance")
        return branch, found.z * self.voltage**2, further

    def _add_shunts(self, sections: list[tuple[Branch, Section]]) -> None:
        """Adds impedance loads for what the branches draw, except for what a line's `c` holds."""
        for branch, found in sections:
            merged = self.bus[branch.a] == self.bus[branch.b]
            if merged and branch.closed and not math.isclose(found.ratio, 1):
                raise InputError(
                    f"{branch.row} is shorted by a tie, but has an off-nominal ratio; open the tie"
                )
            for end, bus in enumerate((branch.a, branch.b)) if branch.closed else ():
                self._add_shunt(branch, bus, found.drawn(end, charging=merged), ("shunt1", "shunt2")[end])
        for branch, bus in self.topology.open_ended:
            drawn = self.section(branch).drawn_while_open(bus == branch.b)
            self._add_shunt(branch, bus, complex(max(drawn.real, 0), drawn.imag), "shunt")

    def _add_shunt(self, branch: Branch, bus: int, drawn: complex, word: str) -> None:
        if drawn:
            part = f"{branch.winding}_{word}".lstrip("_")
            self._add_load(branch.row, bus, Injection(drawn, 0, part=part), on=True)

    def _add_element(self, row: Row, bus: int) -> None:
        lose, on = self.omissions.add, row.in_service
        at_cig = self.bus[bus] in map(self.bus.get, self.topology.cigs)
        if row.table == "gen" and (row.flag("slack") or at_cig):
            lose("generators that are the slack, or whose place a CIG takes", row, self.drawn(row))
            return
        if row.table in _SIMPLIFIED:
            regulates = on and row.table in _REGULATING
            self._regulators += [row] * regulates
            lose(_SIMPLIFIED[row.table], row, None if regulates else ())
        if on and row.table not in ("shunt", "gen"):
            own = tuple(shares(self.net, row, part) for part in "pq")
            if self._shares.setdefault(self.bus[bus], own) != own:
                lose("pandapower's averaging of ZIP shares over a bus, as each element keeps its own", row)
        if row.flag("reactive_capability_curve") and self.net.options.flag("enforce_q_lims"):
            lose("limits on Q from a capability curve", row, None)
        parts = injections(self.net, row, self.topology.voltage(bus))
        rating = 1e6 * row.optional("sn_mva", signed=False) if row.table in GENERATORS else 0
        if not (rating or any(part.drawn for part in parts)):
            lose("loads and generators of no size", row)
        for part in (part for part in parts if part.drawn or rating):
            if row.table in LOADS and part.drawn.real >= 0:
                self._add_load(row, bus, part, on=on)
                continue
            if part.constant_power != 1:
                lose("the dependence on voltage of loads and shunts that generate", row)
            self.check_power(row, part.drawn)
            # The margin keeps the power within the rating once both are rounded.
            size = rating if abs(part.drawn) < rating * (1 - 1e-6) else float(f"{1.01 * abs(part.drawn):.3g}")
            p, q = 0 - part.drawn.real, 0 - part.drawn.imag
            settings = {"bus": self.bus[bus], "rating": size, "p": p, "q": q, "on": on}
            self._generators.append(_Device(row, part.part, settings))

    def _add_load(self, row: Row, bus: int, part: Injection, *, on: bool) -> None:
        self.check_power(row, part.drawn)
        settings = {"bus": self.bus[bus], "p": part.drawn.real + 0, "q": part.drawn.imag + 0, "on": on}
        settings |= {"constant_power": part.constant_power, "constant_current": part.constant_current}
        self._loads.append(_Device(row, part.part, settings))

    def _check_shifts(self, sections: list[tuple[Branch, Section]]) -> None:
        """Lists the phase shifts, which only turn angles, and warns if they do not cancel round a loop."""
        steps = []
        for branch, found in sections:
            if found.shift:
                self.omissions.add("phase shift of transformers", branch.row)
            if branch.closed:
                a, b, row = branch.a, branch.b, branch.row
                steps += [(a, b, found.shift, row), (b, a, -found.shift, row)]
        lag = {self.topology.top: 0.0}
        distance = hops(lag, [step[:2] for step in steps])
        for a, b, shift, row in sorted(steps, key=lambda step: distance[step[0]]):
            if (left := abs(math.remainder(lag.setdefault(b, lag[a] + shift) - lag[a] - shift, 360))) > 1e-6:
                self.warnings.append(
                    f"the phase shifts round the loop through {row} add up to {left:.3g}°, "
                    "and the current that this drives is missing; open the loop"
                )
                return
