"""The usual form of the import: all of the network that a balanced scenario can hold."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

from gridchorus._errors import InputError
from gridchorus._importing.branches import CLIPPED_STAR, IGNORED_IRON, IGNORED_STAR_TAP, Section
from gridchorus._importing.cells import Row
from gridchorus._importing.feeder import Feeder, names
from gridchorus._importing.injections import GENERATORS, LOADS, Injection, injections, shares
from gridchorus._importing.known import unknown_columns
from gridchorus._importing.tables import OPTIONS
from gridchorus._importing.topology import BRANCHES, Branch
from gridchorus_wire.units import SCALE, in_scale

_SIMPLIFIED = {
    "asymmetric_load": "unbalance, as the three phases are summed",
    "asymmetric_sgen": "unbalance, as the three phases are summed",
    "motor": "the dynamics of motors, which became constant-power loads",
    "storage": "capacity and charge of storage, which became generators that hold their power",
    "gen": "voltage control by generators, which hold their P and Q",
    "xward": "the voltage source of extended wards",
}
_REGULATING = ("gen", "xward")
"""Only a power flow would tell the Q with which these hold a voltage."""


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
        if found.charging and not self._open_ended(branch):
            further["c"] = found.charging / (math.tau * self.net.frequency * self.voltage**2)
            if not in_scale(further["c"]):
                raise InputError(
                    f"{row} comes to {further['c']:g} F, which is outside {SCALE}; "
                    "correct its length or capacitance"
                )
        return branch, found.z * self.voltage**2, further

    def _open_ended(self, branch: Branch) -> bool:
        return len({branch.a, branch.b} - branch.opened) == 1 and not branch.closed

    def _add_shunts(self, sections: list[tuple[Branch, Section]]) -> None:
        """What a branch draws becomes impedance loads, unless a line's `c` holds it."""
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
        if row.table == "gen" and (
            row.flag("slack") or self.bus[bus] in map(self.bus.get, self.topology.cigs)
        ):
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
            settings = {
                "bus": self.bus[bus],
                "rating": size,
                "p": 0 - part.drawn.real,
                "q": 0 - part.drawn.imag,
            }
            self._generators.append(_Device(row, part.part, settings | {"on": on}))

    def _add_load(self, row: Row, bus: int, part: Injection, *, on: bool) -> None:
        self.check_power(row, part.drawn)
        settings = {"bus": self.bus[bus], "p": part.drawn.real + 0, "q": part.drawn.imag + 0, "on": on}
        settings |= {"constant_power": part.constant_power, "constant_current": part.constant_current}
        self._loads.append(_Device(row, part.part, settings))

    def _check_shifts(self, sections: list[tuple[Branch, Section]]) -> None:
        """A phase shift only turns the angles behind it, unless the shifts round a loop do not cancel."""
        onward = defaultdict(list)
        for branch, found in sections:
            if found.shift:
                self.omissions.add("phase shift of transformers", branch.row)
            if branch.closed:
                onward[branch.a].append((branch.b, found.shift, branch.row))
                onward[branch.b].append((branch.a, -found.shift, branch.row))
        lag, queue = {self.topology.top: 0.0}, [self.topology.top]
        for bus in queue:
            for other, shift, row in onward[bus]:
                if other not in lag:
                    lag[other] = lag[bus] + shift
                    queue.append(other)
                elif (left := abs(math.remainder(lag[bus] + shift - lag[other], 360))) > 1e-6:
                    self.warnings.append(
                        f"the phase shifts round the loop through {row} add up to {left:.3g}°, "
                        "and the current that this drives is missing; open the loop"
                    )
                    return
