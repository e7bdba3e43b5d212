"""Holds what both forms of the import share: the island's buses and names, and what is left out."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

from gridchorus._errors import InputError
from gridchorus._importing.branches import Section, section
from gridchorus._importing.cells import Row, check_scale
from gridchorus._importing.injections import GENERATORS, LOADS, injections
from gridchorus._importing.known import is_powerless, unknown_columns
from gridchorus._importing.omissions import Omissions
from gridchorus._importing.tables import OPTIONS, Net
from gridchorus._importing.topology import BRANCHES, Branch, Topology
from gridchorus._scenario import limits

Part = tuple[Row, str]
"""A part is an element, with a word for one of the several devices that it becomes."""
_DRAWINGS = ("bus_geodata", "line_geodata")


class Feeder:
    """A feeder holds the island's devices, referred to the nominal voltage of the highest CIG."""

    branch_tables: ClassVar[tuple[str, ...]]
    bus_tables: ClassVar[tuple[str, ...]]
    """The tables of branches and of elements at a bus are converted. The others are only listed."""
    lookup_tables: ClassVar[tuple[str, ...]] = ()
    """These tables hold no elements, and are applied to those of other tables."""
    meanings: ClassVar = {"ext_grid": "connection to the main grid, since the scenario is an island"}
    numeric_bus_names: ClassVar[bool]

    def __init__(
        self, net: Net, cigs: Sequence[str], without: Sequence[str], connected: bool = False
    ) -> None:
        self.net, self.topology = net, Topology(net, cigs, without, self.branch_tables, connected)
        self.voltage = self.topology.voltage(self.topology.top)
        self.omissions = Omissions()
        self.warnings: list[str] = []
        self.bus: dict[int, str] = {}
        """This gives the scenario's name for each bus of the island."""
        self.devices: dict[str, dict[str, dict[str, Any]]] = {"lines": {}, "loads": {}, "generators": {}}
        self.origins: dict[str, Row] = {}
        """This gives the element behind each of the scenario's keys."""
        self.convert()
        self._list_the_rest()

    def convert(self) -> None:
        raise NotImplementedError

    def section(self, branch: Branch) -> Section:
        return section(self.net, branch, (self.topology.voltage(branch.a), self.topology.voltage(branch.b)))

    def add(self, section: str, name: str, row: Row, settings: dict[str, Any]) -> None:
        self.devices[section][name] = settings
        self.origins[f"grid.{section}.{name}"] = row

    def powers(self, section: str) -> list[tuple[str, complex]]:
        """Returns the bus and the power of each load or generator that is on."""
        devices = self.devices[section].values()
        return [(one["bus"], complex(one["p"], one["q"])) for one in devices if one.get("on", True)]

    def add_lines(self, lines: Sequence[tuple[Branch, complex, dict[str, float]]]) -> None:
        """Names the buses, and adds a line for each branch from its impedance in ohms and other settings."""
        topology = self.topology
        for branch, z, _ in lines:
            self._check_impedance(branch, z)
        ties = [branch for branch, z, _ in lines if not z and branch.closed]
        fused = topology.fused(ties)
        buses = {bus: topology.buses[bus] for bus in sorted(set(fused.values()))}
        parts = [(row, "" if row.table == "bus" else "star") for row in buses.values()]
        named = dict(zip(buses, names(parts, numeric=self.numeric_bus_names), strict=True))
        self.bus = {bus: named[stands] for bus, stands in fused.items()}
        for tie in ties:
            self.omissions.add("ties with no impedance, whose two buses became one", tie.row)
        line_names = names((branch.row, branch.winding) for branch, _, _ in lines)
        for name, (branch, z, further) in zip(line_names, lines, strict=True):
            if z and self.bus[branch.a] != self.bus[branch.b]:
                line = {"from": self.bus[branch.a], "to": self.bus[branch.b], "r": z.real, "x": z.imag}
                self.add("lines", name, branch.row, line | further | {"closed": branch.closed})
            elif z or not branch.closed:
                self.omissions.add("open switches between buses, and branches that a tie shorts", branch.row)

    def check_power(self, row: Row, power: complex) -> None:
        finding = f"{row} comes to {power.real:g} W and {power.imag:g} var"
        check_scale([power.real, power.imag], finding, "correct the cells that give its power")

    def _check_impedance(self, branch: Branch, z: complex) -> None:
        if z.real < 0 or z.imag < 0:
            raise InputError(
                f"{branch.row} has a negative resistance or reactance, and lines are RL only; "
                "correct it, or leave out one of its buses with --without"
            )
        low, top = (self.topology.buses[bus] for bus in (branch.b, self.topology.top))
        remedy = f"correct its cells, or the nominal voltages of {low} and {top}, which it is scaled by"
        check_scale([z.real, z.imag], f"{branch.row} comes to r = {z.real:g} and x = {z.imag:g} ohm", remedy)

    def drawn(self, row: Row) -> list[complex] | None:
        """Returns the powers that an element that is left out would draw, or None if they are unknown."""
        try:
            if row.table in (*LOADS, *GENERATORS) and row.in_service:
                (bus,) = self.topology.ends(row)
                if self.topology.buses[bus].in_service:
                    return [part.drawn for part in injections(self.net, row, self.topology.voltage(bus))]
            elif row.in_service and not (row.table in ("bus", *BRANCHES, OPTIONS) or is_powerless(row.table)):
                return None
        except InputError:
            return None
        return []

    def _list_the_rest(self) -> None:
        topology, lose = self.topology, self.omissions.add
        converted = ("bus", *self.branch_tables, *self.bus_tables)
        referred = f"other voltage levels: these buses are referred to {self.voltage:g} V"
        for bus in sorted(topology.kept):
            if topology.voltage(bus) != self.voltage:
                lose(referred, topology.buses[bus])
        for row in (branch.row for branch in topology.branches):
            if "max_i_ka" in row.filled():
                lose("current ratings of lines", row)
        for table in converted:
            for column in unknown_columns(self.net, table):
                lose("columns that import does not know", f"{table}.{column}")
        skipped = (*_DRAWINGS, *self.lookup_tables)
        for table in (table for table in self.net.unread if table not in _DRAWINGS):
            lose("tables that are not stored as numbered rows", table, () if is_powerless(table) else None)
        for table, rows in self.net.tables.items():
            for row in rows if table not in skipped else ():
                ends = topology.ends(row) if table in converted else row.bus_indices()
                inside = [bus in topology.kept for bus in ends]
                if table == "ext_grid" and topology.external:
                    if row.index not in (one.index for one in topology.external):
                        lose("external grids that are out of service or out of reach", row)
                elif table not in converted and (any(inside) or not ends or table == "ext_grid"):
                    lose(self.meanings.get(table, f"the table {table}"), row, self.drawn(row))
                elif not all(inside):
                    edge = "branches at which the island is cut off"
                    lose(edge if any(inside) else "what lies outside the island", row, self.drawn(row))


def names(parts: Iterable[Part], *, numeric: bool = False, taken: Iterable[str] = ()) -> list[str]:
    """Returns the network's own name for each part where it can serve, and else the like of `line7`."""
    pairs = [
        (f"{row.name} {word}".strip() if row.name else "", f"{row.table}{row.index}{word and '_'}{word}", row)
        for row, word in parts
    ]
    uses = Counter([*(own for own, _, _ in pairs), *(plain for _, plain, _ in pairs), *taken])
    return [
        own
        if uses[own] == 1
        and 0 < len(own) <= limits.NAME
        and own.isprintable()
        and (numeric or not row.name.isdigit())
        else plain
        for own, plain, row in pairs
    ]
