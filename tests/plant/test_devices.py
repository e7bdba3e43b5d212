"""Each device and primary control against equations written separately, and against its own promises."""

import numpy as np
import pytest
from scipy.integrate import trapezoid

import two_buses
from gridchorus import InputError, Scenario
from grids import case
from support import ROOT, at, event, table

STEP = [event(0.25, "set_load", load="heater_b", r=6.0)]
DRIVE = {"p": 20e3, "q": 8e3}
TRANSIENTS = {
    "constant power": {"load": DRIVE | {"constant_power": 1}},
    "mixed load": {"load": DRIVE | {"constant_power": 0.4, "constant_current": 0.3}},
    "capacitive load": {"load": {"p": 10e3, "q": -8e3}},
    "line capacitance and ratio": {"line": {"c": 40e-6, "ratio": 1.05}},
    "generator": {
        "generator": {"p": 5e3},
        "events": [event(0.25, "set_generator", generator="pv", p=25e3, q=8e3)],
    },
    "generator at its limit": {"generator": {"p": 28e3, "limits": {"current": 0.6}}},
    "battery running out": {"cig": {"battery": {"capacity": 50e3, "charge": 0.2}}},
    "short circuit": {"events": [event(0.2525, "short_circuit", bus="b", r=2.0) | {"for": 0.021}]},
    "virtual impedance": {"cig": {"virtual_impedance": {"r": 0.1, "x": 0.3}}},
    "vsm": {"cig": {"primary": {"kind": "vsm", "inertia": 4}}},
    "dvoc": {"both": {"primary": {"kind": "dvoc"}}},
}


def waves(run):
    lines = (run.folder / "waveforms.csv").read_text().splitlines()
    return dict(zip(lines[0].split(","), np.loadtxt(lines[1:], delimiter=",").T, strict=True))


@pytest.mark.parametrize("name", TRANSIENTS)
def test_follows_radau_through_a_transient(simulate, name):
    data = two_buses.scenario(**{"events": STEP} | TRANSIENTS[name])
    run = simulate(Scenario(data).changed({"record": {"every": 0.002, "from": 0.2}, "grid.step": 25e-6}))
    seen = waves(run)
    right = two_buses.solve(data, seen["time_s"])
    errors = {key: abs(seen[key] - values).max() for key, values in right.items() if key in seen}
    print({key: round(float(error), 3) for key, error in errors.items()})
    assert np.ptp(right["b.p_w"]) > 2e3
    assert all(error < 1e-3 * (400 if key.endswith("v_v") else 45e3) for key, error in errors.items()), errors
    if "a.charge" in run.trace:
        assert run.trace["a.charge"][-1] == pytest.approx(right["a.charge"][-1], abs=1e-4)


@pytest.mark.parametrize("name", TRANSIENTS)
def test_power_balances_once_it_has_settled(simulate, name):
    """What the sources deliver against what each load and branch takes, from the voltages alone."""
    data = two_buses.scenario(**{"events": []} | TRANSIENTS[name], duration=12)
    run = simulate(Scenario(data).changed({"record": {"every": 0.01, "from": 11.9}}))
    seen = {key: values[-1] for key, values in waves(run).items()}
    line, load = data["grid"]["lines"]["line"], data["grid"]["loads"].get("load")
    v_a, v_b, speed = seen["bus:a.v_v"], seen["bus:b.v_v"], seen["a.f_hz"] / 50
    taken = (v_a**2 + v_b**2) / 12 + 0.03 * 3 * (seen["a.i_a"] ** 2 + seen["b.i_a"] ** 2)
    sent = complex(seen["a.p_w"], seen["a.q_var"]) - 3 * seen["a.i_a"] ** 2 * (0.03 + 0.035j * np.pi * speed)
    v_inner = v_a / line.get("ratio", 1)
    sent += -(v_a**2) / 12 + 50j * np.pi * speed * line.get("c", 0) * v_inner**2
    taken += line["r"] * abs(sent / v_inner) ** 2
    if load:
        power, current = load.get("constant_power", 0), load.get("constant_current", 0)
        z = 400**2 / complex(load["p"], -load["q"])
        impedance = v_b**2 / complex(z.real, z.imag * speed ** np.sign(z.imag))
        taken += load["p"] * (power + current * v_b / 400) + (1 - power - current) * impedance.real
    assert seen["a.p_w"] + seen["b.p_w"] + run.trace.get("pv.p_w", [0])[-1] == pytest.approx(taken, abs=2)


def test_a_constant_power_load_is_an_impedance_at_low_voltage(simulate):
    data = two_buses.scenario(load={"p": 20e3, "q": 0, "constant_power": 1}, duration=5)
    run = simulate(
        Scenario(data).changed(
            {"cig_defaults.control.ramp": 10, "grid.loads.heater_a": None, "grid.loads.heater_b": None}
        )
    )
    assert table(run, "p_w")[-1].sum() == pytest.approx(
        20e3 * (run.trace["bus_min_v"][-1] / 280) ** 2, rel=0.04
    )


PV = {"bus": "bus4", "rating": 30e3, "p": 20e3, "q": -5e3}


def test_a_generator_delivers_what_it_is_set_to_and_nothing_on_a_dead_bus(simulate):
    """Its island's load matches it, which is when a real one may fail to notice."""
    spur = {"from": "bus4", "to": "far", "r": 0.1, "x": 0.1}
    changes = {"grid.lines.spur": spur, "grid.loads.far": {"bus": "far", "p": 20e3}}
    events = [
        event(2, "open_line", line="spur") | {"for": 1},
        event(5, "generator_off", generator="pv") | {"for": 1},
    ]
    run = simulate(
        case("case4", "droop", duration=7).changed(
            changes | {"events": events} | {"grid.generators.pv": PV | {"bus": "far"}}
        )
    )
    assert [at(run, "pv.p_w", time) for time in (0.2, 1.9, 2.5, 4.9, 5.5, 7)] == pytest.approx(
        [0, 20e3, 0, 20e3, 0, 20e3], abs=5
    )
    assert run.trace["pv.q_var"][-1] == pytest.approx(-5e3, abs=2)


def test_a_generator_trips_like_a_cig_and_stays_off(simulate):
    limits = {"under_voltage": [{"level": 0.7, "delay": 0.01}]}
    fault = event(2.001, "short_circuit", bus="bus4", r=0.02) | {"for": 0.02}
    run = simulate(
        case("case4", "droop", duration=3, events=[fault], grid__generators__pv=PV | {"limits": limits})
    )
    begun, tripped, cleared = run.summary["events"]
    assert (begun["at"], cleared["at"]) == (2.001, 2.021)
    assert tripped == {
        "at": pytest.approx(2.0115, abs=5e-4),
        "do": "tripped",
        "generator": "pv",
        "reason": "under-voltage",
    }
    assert run.trace["pv.p_w"][-1] == 0 < at(run, "pv.p_w", 2)


def test_profiles_drive_loads_and_generators_until_an_event_does(simulate, tmp_path):
    (tmp_path / "day.csv").write_text("time,sun,house\n0,5,10\n2,25,0\n4,10,30\n")
    played = {"file": tmp_path / "day.csv", "unit": "kW", "key": "p"}
    profiles = [played | {"column": "sun", "generator": "pv"}, played | {"column": "house", "load": "house"}]
    events = [event(4.5, "set_generator", generator="pv", p=1e3) | {"for": 0.5}]
    base = case(
        "case4", "droop", duration=6, grid__generators__pv=PV, grid__loads__house={"bus": "bus2", "p": 10e3}
    )
    run = simulate(base.changed({"profiles": profiles, "events": events}))
    assert [at(run, "pv.p_w", t) for t in (1.9, 3.9, 4.45, 4.95, 6)] == pytest.approx(
        [5e3, 25e3, 10e3, 1e3, 10e3], abs=20
    )
    steps = [
        event(2, "load_off", load="house"),
        event(4, "load_on", load="house"),
        event(4, "set_load", load="house", p=30e3),
    ]
    steps += [
        event(time, "set_generator", generator="pv", p=p) for time, p in ((0, 5e3), (2, 25e3), (4, 10e3))
    ]
    assert table(run, "q_var") == pytest.approx(
        table(simulate(base.changed({"events": events + steps})), "q_var"), abs=1e-3
    )


@pytest.mark.parametrize(("name", "law"), [("case4", "droop"), ("case4", None), ("case1", "resilient")])
def test_an_empty_battery_stops_delivering(simulate, name, law):
    events = [event(3, "kill_agent", cig="cig2") | {"for": 1}]
    run = simulate(
        case(
            name,
            law,
            duration=25,
            events=events,
            record={"every": 1e-3, "to": 6},
            cigs__cig2__battery={"capacity": "0.1 kWh", "charge": 0.5},
        )
    )
    charge, p = run.trace["cig2.charge"], run.trace["cig2.p_w"]
    delivered = trapezoid(waves(run)["cig2.p_w"], dx=1e-3)
    assert at(run, "cig2.charge", 6) == pytest.approx(0.5 - delivered / 360e3, abs=1e-4)
    assert p.max() > 15e3 and abs(p[-1]) < 50
    # The secondary control of pfqv pulls against the limiter, which then lags.
    assert (-0.002 if law else -0.008) < charge.min() <= charge[-1] < 1e-3
    assert run.trace["cig2.island"][-1] == 1


def test_a_full_battery_stops_absorbing_and_delivers_again(simulate):
    battery = {"capacity": "0.1 kWh", "charge": 0.9, "efficiency": 0.9}
    data = two_buses.scenario(cig={"battery": battery}, generator={"p": 60e3, "rating": 60e3}, duration=16)
    run = simulate(Scenario(data | {"events": [event(12, "generator_off", generator="pv")]}))
    charge, p = run.trace["a.charge"], run.trace["a.p_w"]
    assert p.min() < -10e3 and abs(at(run, "a.p_w", 11.9)) < 50 and p[-1] > 10e3
    assert 0.999 < charge.max() < 1.002
    assert charge[-1] - charge[-2] == pytest.approx(-p[-1] * 0.01 / 0.9 / 360e3, rel=1e-3)


def test_the_last_battery_trips_when_it_is_empty_and_keeps_its_charge(simulate):
    data = two_buses.scenario(cig={"battery": {"capacity": "20 Wh"}}, duration=5)
    run = simulate(Scenario(data).changed({"cigs.b": None}))
    assert [entry["reason"] for entry in run.summary["events"]] == ["an empty battery"]
    assert run.trace["a.charge"][-1] == pytest.approx(-0.1 * 45e3 / 72e3, abs=1e-3)


@pytest.mark.parametrize(
    "changes",
    [
        {"virtual_impedance": {"x": 0.3}},
        {"primary": {"kind": "vsm", "inertia": 1}},
        {"primary": {"kind": "dvoc"}},
    ],
    ids=["virtual impedance", "vsm", "dvoc"],
)
def test_each_primary_control_starts_joins_and_settles_under_pfqv(simulate, changes):
    events = [event(3, "trip_cig", cig="cig4") | {"for": 1}]
    run = simulate(case("case4", duration=34, events=events).changed({"cig_defaults": changes}))
    assert table(run, "p_w")[-1] == pytest.approx(24437, abs=30)
    assert table(run, "v_v")[-1] == pytest.approx(400, abs=0.05)


def test_an_oscillator_keeps_up_with_droop_in_a_black_start():
    mixed = {"cigs__cig2__primary": {"kind": "dvoc"}, "cig_defaults__control__ramp": 0.5}
    volts = table(case("case4", "droop", duration=2, events=[], **mixed).simulate(), "v_v")
    assert np.ptp(volts, axis=1).max() < 50 and volts[-1].min() > 360


def test_the_power_loop_holds_its_power_behind_a_virtual_impedance(simulate):
    run = simulate(
        case(
            duration=8,
            cig_defaults__virtual_impedance={"r": 0.1, "x": 0.3},
            cig_defaults__control__average_voltage__start=99,
        )
    )
    assert table(run, "p_w")[-1] == pytest.approx(20e3, abs=20)


def own_control(folder, old="", new=""):
    (folder / "lead.py").write_text(
        (ROOT / "examples/lead.py").read_text(encoding="utf-8").replace(old, new), "utf-8"
    )
    primary = {"kind": f"{folder / 'lead.py'}:Lead", "lead": "0 ms"}
    return case("case4", duration=2, events=[], cig_defaults__primary=primary)


@pytest.mark.slow
def test_a_users_primary_control_runs_compiled_on_both_transports_and_travels(simulate, tmp_path):
    plain = simulate(case("case4", duration=2, events=[]))
    assert table(simulate(own_control(tmp_path)), "p_w") == pytest.approx(table(plain, "p_w"), abs=1e-4)
    mqtt = simulate(own_control(tmp_path).changed({"cig_defaults.primary.lead": "5 ms"}), transport="mqtt")
    (tmp_path / "lead.py").unlink()
    again = simulate(Scenario(mqtt.folder / "scenario.yaml"))
    assert np.array_equal(table(again, "p_w"), table(mqtt, "p_w"))
    assert abs(table(again, "p_w") - table(plain, "p_w")).max() > 10


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("own.d_q_filter", "own.dq_filter", "does not set own.d_q_filter"),
        ("cig.q -", "cig.reactive -", r"AttributeError.*reactive.*lead.py, line"),
        ("cig.p_seen,", "cig.p_set,", "sets cig.p_set, which is not its to set"),
        ('"var"', '"kvar"', "has the unit 'kvar'"),
        ("class Lead(", "class Lag(", "no dataclass named 'Lead'"),
        ("import dataclass", "import dataclas", "ImportError"),
    ],
)
def test_a_mistake_in_a_users_primary_control_is_bad_input(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        own_control(tmp_path, old, new)


def test_a_primary_control_that_cannot_be_compiled_fails_by_name(simulate, tmp_path):
    run = simulate(own_control(tmp_path, "cig.v_set -", "float(format(cig.v_set)) -"), "failed")
    assert (
        "Lead.equations cannot be compiled" in run.summary["message"] and "lead.py" in run.summary["message"]
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"grid.loads.load1": {"constant_power": 0.7, "constant_current": 0.7}}, "more than 100 %"),
        ({"grid.loads.load1": {"constant_power": 1, "recovery": 1e-5}}, "the load has a pole"),
        ({"grid.generators.pv": PV | {"p": 40e3}}, "more than the generator's rating"),
        ({"grid.generators.pv": PV | {"bus": "bus9"}}, "unknown bus 'bus9'"),
        ({"grid.generators.cig1": PV}, "a CIG has this name"),
        ({"grid.generators.pv": PV, "events": [event(1, "set_generator", generator="pv", q=30e3)]}, "rating"),
        ({"events": [event(1, "short_circuit", bus="bus9", r=1)]}, "unknown bus"),
        ({"events": [event(1, "short_circuit", bus="bus1", r=0)]}, "some impedance"),
        (
            {"cigs.cig1.primary": {"kind": "vsm", "inertia": 1}},
            "takes the place of p_omega, and the law has q_omega",
        ),
        ({"cigs.cig1.primary": {"kind": "vms"}}, "unknown primary control 'vms'"),
        ({"cigs.cig1.primary": {"kind": "vsm", "inertial": 1}}, "did you mean 'inertia'"),
    ],
)
def test_mistakes_are_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        case().changed(changes)
