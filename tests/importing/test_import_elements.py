"""Each kind of element comes over as pandapower's power flow has it, and what does not is accounted for."""

import copy
import math
import random

import numpy as np
import pytest
from pandapower_flow import errors, import_json, islanded

from gridchorus import InputError
from gridchorus._analysis import modes, steady_state


@pytest.fixture(scope="module")
def empty(pp):
    return pp.create_empty_network(add_stdtypes=False)


def random_net(pp, empty, seed):
    """Buses 0 to 4 at 20 kV, 5 and 6 at 400 V, 7 at 10 kV and 8 at 6 kV, with one of everything."""
    net, draw = copy.deepcopy(empty), random.Random(seed)
    u, pick = draw.uniform, draw.choice
    net.f_hz = pick([50, 60])
    pp.create_buses(net, 11, [20] * 5 + [0.4, 0.4, 10, 6, 20, 20], in_service=[True] * 10 + [False])
    for a, b in ((0, 1), (1, 2), (0, 2), (2, 9), (1, 10), (0, 3)):
        settings = {"g_us_per_km": pick([0, 2]), "parallel": pick([1, 2])}
        pp.create_line_from_parameters(net, a, b, u(1, 5), u(0.1, 0.5), u(0.1, 0.4), u(0, 300), 1, **settings)
    pp.create_switch(net, pick([0, 2]), 2, "l", closed=False)
    pp.create_switch(net, 9, 3, "l", closed=False)
    pp.create_switch(net, 0, 3, "b", z_ohm=pick([0, 0.5]))
    pp.create_impedance(
        net, 3, 4, u(0, 0.02), u(0.01, 0.03), 2, gf_pu=0.001, bf_pu=u(-0.02, 0.02), bt_pu=0.01
    )
    pp.create_line_from_parameters(net, 5, 6, 0.05, 0.2, 0.08, 260, 1)

    def tap(*sides):
        position = {"tap_pos": pick([-2, 0, 1, 3]), "tap_neutral": pick([0, 1]), "tap_side": pick(sides)}
        steps = {"tap_step_percent": u(0.5, 1.5), "tap_step_degree": pick([0, 0, 30])}
        return position | steps | {"tap_changer_type": pick(["Ratio", "Ratio", "Symmetrical", None])}

    for _ in range(2):
        rated = (0.63, u(19.5, 20.5), u(0.39, 0.42), u(0.5, 1.5), u(4, 6), u(0, 2), u(0, 1))
        pp.create_transformer_from_parameters(net, 2, 5, *rated, parallel=pick([1, 2]), **tap("hv", "lv"))
    pp.create_switch(net, pick([2, 5]), 1, "t", closed=False)
    rated = (u(19.5, 20.5), 10.2, 6.1, 4, 3, 2, u(7, 8), u(5, 6), u(6, 7), 0.4, 0.3, 0.35, 3, 0.2)
    settings = tap("hv", "mv", "lv") | {"tap_at_star_point": pick([True, False])}
    pp.create_transformer3w_from_parameters(net, 1, 7, 8, *rated, **settings)
    if side := pick(["hv", "mv", "lv", None, None]):
        net.trafo3w["loss_side"] = side

    # pandapower applies a load's shares to all else at its bus, so this one is alone.
    shares = {f"const_{kind}_{part}_percent": pick([0, 20, 50]) for kind in "zi" for part in "pq"}
    pp.create_load(net, 7, u(0.2, 1), u(-0.3, 0.3), scaling=u(0.5, 1), **shares)
    pp.create_load(net, 8, u(-0.3, 0.5), u(-0.1, 0.2))
    pp.create_load(net, 2, 5, in_service=False)
    pp.create_asymmetric_load(net, 6, *(u(0, 0.05) for _ in range(6)), scaling=0.7)
    pp.create_asymmetric_sgen(net, 6, *(u(0, 0.03) for _ in range(6)))
    pp.create_sgen(net, 4, u(0, 3), u(-0.3, 0.3), sn_mva=pick([1, 4]), scaling=u(0.5, 1))
    pp.create_storage(net, 1, u(-0.5, 0.5), 1, u(-0.1, 0.1))
    pp.create_shunt(net, 2, u(-0.3, 0.3), u(0, 0.01), vn_kv=21, step=2, max_step=2)
    pp.create_ward(net, 1, u(0, 0.2), u(-0.1, 0.1), u(0, 0.2), u(-0.1, 0.1))
    pp.create_motor(net, 5, 0.1, u(0.7, 0.9), efficiency_percent=92, loading_percent=80)
    if seed:
        add_options(pp, net, draw)
    return net


def add_options(pp, net, draw):
    """Sets the options of the power flow at random, and the columns that only some networks have."""
    u, pick = draw.uniform, draw.choice
    options = {"trafo_model": pick(["t", "t", "pi"]), "trafo3w_losses": pick(["hv", "mv", "lv", "star"])}
    flags = "neglect_open_switch_branches consider_line_temperature voltage_depend_loads"
    options |= {flag: pick([True, False]) for flag in [*flags.split(), "enforce_p_lims", "enforce_q_lims"]}
    pp.set_user_pf_options(net, **options, switch_rx_ratio=u(0.2, 5), tdpf=False, algorithm="nr")
    net.line["temperature_degree_celsius"], net.line["alpha"] = u(-10, 90), u(0.003, 0.005)
    net.sgen["max_p_mw"], net.sgen["min_q_mvar"], net.sgen["max_q_mvar"] = u(0, 1), u(-0.1, 0), u(0, 0.1)
    net.trafo["i0_percent"] *= pick([1, -1])
    net.trafo["pfe_kw"] += 3  # with less, the π equivalent of an uneven T has a negative conductance
    net.trafo["leakage_resistance_ratio_hv"], net.trafo["leakage_reactance_ratio_hv"] = (
        u(0.2, 0.8),
        u(0.2, 0.8),
    )
    second = {"pos": 1.0, "neutral": 0.0, "side": pick(["hv", "lv"]), "step_percent": 1.0}
    for key, value in (second | pick([{}, {"changer_type": "Ratio"}])).items():
        net.trafo[f"tap2_{key}"] = value


def check(pp, net, spec, buses, above=(), within=1e-6):
    point = steady_state(spec)
    powers = [complex(cig.p, cig.q) for cig in point.cigs.values()]
    reference = islanded(pp, net, spec, buses, above)
    of_voltage, of_power = errors(spec, point.buses, powers, reference)
    # The CIGs' settings have five digits, and so their shares.
    assert of_voltage < within and of_power < 2e-4


@pytest.mark.parametrize(
    "seed", [*range(5), *(pytest.param(n, marks=pytest.mark.soak) for n in range(5, 60))]
)
def test_a_random_network_with_every_element_is_stable_where_pandapower_puts_it(seed, pp, empty, tmp_path):
    net = random_net(pp, empty, seed)
    buses = [0, *random.Random(seed).choices(range(9), k=seed % 4)]
    found = import_json(pp, net, tmp_path, buses, graph=("ring", "path", "complete")[seed % 3])
    check(pp, net, found.spec, buses)
    assert modes(found.spec).stable and not found.warnings and not str(found.omissions.total)


@pytest.fixture
def net(pp, empty):
    return random_net(pp, empty, 0)


def test_the_middle_winding_feeds_the_low_one_but_not_the_high_one(pp, net, tmp_path):
    found = import_json(pp, net, tmp_path, [7])
    assert found.spec.grid.voltage == 10e3 and set(steady_state(found.spec).buses) == {
        "bus7",
        "bus8",
        "trafo3w0_star",
    }
    pp.create_switch(net, 1, 0, "t3", closed=False)
    check(pp, net, found.spec, [7])
    assert import_json(pp, net, tmp_path, [7]).spec == found.spec


def test_tables_of_taps_and_steps_are_followed(pp, net, tmp_path):
    import pandas as pd

    entries = {"id_characteristic": 0, "step": [1, 2], "angle_deg": 0.0, "vkr_percent": 1.0}
    net["trafo_characteristic_table"] = pd.DataFrame(
        entries | {"voltage_ratio": [1.01, 1.04], "vk_percent": [5, 8.0]}
    )
    net.trafo.loc[0, ["tap_dependency_table", "id_characteristic_table", "tap_pos"]] = True, 0, 2
    steps = {"id_characteristic": 0, "step": [1, 2], "q_mvar": [-0.1, -0.5], "p_mw": 0.0}
    net["shunt_characteristic_table"] = pd.DataFrame(steps)
    net.shunt.loc[0, ["step_dependency_table", "id_characteristic_table"]] = True, 0
    check(pp, net, import_json(pp, net, tmp_path, [0]).spec, [0])
    net.trafo.loc[0, "tap_pos"] = 3
    with pytest.raises(InputError, match=r"trafo 0: .* 0 rows with id_characteristic 0 and step 3"):
        import_json(pp, net, tmp_path, [0])


@pytest.mark.parametrize(
    ("table", "cells", "word"),
    [
        ("trafo3w", {"tap_at_star_point": True, "tap_step_degree": math.nan}, "tap_step_degree is filled"),
        ("trafo3w", {"loss_side": "star"}, "loss_side is no winding"),
        ("trafo3w", {"loss_side": None}, "loss_side is no winding"),
        ("trafo", {"pfe_kw": 0.0, "i0_percent": 0.5, "leakage_resistance_ratio_hv": 0.1}, "moved"),
    ],
)
def test_pandapowers_oddities_are_followed_and_listed(table, cells, word, pp, net, tmp_path):
    net.trafo3w = net.trafo3w.assign(tap_changer_type="Ratio", tap_pos=3.0)
    net[table] = net[table].assign(**cells)
    found = import_json(pp, net, tmp_path, [0])
    # Moving a conductance is the only one that approximates.
    check(pp, net, found.spec, [0], within=1e-5 if word == "moved" else 1e-6)
    assert any(word in what for what in found.omissions.elements)


def test_a_winding_to_a_bus_out_of_service_draws_nothing(pp, net, tmp_path):
    net.trafo3w["loss_side"] = "lv"
    net.bus.loc[8, "in_service"] = False
    check(pp, net, import_json(pp, net, tmp_path, [0]).spec, [0])


def test_unknown_columns_options_and_tables_are_listed(pp, net, tmp_path):
    plain = import_json(pp, net, tmp_path, [0]).omissions.elements
    assert not {what: plain[what] for what in plain if "not know" in what or "averaging" in what}
    net.line["skin_factor"], net.load["hollow"], net["heat_pump"] = 1.1, None, net.motor.copy()
    pp.set_user_pf_options(net, tdpf=np.True_, novel=2, enforce_q_lims=np.True_)
    net.sgen["reactive_capability_curve"] = True
    net.load.loc[0, "const_z_p_percent"] = 50
    pp.create_storage(net, 7, 0.1, 1)
    pp.create_load(net, 5, 0.01)
    found = import_json(pp, net, tmp_path, [0])
    text = found.omissions.summary()
    assert "does not know: line.skin_factor\n" in text and "power flow: tdpf, novel\n" in text
    assert "heat_pump (1 of unknown power)" in text and "keeps its own: storage 1" in text
    assert "capability curve (1 of unknown power): sgen 0" in text
    assert len(found.warnings) == 2 and "has tdpf" in found.warnings[0]
    assert "the table user_pf_options" in import_json(pp, net, tmp_path, [0], impedance_only=True).text()


@pytest.mark.parametrize(
    ("kv", "drawn_up", "kw"),
    [(0.4, True, 40), (0.42, True, 40), (10, True, 10), (10, False, 10), (0.23, True, 40)],
)
def test_voltages_decide_whether_a_transformer_ends_the_island(kv, drawn_up, kw, pp, empty, tmp_path):
    net = copy.deepcopy(empty)
    pp.create_buses(net, 2, [0.4, kv])
    ends = (1, 0) if drawn_up else (0, 1)
    pp.create_transformer_from_parameters(net, *ends, 0.25, *net.bus.vn_kv[list(ends)], 0.5, 2, 0, 0)
    pp.create_loads(net, [0, 1], [0.01, 0.03])
    for impedance_only in (False, True):
        spec = import_json(pp, net, tmp_path, [0], impedance_only=impedance_only).spec
        assert sum(load.p for load in spec.grid.loads.values()) == pytest.approx(1e3 * kw)


def test_either_of_two_equal_windings_feeds_the_other(pp, net, tmp_path):
    net.bus.loc[8, "vn_kv"], net.trafo3w["vn_lv_kv"] = 10, 10.0
    spec = import_json(pp, net, tmp_path, [8]).spec
    assert set(steady_state(spec).buses) == {"bus7", "bus8", "trafo3w0_star"}


def test_what_changes_the_power_flow_is_warned_of(pp, net, tmp_path):
    net.trafo3w.loc[0, "vk_mv_percent"] = 14
    net.switch.loc[net.switch.et == "t", "closed"] = True
    net.trafo["tap_step_degree"], net.trafo["shift_degree"] = 0.0, [150.0, -210.0]
    (star,) = import_json(pp, net, tmp_path, [0]).warnings
    assert "trafo3w 0" in star and "hv arm" in star
    net.trafo.loc[1, "shift_degree"] = 120
    assert "add up to 30°" in import_json(pp, net, tmp_path, [0]).text().splitlines()[1]
    pp.create_gen(net, 2, 0.1)
    assert "voltage at gen 0 is missing" in import_json(pp, net, tmp_path, [0]).warnings[-1]


def test_what_is_left_out_is_given_in_kw_and_kvar(pp, empty, tmp_path):
    net = copy.deepcopy(empty)
    pp.create_buses(net, 3, 10)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 1, 0.2, 0.1, 1000 / 3.14159265, 1)
    pp.create_loads(net, [1, 2, 2], [0.5, 0.03, 9], [-0.02, 0.01, 0], in_service=[True, True, False])
    pp.create_sgens(net, [1, 2], [26, 0.004], scaling=0.5)
    pp.create_gen(net, 0, 0.1)
    left = import_json(pp, net, tmp_path, [0], without=["2"]).omissions
    assert "outside the island (30 kW and 10 kvar drawn; 2 kW and 0 kvar delivered)" in left.summary()
    assert str(left.total) == "30 kW and 10 kvar drawn; 102 kW and 0 kvar delivered"
    text = import_json(pp, net, tmp_path, [0], impedance_only=True).text()
    assert "--cig (13,002 kW and 0 kvar delivered): sgen 0, sgen 1" in text
    assert "# Left out in all: 13,102 kW and 40 kvar delivered." in text


def test_names_are_kept_where_they_can_serve(pp, empty, tmp_path):
    net = copy.deepcopy(empty)
    pp.create_buses(net, 4, 0.4, name=[17, "007", "twin", "twin"])
    pp.create_lines_from_parameters(net, [0, 1, 2], [1, 2, 3], 0.1, 0.2, 0.1, 0, 1)
    pp.create_sgens(net, [1] * 5, 0.01, name=["roof", "cig1", "=1+1", "sgen0", "12"])
    spec = import_json(pp, net, tmp_path, [0]).spec
    assert list(steady_state(spec).buses) == ["17", "007", "bus2", "bus3"]
    assert list(spec.grid.generators) == ["roof", "sgen1", "sgen2", "sgen3", "sgen4"]
