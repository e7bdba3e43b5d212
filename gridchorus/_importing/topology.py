"""Which buses of a network make up the island."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from gridchorus._errors import InputError
from gridchorus._importing.cells import Row
from gridchorus._importing.tables import Net
from gridchorus._scenario.graphs import parts
from gridchorus_wire.mistakes import nearest, quote
from gridchorus_wire.units import SCALE, in_scale

_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "switch": ("bus", "element"),
    "impedance": ("from_bus", "to_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
BRANCHES = tuple(_ENDS)
_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
"""By a switch's `et`: the table that its `element` is in."""
_SAME_LEVEL = 1.15
"""Nominal voltages within this ratio are one level, as on the two sides of a voltage regulator."""


class Branch(NamedTuple):
    """A line, a switch between buses, or a transformer or winding with its high side at `a`."""

    row: Row
    a: int
    b: int
    opened: frozenset[int] = frozenset()
    """The buses that it is disconnected from."""
    winding: str = ""
    """Of a three-winding transformer: hv, mv or lv. Its other end is the star point."""

    @property
    def closed(self) -> bool:
        return not self.opened


class Topology:
    """The island is all that the CIGs' buses reach, going down through transformers but not up.

    It goes up only if the CIGs cannot reach each other without. Only the branches in `tables` count.
    """

    def __init__(
        self, net: Net, cigs: Sequence[str], without: Sequence[str], tables: Sequence[str] = BRANCHES
    ) -> None:
        self.buses = {row.index: row for row in net["bus"]}
        self._named = dict(self.buses)
        """Without the star points that `buses` gains."""
        self._levels: dict[int, float] = {}
        """The voltage level of each star point: that of its middle winding, which so feeds the low one."""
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
        self.kept = self._reach(branches, upwards=False)
        if not self.kept.issuperset(self.cigs):
            self.kept = self._reach(branches, upwards=True)
        for bus in self.cigs:
            if bus not in self.kept:
                raise InputError(
                    f"--cig: nothing that is closed joins {self.buses[bus]} to {self.buses[self.top]}; "
                    "put all CIGs on one island, or close a switch"
                )
        self.branches = [branch for branch in branches if branch.a in self.kept and branch.b in self.kept]
        self.open_ended: list[tuple[Branch, int]] = []
        """Each branch that is live from one bus of the island and open at its other end, with that bus."""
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
        if not in_scale(volts):
            raise InputError(f"{row}: vn_kv makes {volts:g} V, which is outside {SCALE}; correct it")
        return volts

    def ends(self, row: Row) -> list[int]:
        """The buses of a row of a converted table."""
        if row.table == "bus":
            return [row.index]
        columns = _ENDS.get(row.table, ("bus",))
        if row.table == "switch" and row.choice("et", _SWITCHED) != "b":
            columns = ("bus",)
        return [row.reference(column, "bus", self._named) for column in columns]

    def fused(self, ties: Collection[Branch]) -> dict[int, int]:
        """For each bus, the one that stands for all that `ties` join it to."""
        groups = parts(map(str, sorted(self.kept)), [(str(tie.a), str(tie.b)) for tie in ties])
        return {int(bus): min(map(int, group)) for group in groups for bus in group}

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
                if table != "switch":
                    closed = row.in_service
                elif row.choice("et", _SWITCHED) == "b":
                    closed = row.truth("closed", default=True)
                else:
                    continue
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
        onward = defaultdict(list)
        for branch in branches:
            for a, b in ((branch.a, branch.b), (branch.b, branch.a)) if branch.closed else ():
                if upwards or not (branch.row.table.startswith("trafo") and self._is_above(b, a)):
                    onward[a].append(b)
        reached, queue = {self.top}, [self.top]
        for bus in queue:
            new = set(onward[bus]) - reached
            reached |= new
            queue += new
        return reached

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
