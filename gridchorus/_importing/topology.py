"""Finds the buses and branches of a network that make up the island."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from gridchorus._errors import InputError
from gridchorus._importing.cells import Row, check_scale
from gridchorus._importing.tables import Net
from gridchorus_wire.graphs import hops, parts
from gridchorus_wire.mistakes import nearest, quote

_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "switch": ("bus", "element"),
    "impedance": ("from_bus", "to_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
BRANCHES = tuple(_ENDS)
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
"""A switch's `et` names the table that its `element` is in."""
_SAME_LEVEL = 1.15
"""Nominal voltages within this ratio are one level, as on the two sides of a voltage regulator."""


class Branch(NamedTuple):
    """A branch is a line, a switch between buses, or a transformer or winding with its high side at `a`."""

    row: Row
    a: int
    b: int
    opened: frozenset[int] = frozenset()
    """The branch is disconnected from these buses."""
    winding: str = ""
    """A three-winding transformer has a branch from its star point for each of hv, mv and lv."""

    @property
    def closed(self) -> bool:
        return not self.opened


class Topology:
    """The island is all that the CIGs' buses reach, going down through transformers but not up.

    It goes up only if it is `connected`, or if the CIGs cannot reach each other without. Only the
    branches in `tables` count.
    """

    def __init__(
        self, net: Net, cigs: Sequence[str], without: Sequence[str], tables: Sequence[str], connected: bool
    ) -> None:
        self.buses = {row.index: row for row in net["bus"]}
        self._named = dict(self.buses)
        """These are the network's own buses, without the star points that `buses` gains."""
        self._levels: dict[int, float] = {}
        """Each star point counts as on the level of its middle winding, which can so feed the low one."""
        self.cigs = [self._find("--cig", text) for text in cigs]
        cut = {self._find("--without", text) for text in without}
        dead = {index for index, row in self.buses.items() if not row.in_service}
        for bus in self.cigs:
            if bus in cut | dead:
                raise InputError(f"--cig: {self.buses[bus]} is out of service or left out; choose another")

        every = list(self._branches(net, tables))
        cut |= dead
        branches = [branch for branch in every if not {branch.a, branch.b} & cut]
        self.top = max(self.cigs, key=self.voltage)
        self.kept = self._reach(branches, upwards=connected)
        if not self.kept.issuperset(self.cigs):
            self.kept = self._reach(branches, upwards=True)
        for bus in self.cigs:
            if bus not in self.kept:
                raise InputError(
                    f"--cig: nothing that is closed joins {self.buses[bus]} to {self.buses[self.top]}; "
                    "put all CIGs on one island, or close a switch"
                )
        external = (row for row in net["ext_grid"] if connected and row.in_service)
        self.external = [row for row in external if self.ends(row)[0] in self.kept]
        """These external grids become sources."""
        if connected and not self.external:
            raise InputError(
                f"--connected: nothing that is closed joins {self.buses[self.top]} to an external grid "
                "that is in service; close a switch, or leave out --connected"
            )
        self.branches = [branch for branch in branches if branch.a in self.kept and branch.b in self.kept]
        self.open_ended: list[tuple[Branch, int]] = []
        """These branches are live from one bus of the island, given with each, and open at the other end."""
        neglect = net.options.flag("neglect_open_switch_branches")
        for branch in (branch for branch in every if branch.closed or not neglect):
            live = {branch.a, branch.b} - branch.opened
            if branch.row.table == "line":
                live -= dead
            elif branch.winding and not live & dead:  # the edge of the island opens a winding
                live = live & self.kept if (live & self.kept) - self._named.keys() else set()
            if len(live) == 1 and live <= self.kept and branch.a != branch.b:
                self.open_ended.append((branch, live.pop()))

    def voltage(self, bus: int) -> float:
        row = self.buses[bus]
        volts = 1e3 * row.number("vn_kv", positive=True)
        check_scale([volts], f"{row}: vn_kv makes {volts:g} V", "correct it")
        return volts

    def ends(self, row: Row) -> list[int]:
        """Returns the buses of a row of a converted table."""
        if row.table == "bus":
            return [row.index]
        columns = _ENDS.get(row.table, ("bus",))
        if row.table == "switch" and row.choice("et", _SWITCHED) != "b":
            columns = ("bus",)
        return [row.reference(column, "bus", self._named) for column in columns]

    def fused(self, ties: Collection[Branch]) -> dict[int, int]:
        """Returns for each bus the one that stands for all the buses that `ties` join it to."""
        groups = parts(self.kept, [(tie.a, tie.b) for tie in ties])
        return {bus: first for first, *others in map(sorted, groups) for bus in (first, *others)}

    def _branches(self, net: Net, tables: Sequence[str]) -> Iterator[Branch]:
        rows = {table: {row.index: row for row in net[table]} for table in tables}
        opened: defaultdict[tuple[str, int], set[int]] = defaultdict(set)
        for row in net["switch"]:
            table = _SWITCHED[row.choice("et", _SWITCHED)]
            if not row.truth("closed", default=True) and table in tables:
                element = rows[table][row.reference("element", table, rows[table])]
                (bus,), ends = self.ends(row), self.ends(element)
                if bus not in ends and table == "trafo3w":
                    raise InputError(f"{row}: {element} does not end at {self.buses[bus]}; correct its bus")
                opened[table, element.index] |= {bus} if bus in ends else {*ends}
        for table in tables:
            for row in net[table]:
                if table == "switch" and row.choice("et", _SWITCHED) != "b":
                    continue
                closed = row.truth("closed" if table == "switch" else "in_service", default=True)
                ends = self.ends(row)
                off = frozenset(opened[table, row.index] if closed else ends)
                if table != "trafo3w":
                    yield Branch(row, ends[0], ends[1], off)
                    continue
                star = max(self.buses) + 1
                self.buses[star] = row.changed(vn_kv=self.voltage(ends[0]) / 1e3)
                self._levels[star] = sorted(map(self.voltage, ends))[1]
                yield Branch(row, ends[0], star, off & {ends[0]}, "hv")
                yield Branch(row, star, ends[1], off & {ends[1]}, "mv")
                yield Branch(row, star, ends[2], off & {ends[2]}, "lv")

    def _reach(self, branches: list[Branch], *, upwards: bool) -> set[int]:
        edges = (
            (a, b)
            for branch in branches
            if branch.closed
            for a, b in ((branch.a, branch.b), (branch.b, branch.a))
            if upwards or not (branch.row.table.startswith("trafo") and self._is_above(b, a))
        )
        return set(hops([self.top], edges, directed=True))

    def _is_above(self, bus: int, other: int) -> bool:
        level, other_level = (self._levels.get(one) or self.voltage(one) for one in (bus, other))
        return level > _SAME_LEVEL * other_level

    def _find(self, option: str, text: str) -> int:
        kind, _, rest = text.partition(":")
        kind, word = (kind, rest) if kind in ("name", "index") else ("", text)
        word = " ".join(word.split())
        named = [row for row in self.buses.values() if word and row.name == word and kind != "index"]
        numbered = [row for row in self.buses.values() if str(row.index) == word and kind != "name"]
        found = {row.index: row for row in (*named, *numbered)}
        if len(found) == 1:
            return next(iter(found))
        if found:
            choices = " or ".join(f"index:{index} for {row}" for index, row in list(found.items())[:4])
            raise InputError(f"{option}: {quote(text)} could mean several buses; write {choices}")
        names = [row.name for row in self.buses.values() if row.name]
        close = next((name for name in names if name.lower().endswith(f" {word.lower()}")), None)
        close = close or (None if word.isdigit() else nearest(word, names))
        indices = f"an index from {min(self.buses)} to {max(self.buses)}"
        remedy = f"did you mean {close!r}?" if close else f"give a bus's name, or {indices}"
        raise InputError(f"{option}: there is no bus {quote(text)}; {remedy}")
