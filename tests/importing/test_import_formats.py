"""Workbooks and MATPOWER cases give the network that they hold, and other files say how to convert them."""

import datetime
import importlib
import json
import math
from dataclasses import replace

import numpy as np
import pytest
from pandapower_flow import errors, import_json, islanded
from scipy.io import savemat
from scipy.optimize import root

from gridchorus import InputError
from gridchorus._analysis import steady_state
from gridchorus._importing.scenario import import_net
from support import cli, need


@pytest.fixture(scope="module")
def workbook(pp, tmp_path_factory):
    """What pandapower.to_excel writes, by way of openpyxl, and the scenario that the network's JSON gives."""
    import pandas as pd

    need(importlib.util.find_spec("openpyxl"), "openpyxl")
    folder, net = tmp_path_factory.mktemp("excel"), pp.networks.create_cigre_network_mv("all")
    pp.set_user_pf_options(net, consider_line_temperature=True, trafo_model="pi")
    net.line["temperature_degree_celsius"] = 70.0
    with pd.ExcelWriter(folder / "net.xlsx", engine="openpyxl") as writer:
        for name, frame in pp.io_utils.to_dict_of_dfs(net, False, False, include_empty_tables=False).items():
            frame.to_excel(writer, sheet_name=name)
    return folder / "net.xlsx", import_json(pp, net, folder, [1, 12]).spec


def test_empty_sheets_change_nothing(pp, workbook, tmp_path):
    def edit(book):
        for name, frame in pp.create_empty_network(add_stdtypes=False).items():
            if hasattr(frame, "columns") and name not in book:
                book.create_sheet(name[:31]).append([None, *frame.columns])

    assert edited(workbook, tmp_path, edit) == workbook[1]


def edited(workbook, folder, edit):
    import openpyxl

    book = openpyxl.load_workbook(workbook[0])
    edit(book)
    book.save(folder / "net.xlsx")
    return replace(
        import_net(str(folder / "net.xlsx"), ["1", "12"]).spec, description=workbook[1].description
    )


def cell(book, sheet, column):
    return next(cells[1] for cells in book[sheet].columns if cells[0].value == column)


def test_a_workbook_gives_what_json_gives_also_after_harmless_edits(workbook, tmp_path):
    def edit(book):
        cell(book, "load", "scaling").offset(-1).value = " Scaling "
        book["line"].insert_rows(3)
        book["line"].insert_cols(1)
        book["sgen"].title = "SGEN "
        book.create_sheet("notes").append(["by", datetime.date(2020, 1, 1)])
        book.create_sheet("controller").append([None, "object"])
        book["controller"].append([0, json.dumps({"_module": "missing", "_class": "Thing", "_object": "{}"})])

    assert edited(workbook, tmp_path, edit) == workbook[1]


@pytest.mark.parametrize(
    ("value", "style", "cause"),
    [
        ("1,5", "General", "the text '1,5'"),
        (True, "General", "true"),
        ("=1+1", "General", "a formula with no stored value"),
        ("#REF!", "General", "the error #REF!"),
        (datetime.datetime(2020, 5, 1), "d-mmm", "the date or time 2020-05-01"),
        (0.005, "0.0%", "formatted as a percentage"),
    ],
)
def test_a_workbooks_cell_is_not_taken_for_a_number(value, style, cause, workbook, tmp_path):
    def edit(book):
        target = cell(book, "trafo", "i0_percent")
        target.value, target.number_format = value, style

    with pytest.raises(InputError, match=f"^trafo 0 .*: i0_percent is {cause}"):
        edited(workbook, tmp_path, edit)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda book: book["sgen"].delete_cols(1), "table sgen begins with the text 'name'"),
        (lambda book: setattr(book["load"]["J1"], "value", None), "table load has values in its column 10"),
        (lambda book: book["bus"].delete_cols(3), "its table has no column vn_kv"),
        (lambda book: book.remove(book["parameters"]), "no sheet 'parameters'"),
        (lambda book: setattr(book.copy_worksheet(book["load"]), "title", "load "), "two sheets"),
    ],
)
def test_a_workbook_that_would_lose_rows_or_columns_is_refused(edit, cause, workbook, tmp_path):
    with pytest.raises(InputError, match=cause):
        edited(workbook, tmp_path, edit)


BUS = [
    [10, 3, 0, 0, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9],
    [20, 1, 0.8, 0.3, 0.01, 0.2, 1, 1, 0, 20, 1, 1.1, 0.9],
    [30, 1, 0.3, -0.1, 0, 0, 1, 1, 0, 10, 1, 1.1, 0.9],
    [40, 1, 0.2, 0.1, 0, -0.05, 1, 1, 0, 0.4, 1, 1.1, 0.9],
    [50, 1, -0.1, 0, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9],
]
BRANCH = [
    [10, 20, 0.02, 0.03, 0.01, 0, 0, 0, 0, 0, 1],
    [20, 30, 0.01, 0.2, -0.002, 0, 0, 0, 1.03, 0, 1],
    [40, 20, 0.1, 0.6, 0.004, 0, 0, 0, 0.98, 0, 1],
    [20, 50, 0.01, 0.05, 0, 0, 0, 0, 1.02, 0, 1],
    [10, 50, 0.02, 0.03, 0.01, 0, 0, 0, 0, 0, 0],
]
GEN = [[10, 1, 0, 9, -9, 1, 10, 1], [30, 0.2, 0.05, 9, -9, 1, 10, 1], [20, 5, 0, 9, -9, 1, 10, 0]]
IN_OHM_AND_KW = """
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
    VA, BASE_KV, ZONE, VMAX, VMIN, LAM_P, LAM_Q, MU_VMAX, MU_VMIN] = idx_bus;
[F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, BR_STATUS, PF, QF, PT, QT, ...
    MU_SF, MU_ST, ANGMIN, ANGMAX, MU_ANGMIN, MU_ANGMAX] = idx_brch;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
Sbase = mpc.baseMVA * 1e6;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (Vbase^2 / Sbase);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
"""


def case_text(bus=BUS, branch=BRANCH, between="\t", row_end=";\n"):
    text = "function mpc = mine\n% mpc.baseMVA = 100; isn't it\nmpc.version = '2';\nmpc.baseMVA = 10;\n"
    for name, rows in (("bus", bus), ("branch", branch), ("gen", GEN)):
        text += f"mpc.{name} = [ % [MW];\n{row_end.join(between.join(map(str, row)) for row in rows)}\n];\n"
    return text


def import_case(folder, text, name="case.m"):
    if text is not None:
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return replace(import_net(str(folder / name), ["10"], frequency="60 Hz").spec, description="")


def test_a_case_rests_where_its_admittance_matrix_puts_it(tmp_path):
    spec = import_case(tmp_path, case_text())
    bus, place = np.array(BUS), {row[0]: n for n, row in enumerate(BUS)}
    y = np.diag(bus[:, 4] + 1j * bus[:, 5]) / 10
    for a, b, r, x, charging, *_, tap, _, on in BRANCH:
        series, tap, ends = on / complex(r, x), tap or 1, [place[a], place[b]]
        own = series + 0.5j * charging * on
        y[np.ix_(ends, ends)] += [[own / tap**2, -series / tap], [-series / tap, own]]
    drawn = (bus[:, 2] + 1j * bus[:, 3] - np.array([0, 0, 0.2 + 0.05j, 0, 0])) / 10
    connector = spec.cigs["cig1"].connector
    source = np.eye(5)[0] * 40 / complex(connector.r, math.tau * 60 * connector.l)

    def mismatch(x):
        v = x.view(complex)
        return (y @ v + (drawn / v).conj() - source * (1 - v)).view(float)

    v = root(mismatch, np.ones(5, complex).view(float), tol=1e-12).x.view(complex)
    point = steady_state(spec)
    assert [point.buses[str(row[0])] / 20e3 for row in BUS] == pytest.approx(abs(v), abs=1e-7)
    power = 10e6 * (source[0] * (1 - v[0])).conjugate()
    assert complex(point.cigs["cig1"].p, point.cigs["cig1"].q) == pytest.approx(power, rel=1e-6)


def test_an_isolated_bus_takes_its_branches_with_it(tmp_path):
    isolated = [60, 4, 0.2, 0.1, 0, 0.5, 1, 1, 0, 20, 1, 1.1, 0.9]
    branches = [[20, 60, 0.01, 0.02, 0.05, 0, 0, 0, tap, 0, 1] for tap in (0, 1.02)]
    found = import_case(tmp_path, case_text([*BUS, isolated], BRANCH + branches))
    plain = import_case(tmp_path, case_text())
    assert found.cigs == plain.cigs and steady_state(found).buses == pytest.approx(steady_state(plain).buses)


def test_a_case_from_pandapower_keeps_the_conductance_of_its_branches(pp, tmp_path):
    from pandapower.converter.matpower import to_mpc

    net = pp.create_empty_network(add_stdtypes=False)
    pp.create_buses(net, 3, [20, 20, 0.4], name=["1", "2", "3"])
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 5, 0.2, 0.1, 200, 1, g_us_per_km=4)
    pp.create_transformer_from_parameters(net, 1, 2, 0.63, 20.5, 0.4, 1, 6, 5, 1)
    net.trafo["leakage_reactance_ratio_hv"] = 0.3
    pp.create_load(net, 2, 0.2, 0.05)
    to_mpc(net, str(tmp_path / "case.mat"), init="flat")
    found = import_net(str(tmp_path / "case.mat"), ["1"], frequency="50")
    point = steady_state(found.spec)
    power = complex(point.cigs["cig1"].p, point.cigs["cig1"].q)
    assert max(errors(found.spec, point.buses, [power], islanded(pp, net, found.spec, [0]))) < 1e-6
    assert not str(found.omissions.total)


@pytest.mark.parametrize(
    ("text", "field"),
    [
        (case_text() + "mpc.branch_g = [0.1 0.2];", "mpc.branch_g"),
        (case_text() + "mpc.dcline = [10 20 1 5 5];", "mpc.dcline"),
        (case_text(branch=[row + [0] * 12 + [0.1] for row in BRANCH]), "mpc.branch(:, 14:end)"),
    ],
)
def test_a_field_that_is_not_applied_is_of_unknown_power(text, field, tmp_path):
    import_case(tmp_path, text)
    summary = import_net(str(tmp_path / "case.m"), ["10"], frequency="50").omissions.summary()
    assert f"{field} (1 of unknown power)" in summary and "0 kW" not in summary


def test_every_spelling_of_a_case_gives_the_same(tmp_path):
    plain = import_case(tmp_path, case_text())
    bus, branch = np.array(BUS), np.array(BRANCH)
    for text in (
        case_text(between=",", row_end=";"),
        case_text(between=" ... more\n", row_end="\n"),
        case_text() + "%{\nmpc.baseMVA = 1;\n%}\nmpc.gencost = [];\nend",
        case_text().replace("\n", "\r\n").encode("utf-16"),
        case_text(bus * [1, 1, 1e3, 1e3, *[1] * 9], branch * [1, 1, 40, 40, *[1] * 7]) + IN_OHM_AND_KW,
    ):
        assert import_case(tmp_path, text) == plain
    savemat(
        tmp_path / "case.mat",
        {"mpc": {"version": "2", "baseMVA": 10, "bus": bus, "branch": branch, "gen": GEN}},
    )
    assert import_case(tmp_path, None, "case.mat") == plain
    named = import_case(tmp_path, case_text() + "mpc.bus_name = {'a%'; 'it''s'\n'c;'; 'd'; 'e'};")
    assert set(steady_state(named).buses) == {"a%", "it's", "c;", "d", "e"}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (
            "mpc.gen =",
            "mpc.bus(:, 3) = 2 * mpc.bus(:, 3);\nmpc.gen =",
            r"line 19: 'mpc.bus\(:, 3\).* is code",
        ),
        ("mpc.gen =", "Sbase = mpc.baseMVA * 1e3;\nmpc.gen =", "line 19: .* is code"),
        ("mpc.gen =", "mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;\nmpc.gen =", "is code"),
        ("mpc.gen =", "mpc.areas = 1, mpc.baseMVA = 1;\nmpc.gen =", "is code"),
        ("mpc.gen =", "mpc.areas = change();\nmpc.gen =", "is code"),
        ("];\nmpc.gen", "] / 2;\nmpc.gen", "line 12: .* is code"),
        ("];\nmpc.gen", "]';\nmpc.gen", "line 12: .* is code"),
        ("];\nmpc.gen", "\nmpc.gen", "line 12: a bracket .* never closed"),
        ("mpc.gen =", "mpc.bus =", "sets bus a second time"),
        ("= 10;", "= 50/3;", "line 4: .* is code"),
        ("'2'", "'1'", "version is not '2'"),
        ("\t0.8\t", "\t0,8\t", "row 2 of mpc.bus has 14 numbers"),
        ("\t0.8\t", "\t1 - 0.2\t", "row 2 of mpc.bus holds the text '-'"),
        ("\t0.8\t", "\t1_0\t", "row 2 of mpc.bus holds the text '1_0'"),
        ("\t0.8\t", "\tNaN\t", "row 2 of mpc.bus: PD is missing"),
        ("\t0.4\t", "\t0\t", "row 4 of mpc.bus: BASE_KV is 0"),
        ("50\t1\t", "40\t1\t", "row 5 of mpc.bus: BUS_I is 40, as in row 4"),
        ("50\t1\t", "50\t7\t", "BUS_TYPE is 7"),
        ("20\t30\t", "20\t31\t", "row 2 of mpc.branch: there is no bus 31"),
        ("0.01\t0.2\t-", "0.01\t-0.2\t-", "branch 2 has a negative resistance or reactance"),
    ],
)
def test_a_case_is_never_read_in_part_or_amiss(old, new, cause, tmp_path):
    assert case_text().count(old) == 1
    with pytest.raises(InputError, match=cause):
        import_case(tmp_path, case_text().replace(old, new))


def test_a_mat_file_that_crashes_scipy_is_refused_and_nothing_beside_it_is_imported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scipy.py").write_text("open('ran', 'w')")
    savemat("case.mat", {"mpc": {"bus": np.ones((2, 2))}})
    # Type 9 marks 32 bytes of doubles, and there is no type 19.
    content = (tmp_path / "case.mat").read_bytes().replace(b"\x09\0\0\0\x20", b"\x13\0\0\0\x20")
    with pytest.raises(InputError, match="is damaged"):
        import_case(tmp_path, content, "case.mat")
    assert not (tmp_path / "ran").exists()


def test_the_command_asks_for_a_cases_frequency(tmp_path):
    import_case(tmp_path, case_text())
    command = ["import", "case.m", "--cig", "10", "--out", "case.yaml"]
    assert "add --frequency" in cli(*command, cwd=tmp_path, status=2).stderr
    assert "20000 V, 50 Hz" in cli(*command, "--frequency", "50", cwd=tmp_path).stdout
    with pytest.raises(InputError, match="--frequency: this is for MATPOWER"):
        import_net("case33bw", ["1"], frequency="50")


@pytest.mark.parametrize(
    ("name", "content", "remedy"),
    [
        ("a.raw", "0, 100.0", "psse2mpc"),
        ("a.DSS", "New Circuit.a", "from_opendss"),
        ("a.xls", "", "save it as .xlsx"),
        ("a.xlsx", "name;vn_kv", "no .xlsx workbook"),
        ("a.mat", "text", "no MAT-file"),
        ("a.json", '{"bus": {}, "version": 1.4}', r"before pandapower 2.*from_json\(OLD\)"),
        ("a.json", '{"_object": {"bus": {}, "version": "1.6.1"}}', "before pandapower 2"),
        ("a.json", '{"_object": {"bus"', "line 1, column 19"),
    ],
)
def test_other_files_say_how_to_convert_them(name, content, remedy, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=remedy):
        import_net(str(tmp_path / name), ["0"], frequency="50" if name == "a.mat" else None)
