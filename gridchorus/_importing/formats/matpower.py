"""Converts a MATPOWER case to pandapower's tables, after checking its cells under MATPOWER's names."""

import math
from collections import defaultdict
from typing import Any

from gridchorus._errors import InputError
from gridchorus._importing.cells import Row, check_scale, describe
from gridchorus._importing.formats import m_file, mat_file
from gridchorus._importing.tables import Net

_COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
}
"""MATPOWER names the columns so, up to the last one that is read."""
_WIDTHS = {"bus": 17, "branch": 21}
_INPUTS = 13
"""The columns after these hold results, unless another program has widened the matrix with its own."""
_ADMITTANCES = ("branch_g", "branch_g_asym", "branch_b_asym")
"""pandapower's to_mpc adds these fields: a branch's conductance, and the extra G and B of its to end."""
_PQ, _PV, _REFERENCE, _ISOLATED = _TYPES = (1, 2, 3, 4)


def read(source: str, content: bytes, frequency: float, *, binary: bool) -> Net:
    fields, units = (mat_file.read(source, content), set()) if binary else m_file.read(source, content)
    return _Case(source, fields, units, frequency).net()


class _Case:
    def __init__(self, source: str, fields: m_file.Fields, units: set[str], frequency: float) -> None:
        self.source, self.fields, self.units, self.frequency = source, fields, units, frequency
        self.tables: defaultdict[str, list[Row]] = defaultdict(list)
        self.buses: dict[int, Row] = {}
        for name in ("bus", "branch", "baseMVA"):
            if name not in fields:
                raise InputError(f"{source} has no mpc.{name}; name a MATPOWER case of version 2")
        if (version := fields.get("version", [["2"]])) not in ([["2"]], [[2]]):
            raise InputError(f"{source}: mpc.version is not '2', but {version!r:.40}; {m_file.RESAVE}")
        cells = [cell for row in fields["baseMVA"] for cell in row]
        base = {"baseMVA": cells[0] if len(cells) == 1 else " ".join(map(str, cells))}
        self.base = Row("mpc", 0, base, source).number("baseMVA", positive=True)

    def net(self) -> Net:
        rows, names = self._rows("bus"), self.fields.get("bus_name")
        if not rows:
            raise InputError(f"{self.source} has no buses; name a MATPOWER case of version 2")
        if names and (len(names) != len(rows) or any(len(name) != 1 for name in names)):
            raise InputError(
                f"{self.source}: mpc.bus_name has not one name for each bus; correct or remove it"
            )
        for n, row in enumerate(rows):
            self._bus(row, names[n][0] if names else row.whole("BUS_I"))
        branches = self._rows("branch")
        for name in _ADMITTANCES:
            cells = [cell for row in self.fields.get(name, []) for cell in row]
            # to_mpc drops the branches that are out of service, but not their entries here.
            if len(cells) == len(branches):
                branches = [row.changed(**{name: cell}) for row, cell in zip(branches, cells, strict=True)]
                self.fields.pop(name, None)
        for row in branches:
            self._branch(row)
        for row in self._rows("gen"):
            self._generator(row)
        for name in sorted(self.fields.keys() - {*_COLUMNS, "version", "baseMVA", "bus_name"}):
            if self.fields[name]:
                self.tables[f"mpc.{name}"] = [Row(f"mpc.{name}", 0, {}, "all of it")]
        return Net(self.source, self.frequency, dict(self.tables))

    def _rows(self, name: str) -> list[Row]:
        columns, matrix, rows = _COLUMNS[name].split(), self.fields.get(name, []), []
        for n, cells in enumerate(matrix, 1):
            label = f"row {n} of mpc.{name}"
            for cell in cells:
                # An expression may hold spaces, so any one puts the columns in doubt.
                if type(cell) not in (int, float):
                    raise InputError(
                        f"{self.source}: {label} holds {describe(cell)}; "
                        f"give it numbers only or, {m_file.RESAVE}"
                    )
            if len(cells) != len(matrix[0]) or len(cells) < len(columns):
                wanted = f"as many as row 1, {len(matrix[0])}" if n > 1 else f"at least {len(columns)}"
                raise InputError(f"{self.source}: {label} has {len(cells)} numbers; give it {wanted}")
            if len(cells) > _WIDTHS.get(name, math.inf) and any(cells[_INPUTS:]):
                self.fields[f"{name}(:, {_INPUTS + 1}:end)"] = matrix  # to be listed like an unknown field
            rows.append(Row(name, n, dict(zip(columns, cells, strict=False)), label))
        return rows

    def _add(self, table: str, index: int, label: str, **cells: Any) -> None:
        numbers = [cell for cell in cells.values() if isinstance(cell, float)]
        check_scale(numbers, f"{label} comes to an extreme size", "correct its cells, BASE_KV or baseMVA")
        self.tables[table].append(Row(table, index, cells, label))

    def _kv(self, bus: int) -> float:
        return self.buses[bus].number("BASE_KV", positive=True)

    def _bus(self, row: Row, name: Any) -> None:
        bus = row.whole("BUS_I")
        if bus in self.buses:
            raise InputError(f"{row}: BUS_I is {bus}, as in {self.buses[bus]}; give each bus its own number")
        self.buses[bus] = row
        on = row.whole("BUS_TYPE", _TYPES) != _ISOLATED
        self._add("bus", bus, "", name=name, vn_kv=self._kv(bus), in_service=on)
        unit = 1e3 if m_file.LOADS_IN_KW in self.units else 1
        if load := complex(row.number("PD"), row.number("QD")) / unit:
            self._add("load", bus, f"the load at bus {bus}", bus=bus, p_mw=load.real, q_mvar=load.imag)
        if shunt := complex(row.number("GS"), -row.number("BS")):
            self._add("shunt", bus, f"the shunt at bus {bus}", bus=bus, p_mw=shunt.real, q_mvar=shunt.imag)

    def _branch(self, row: Row) -> None:
        a, b = (row.reference(column, "bus", self.buses) for column in ("F_BUS", "T_BUS"))
        z = complex(row.number("BR_R"), row.number("BR_X"))
        if m_file.BRANCHES_IN_OHM in self.units:
            z /= self._kv(next(iter(self.buses))) ** 2 / self.base
        tap, shift = row.number("TAP", signed=False) or 1, row.number("SHIFT")
        charging = row.number("BR_B") * self.base
        label = f"branch {row.index}"
        # MATPOWER drops a branch to an isolated bus, whereas pandapower would keep its charging.
        isolated = any(self.buses[bus].whole("BUS_TYPE") == _ISOLATED for bus in (a, b))
        on = row.truth("BR_STATUS", default=True) and not isolated
        cells: dict[str, Any] = {"name": f"branch{row.index}", "in_service": on}
        # A transformer's cells cannot say that its reactance is negative. As a line it is refused for that.
        if z.imag < 0 or (tap == 1 and not shift and self._kv(a) == self._kv(b)):
            ohms = z * self._kv(a) ** 2 / self.base
            farads = max(charging, 0) / self._kv(a) ** 2 / (math.tau * self.frequency)
            cells |= {"r_ohm_per_km": ohms.real, "x_ohm_per_km": ohms.imag, "c_nf_per_km": 1e9 * farads}
            self._add("line", row.index, label, from_bus=a, to_bus=b, length_km=1, **cells)
            charging = min(charging, 0)
        else:
            sides = ("hv", "lv") if self._kv(a) >= self._kv(b) else ("lv", "hv")
            for side, bus, ratio in zip(sides, (a, b), (tap, 1), strict=True):
                cells |= {f"{side}_bus": bus, f"vn_{side}_kv": self._kv(bus) * ratio}
            cells |= {"vk_percent": 100 * abs(z), "vkr_percent": 100 * z.real, "sn_mva": self.base}
            self._add("trafo", row.index, label, shift_degree=shift if sides[0] == "hv" else -shift, **cells)
        g, more_g, more_b = (row.number(name, 0) * self.base for name in _ADMITTANCES)
        at_a, at_b = complex(g, -charging) / tap**2, complex(g + more_g, -charging - more_b)
        for end, bus, drawn in (end for end in (("from", a, at_a), ("to", b, at_b)) if end[2]):
            shunt = {"name": f"branch{row.index}_{end}", "in_service": on}
            index = max(self.buses) + 2 * row.index + (end == "to")
            self._add("shunt", index, label, bus=bus, p_mw=drawn.real / 2, q_mvar=drawn.imag / 2, **shunt)

    def _generator(self, row: Row) -> None:
        bus = row.reference("GEN_BUS", "bus", self.buses)
        kind = self.buses[bus].whole("BUS_TYPE")
        cells = {"bus": bus, "p_mw": row.number("PG"), "q_mvar": row.number("QG")}
        table = {_REFERENCE: "ext_grid", _PV: "gen"}.get(kind, "sgen")
        on = row.number("GEN_STATUS") > 0
        self._add(table, row.index, f"gen {row.index}", name=f"gen{row.index}", in_service=on, **cells)
