"""`import --impedance-only` and the two feeders that it made, against pandapower's own power flow."""

import copy
import json
import math
import re
import shlex
from dataclasses import replace

import pytest
from click.testing import CliRunner

from gridchorus import InputError
from gridchorus._analysis import steady_state
from gridchorus._cli import cli as commands
from gridchorus._importing.scenario import import_net, outlook
from gridchorus._running.execute import execute
from gridchorus._scenario import load_spec
from support import ROOT, cli

FEEDERS = {"cigre_lv": "create_cigre_network_lv", "baran_wu": "case33bw"}


@pytest.fixture
def town(built):
    return copy.deepcopy(built)


@pytest.fixture(scope="module")
def built(pp):
    """20 kV over 400 V, with one of everything that needs care."""
    net = pp.create_empty_network()
    for name, kv in (
        ("sub", 20),
        ("bar", 20),
        ("a: #b\nformat: 2", 20),
        ("twin", 0.4),
        ("twin", 0.4),
        ("0", 20),
    ):
        pp.create_bus(net, kv, name=name)
    pp.create_ext_grid(net, 0)
    pp.create_switch(net, 0, 1, "b")
    for a, b, parallel in ((1, 2, 2), (0, 2, 1), (2, 5, 1)):
        pp.create_line_from_parameters(net, a, b, 8, 0.4, 0.3, 0, 1, parallel=parallel)
    pp.create_switch(net, 0, 1, "l", closed=False)
    pp.create_transformer_from_parameters(net, 2, 3, 0.63, 20, 0.4, 1, 6, 0, 0)
    pp.create_line_from_parameters(net, 3, 4, 0.1, 0.2, 0.08, 0, 1)
    pp.create_load(net, 2, 2, 0.6, scaling=0.5)
    pp.create_load(net, 4, 0.2, 0.05)
    pp.create_load(net, 5, 0.3, 0.1)
    pp.create_load(net, 5, 9, 0, in_service=False)
    return net


def imported(pp, net, folder, cigs=("sub", "index:3"), ratings=(), graph="ring", without=()):
    pp.to_json(net, str(folder / "net.json"))
    return import_net(str(folder / "net.json"), cigs, ratings, graph, without, impedance_only=True)


def power_flow(pp, net, spec, buses, v, s):
    """pandapower's voltages, per unit, at the CIGs and the buses, and the first CIG's power.

    The first CIG is the slack at `v`, and the others inject `s`. Loads are shunts, so impedances.
    """
    net.ext_grid["in_service"] = False
    on = net.load[net.load.in_service]
    pp.create_shunts(net, on.bus.values, (on.q_mvar * on.scaling).values, (on.p_mw * on.scaling).values)
    net.load["in_service"] = False
    net.trafo["in_service"] = net.trafo.vn_hv_kv * 1e3 <= spec.grid.voltage
    inner = []
    for cig, bus, power in zip(spec.cigs.values(), buses, s, strict=True):
        kv = net.bus.vn_kv[bus]
        z = (
            complex(cig.connector.r, cig.connector.l * math.tau * net.f_hz)
            * (1e3 * kv / spec.grid.voltage) ** 2
        )
        inner.append(pp.create_bus(net, kv))
        pp.create_line_from_parameters(net, inner[-1], bus, 1, z.real, z.imag, 0, 1)
        if len(inner) == 1:
            slack = pp.create_ext_grid(net, inner[0], v / spec.grid.voltage)
        else:
            pp.create_sgen(net, inner[-1], power.real / 1e6, power.imag / 1e6)
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    return net.res_bus.vm_pu[inner].tolist(), net.res_bus.vm_pu, 1e6 * complex(*net.res_ext_grid.loc[slack])


def check_point(pp, net, spec, buses, index_of):
    point = steady_state(spec, spec.duration)
    powers = [complex(cig.p, cig.q) for cig in point.cigs.values()]
    _, voltages, slack = power_flow(pp, net, spec, buses, point.cigs["cig1"].v, powers)
    assert slack == pytest.approx(powers[0], rel=1e-6)
    for bus, v in point.buses.items():
        assert abs(v) / spec.grid.voltage == pytest.approx(voltages[index_of(bus)], abs=1e-8)


@pytest.mark.parametrize("name", FEEDERS)
def test_the_documented_command_makes_the_shipped_feeder(name, pp, tmp_path, monkeypatch):
    def command(text):
        joined = re.sub(r"\\\n#?", "", text)
        return shlex.split(re.search(rf"gridchorus (import .* --out {name}\.yaml)", joined)[1])

    shipped = (ROOT / f"scenarios/{name}.yaml").read_text()
    documented = command((ROOT / "docs/import.md").read_text())
    assert command(shipped) == documented
    monkeypatch.chdir(tmp_path)
    assert CliRunner().invoke(commands, documented, catch_exceptions=False).exit_code == 0
    assert replace(load_spec(f"{name}.yaml"), description="") == replace(
        load_spec(ROOT / f"scenarios/{name}.yaml"), description=""
    )
    assert (tmp_path / f"{name}.yaml").read_text().partition("\nformat:")[0] in shipped


@pytest.mark.parametrize("name", FEEDERS)
def test_a_shipped_feeder_settles_where_pandapower_puts_it(name, pp, tmp_path):
    spec, net = load_spec(name), getattr(pp.networks, FEEDERS[name])()
    names = net.bus.name.items()
    index = {(bus if isinstance(bus, str) else f"bus{n}"): n for n, bus in names}
    buses = [index[cig.bus] for cig in spec.cigs.values()]
    check_point(pp, copy.deepcopy(net), spec, buses, index.get)

    run = execute(spec, tmp_path / "run", transport="memory")
    v, p, q = ([run.trace[f"{cig}.{key}"][-1] for cig in spec.cigs] for key in ("v_v", "p_w", "q_var"))
    theirs, _, slack = power_flow(pp, net, spec, buses, v[0], list(map(complex, p, q)))
    assert run.summary.passed
    assert [volts / spec.grid.voltage for volts in v] == pytest.approx(theirs, abs=1e-7)
    assert complex(p[0], q[0]) == pytest.approx(slack, rel=1e-5)
    assert max(run.trace[f"{cig}.v_v"].max() for cig in spec.cigs) < 1.05 * spec.grid.voltage


def test_transformers_ties_switches_and_scaling_give_pandapowers_voltages(pp, town, tmp_path):
    found = imported(pp, town, tmp_path, ratings=["2 MVA", "300kVA"])
    (tmp_path / "town.yaml").write_text(found.text())
    spec = load_spec(tmp_path / "town.yaml")
    assert spec.grid.voltage == 20_000 and not spec.grid.lines["line1"].closed
    index = {"sub": 0, "a: #b format: 2": 2, "bus3": 3, "bus4": 4, "bus5": 5}
    check_point(pp, town, spec, [0, 3], index.get)
    assert execute(spec, tmp_path / "run", transport="memory").passed


def test_the_island_ends_at_the_transformer_above_and_where_it_is_told(pp, town, tmp_path):
    low = imported(pp, town, tmp_path, ["4"])
    assert (low.spec.grid.voltage, list(low.spec.grid.loads)) == (400, ["load1"])
    assert low.omissions.elements["branches at which the island is cut off"] == ["trafo 0"]
    high = imported(pp, town, tmp_path, ["sub"], without=["3"])
    assert list(high.spec.grid.loads) == ["load0", "load2", "load3"]
    assert "load 1" in high.omissions.elements["what lies outside the island"]


def test_all_that_is_not_represented_is_listed(pp, town, tmp_path):
    pp.create_sgen(town, 2, 0.1, name="roof")
    pp.create_shunt(town, 2, -0.1)
    pp.create_ward(town, 2, 0.1, 0, 0, 0)
    pp.create_load(town, 2, 0.1, -0.1, name="leading")
    pp.create_load(town, 2, -0.1, name="exporter")
    town.line.loc[0, "c_nf_per_km"] = 200
    town.trafo.loc[0, ["tap_pos", "tap_neutral", "pfe_kw", "shift_degree"]] = 2, 0, 1, 150
    listed = imported(pp, town, tmp_path).omissions.elements
    for word, element in [
        ("static generators", "sgen 0 (roof)"),
        ("table shunt", "shunt 0"),
        ("table ward", "ward 0"),
        ("capacitive", "load 4 (leading)"),
        ("generate", "load 5 (exporter)"),
        ("capacitance", "line 0"),
        ("main grid", "ext_grid 0"),
        ("became impedances", "load 0"),
        ("became one", "switch 0"),
        *((word, "trafo 0") for word in ("taps", "iron", "phase shift")),
    ]:
        assert any(word in what and element in elements for what, elements in listed.items()), word


def test_tables_without_numbered_rows_are_listed_unless_empty(pp, town, tmp_path):
    town["named"] = town.load.rename(index="load{}".format)
    town["levels"] = town.load.set_index(["bus", "p_mw"])
    town["hollow"] = town["levels"].iloc[:0]
    listed = imported(pp, town, tmp_path).omissions.elements
    assert sorted(listed["tables that are not stored as numbered rows"]) == ["levels", "named"]


@pytest.mark.parametrize(("graph", "count"), [("path", 3), ("ring", 4), ("complete", 6)])
def test_graphs_and_a_warning_of_overload(graph, count, pp, town, tmp_path):
    spec = imported(pp, town, tmp_path, ["sub", "2", "3", "5"], ["300 kVA"], graph).spec
    assert len(spec.communication.links) == count
    assert "overloaded" in outlook(spec)[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cigs": ["0"]}, "index:5 for bus 5 .* or index:0"),
        ({"cigs": ["twin"]}, "several buses"),
        ({"cigs": ["subb"]}, "did you mean 'sub'"),
        ({"cigs": ["77"]}, "index from 0 to 5"),
        ({"without": ["2"]}, "nothing that is closed joins"),
        ({"without": ["sub"]}, "left out"),
        ({"cigs": ["sub"], "without": ["2"]}, "no load"),
        ({"ratings": ["1", "2", "3"]}, "3 ratings do not fit 2 CIGs"),
        ({"ratings": ["5 V"]}, "--rating"),
    ],
)
def test_bad_options_name_the_remedy(options, message, pp, town, tmp_path):
    with pytest.raises(InputError, match=message):
        imported(pp, town, tmp_path, **options)


def test_a_missing_number_is_named(pp, town, tmp_path):
    town.line.loc[2, "length_km"] = math.nan
    with pytest.raises(InputError, match="line 2: length_km is missing"):
        imported(pp, town, tmp_path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [("a.p", "", "pickle"), ("a.json", "[1]", "not a pandapower"), ("a.json", "{}", "no buses")],
)
def test_other_files_are_refused(name, content, message, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        import_net(str(tmp_path / name), ["0"], [], "ring", [])


def test_the_command_imports_no_module_that_a_file_names_and_overwrites_nothing(pp, town, tmp_path):
    data = json.loads(pp.to_json(town))
    data["_object"]["extra"] = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    (tmp_path / "net.json").write_text(json.dumps(data))
    (tmp_path / "planted.py").write_text("open('ran', 'w')")
    command = ["import", "net.json", "--cig", "sub", "--out", "town.yaml"]
    assert "ext_grid 0" in cli(*command, cwd=tmp_path).stdout
    assert not (tmp_path / "ran").exists()
    (tmp_path / "town.yaml").write_text("mine")
    assert "--force" in cli(*command, cwd=tmp_path, status=2).stderr
    assert (tmp_path / "town.yaml").read_text() == "mine"
