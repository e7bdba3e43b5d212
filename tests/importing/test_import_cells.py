"""The import takes no cell for what it is not, and its refusals name the network's own element."""

import copy
import json
import math
import os
import random

import pytest

from gridchorus import InputError
from gridchorus._importing.scenario import import_net

_LINE = {"length_km": 2.0, "r_ohm_per_km": 0.4, "x_ohm_per_km": 0.3, "c_nf_per_km": 0.0, "parallel": 1}
_TRAFO = {"sn_mva": 0.6, "vn_hv_kv": 20.0, "vn_lv_kv": 0.4, "vk_percent": 6.0, "vkr_percent": 1.0}
_LOAD = {"p_mw": 0.2, "q_mvar": 0.05, "scaling": 1.0, "const_z_p_percent": 0.0}
_TAP = {"tap_pos": 1.0, "tap_neutral": 0.0, "tap_step_percent": 2.5, "tap_step_degree": 0.0, "tap_side": "hv"}
_TAP |= {"tap_changer_type": "Ratio", "tap_dependency_table": False, "pfe_kw": 1.0, "i0_percent": 0.3}
_WINDINGS = {
    key.format(side): value
    for side in ("hv", "mv", "lv")
    for key, value in {
        "sn_{}_mva": 1.0,
        "vn_{}_kv": 20.0,
        "vk_{}_percent": 6.0,
        "vkr_{}_percent": 1.0,
    }.items()
}
_PHASES = {f"{kind}_{phase}_{unit}": 0.01 for kind, unit in (("p", "mw"), ("q", "mvar")) for phase in "abc"}
_POWER = {"bus": 2, "p_mw": 0.1, "q_mvar": 0.0, "scaling": 1.0, "sn_mva": 0.2}
_WARD = {"bus": 2, "ps_mw": 0.1, "qs_mvar": 0.0, "pz_mw": 0.1, "qz_mvar": 0.0}
_MOTOR = {"pn_mech_mw": 0.1, "loading_percent": 80.0, "efficiency_percent": 90.0, "cos_phi": 0.8}
_PER_UNIT = dict.fromkeys(("rft_pu", "xft_pu", "rtf_pu", "xtf_pu", "gf_pu", "bt_pu"), 0.01)
_ON = {"in_service": True}
NET = {
    "bus": [{"name": f"b{n}", "vn_kv": kv, **_ON} for n, kv in enumerate((20.0, 20.0, 20.0, 0.4))],
    "line": [{"from_bus": 1, "to_bus": 2, **_LINE, **_ON}, {"from_bus": 0, "to_bus": 2, **_LINE, **_ON}],
    "trafo": [{"hv_bus": 2, "lv_bus": 3, **_TRAFO, **_TAP, "shift_degree": 0.0, **_ON}],
    "switch": [
        {"bus": 0, "element": 1, "et": "b", "closed": True, "z_ohm": 0.0},
        {"bus": 0, "element": 1, "et": "l", "closed": False, "z_ohm": 0.0},
    ],
    "load": [{"bus": 2, **_LOAD, **_ON}, {"bus": 3, **_LOAD, **_ON}],
    "trafo3w": [{"hv_bus": 0, "mv_bus": 1, "lv_bus": 2, **_WINDINGS, **_TAP, "loss_side": "hv", **_ON}],
    "impedance": [{"from_bus": 0, "to_bus": 2, "sn_mva": 1.0, **_PER_UNIT, **_ON}],
    "shunt": [{"bus": 2, "p_mw": 0.0, "q_mvar": -0.1, "vn_kv": 20.0, "step": 1, **_ON}],
    "motor": [{"bus": 2, **_MOTOR, **_ON}],
    **{table: [_WARD | _ON] for table in ("ward", "xward")},
    **{table: [_POWER | _ON] for table in ("sgen", "gen", "storage")},
    **{table: [{"bus": 3, **_PHASES, **_ON}] for table in ("asymmetric_load", "asymmetric_sgen")},
}
NO_NUMBERS = [True, False, "0", "1", "False", "", [1], [], {"a": 1}, math.inf, 10**400]
EMPTY = [None, math.nan]
NUMBERS = [0, 1, 2, -1, 1.5, 99, 1e-320, 1e-29, 1e-12, 1e9, 9e14, 1e300]


def frames():
    return {
        table: {
            "columns": list(rows[0]),
            "index": list(range(len(rows))),
            "data": [[*r.values()] for r in rows],
        }
        for table, rows in copy.deepcopy(NET).items()
    }


def load(file, tables, changes=(), f_hz=50.0, **options):
    for table, index, column, value in changes:
        tables[table]["data"][index][tables[table]["columns"].index(column)] = value
    stored = {
        table: {"_class": "DataFrame", "orient": "split", "_object": json.dumps(frame)}
        for table, frame in tables.items()
    }
    file.write_text(json.dumps({"_object": stored | {"f_hz": f_hz}}))
    return import_net(str(file), ["index:0"], **options)


def wrong_values(table, column):
    if column == "tap_dependency_table":
        return [*NO_NUMBERS[2:], 2]
    if column in ("tap_side", "tap_changer_type", "loss_side"):
        return [*(value for value in NO_NUMBERS if value != ""), 0, "HV"]
    if column in ("in_service", "closed"):
        return [*NO_NUMBERS[2:], *EMPTY, 2, 0.5, -1]
    if column == "et":
        return [*NO_NUMBERS, *EMPTY, 0, "B", "line"]
    if column.endswith("bus") or column in ("element", "parallel"):
        return [*NO_NUMBERS, *EMPTY, 1.5, -1]
    may_be_empty = column.startswith(("c_nf", "tap", "z_ohm", "const", "pfe", "i0", "shift", "gf", "bt"))
    may_be_empty |= (table, column) == ("shunt", "vn_kv") or (
        column == "sn_mva" and NET[table][0] == _POWER | _ON
    )
    return [*NO_NUMBERS, 1e300, 1e-320, *([] if may_be_empty else EMPTY)]


@pytest.mark.parametrize("table", NET)
@pytest.mark.slow
def test_every_cell_of_a_wrong_type_is_refused_by_element_and_column(table, tmp_path):
    for index, row in enumerate(NET[table]):
        unused = {"name", "z_ohm"} if row.get("et") == "l" else {"name"}
        for column in row.keys() - unused:
            for value in wrong_values(table, column):
                with pytest.raises(InputError, match=rf"^{table} {index}\b.*{column}"):
                    load(tmp_path / "net.json", frames(), [(table, index, column, value)])


@pytest.mark.parametrize("count", [100, pytest.param(3000, marks=pytest.mark.soak)])
@pytest.mark.parametrize("impedance_only", [False, True])
def test_mutated_cells_give_a_scenario_or_a_refusal_in_the_networks_terms(impedance_only, count, tmp_path):
    draw, outcomes = random.Random(1), []
    cells = [
        (table, n, column) for table, rows in NET.items() for n, row in enumerate(rows) for column in row
    ]
    for _ in range(count):
        values = draw.choice([NUMBERS, NUMBERS, NO_NUMBERS + EMPTY])
        changes = [(*cell, draw.choice(values)) for cell in draw.sample(cells, draw.randint(1, 3))]
        try:
            found = load(tmp_path / "net.json", frames(), changes, impedance_only=impedance_only)
            outcomes.append("format: 1" in found.text())
        except InputError as error:
            assert not any(key in str(error) for key in ("imported", "grid.", "cigs.")), changes
            outcomes.append(False)
    assert 0.1 < sum(outcomes) / count < 0.9


def test_a_wrong_cell_of_an_element_that_is_left_out_makes_its_power_unknown(tmp_path):
    found = load(tmp_path / "net.json", frames(), [("sgen", 0, "p_mw", "0.1")], impedance_only=True)
    assert "(1 of unknown power): sgen 0" in found.text()


def test_whole_floats_and_ones_and_zeros_mean_what_they_say(tmp_path):
    same = [
        ("load", 1, "bus", 3.0),
        ("switch", 1, "closed", 0),
        ("line", 0, "in_service", 1.0),
        ("trafo", 0, "i0_percent", -0.3),
    ]
    plain = load(tmp_path / "net.json", frames())
    assert load(tmp_path / "net.json", frames(), same) == plain
    assert not plain.spec.grid.lines["line1"].closed and plain.spec.grid.loads["load1"].bus == "b3"


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("index", [0, 0], "index 0 more than once"),
        ("index", [0, 0.5], "index is 0.5"),
        ("index", [0, True], "index is true"),
        ("index", ["0", "1"], "index is the text '0'"),
        ("index", [0], "damaged"),
        ("columns", ["bus", "element", "et", "closed", "closed"], "column 'closed' more than once"),
        ("data", ["abcde", "abcde"], "not one cell for each column"),
    ],
)
def test_a_table_that_would_lose_or_mix_rows_is_refused(key, value, cause, tmp_path):
    tables = frames()
    tables["switch"][key] = value
    with pytest.raises(InputError, match=f"table switch .*{cause}"):
        load(tmp_path / "net.json", tables)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ([("line", 0, "length_km", -2)], "line 0: length_km is -2"),
        ([("trafo", 0, "vk_percent", -6)], "trafo 0: vk_percent is -6"),
        ([("line", 1, "length_km", 1e-14)], "^line 1: an impedance of 5e-15 ohm is too small"),
        ([("load", 0, "bus", 9)], "load 0: there is no bus 9"),
        ([("switch", 1, "element", 9)], "switch 1: there is no line 9"),
        ([("load", 0, "p_mw", 1e12)], "load 0 comes to 1e.18 W"),
        ([("load", 0, "const_z_p_percent", 120)], "load 0: const_z_p_percent is 120; .* from 0 to 100"),
        ([("line", 0, "c_nf_per_km", -1)], "line 0: c_nf_per_km is -1"),
        ([("trafo", 0, "vn_lv_kv", 400)], "trafo 0 has 0.001025 times the ratio of bus 2"),
        ([("trafo", 0, "tap_pos", -40)], "trafo 0: its tap changes the voltage by -100%"),
        ([("trafo3w", 0, "vkr_mv_percent", 7)], "trafo3w 0: vkr_mv_percent exceeds vk_mv_percent"),
        ([("impedance", 0, "xtf_pu", 0.02)], "impedance 0: .* the same both ways"),
    ],
)
def test_a_refusal_gives_the_true_cause(changes, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        load(tmp_path / "net.json", frames(), changes)


@pytest.mark.parametrize("f_hz", [True, "50", {"_object": True}, 1e300])
def test_the_frequency_is_a_number_too(f_hz, tmp_path):
    with pytest.raises(InputError, match="the network: f_hz is"):
        load(tmp_path / "net.json", frames(), f_hz=f_hz)


def test_the_files_name_need_not_be_text(tmp_path):
    assert "a??.json" in load(tmp_path / os.fsdecode(b"a\xff\n.json"), frames()).spec.description
