"""The diesel, against ANDES, against a machine written again from its windings, and against its droops."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

from gridchorus import InputError, Scenario
from gridchorus_plant.devices import machine
from gridchorus_plant.devices.base import SECTIONS
from gridchorus_plant.devices.diesel import Diesel
from gridchorus_plant.events import describe
from support import at, event

S, V, F = 300e3, 460.0, 60.0
W, OHM = math.tau * F, V**2 / S
LINE, BEFORE, AFTER = 0.01 + 0.02j, 1 / (0.4 - 0.3j), 1 / (0.56 - 0.42j)
STEP = 0.1
ANDES = {
    0.02: (59.9391, 0.9543),
    0.05: (59.8447, 0.9638),
    0.1: (59.6794, 0.978),
    0.2: (59.3864, 0.9837),
    0.3: (59.2048, 0.9828),
    0.445: (59.1217, 0.9839),
    0.6: (59.1846, 0.9854),
    0.8: (59.3536, 0.9869),
    1: (59.5035, 0.9882),
    1.25: (59.5942, 0.9894),
    1.5: (59.5976, 0.9904),
    2: (59.5429, 0.9919),
    3: (59.5402, 0.9933),
    5: (59.539, 0.994),
    8.9: (59.5388, 0.9942),
}
"""ANDES 2.0.0 gives this frequency in Hz and voltage per unit, so long after the step. It ran GENROU with
x′q = xq, SEXS and TGOV1, with the diesel's default parameters and steps of 5 ms."""
SOURCE = {"bus": "b", "r": 0.005, "x": 0.02}


def ohms(z):
    return {"r": z.real * OHM, "x": z.imag * OHM}


@pytest.fixture(scope="module")
def alone():
    """A diesel that feeds a load through a line, and rests at nominal voltage and frequency."""
    power = S / (LINE + BEFORE).conjugate()
    grid = {
        "frequency": F,
        "voltage": V,
        "diesels": {"dg": {"bus": "a", "rating": S, "p": power.real, "q": power.imag}},
        "lines": {"line": {"from": "a", "to": "b", **ohms(LINE)}},
        "loads": {"load": {"bus": "b", **ohms(BEFORE)}},
    }
    return Scenario({"format": 1, "duration": 10, "grid": grid, "communication": {"period": 0.02}})


@pytest.fixture(scope="module")
def stepped(alone):
    step = event(STEP, "set_load", load="load", **ohms(AFTER))
    return alone.changed({"start": "steady", "communication.period": 0.005, "events": [step]})


def log(run):
    return [(entry["at"], describe(entry)) for entry in run.summary["events"]]


def against_andes(run):
    """Returns the largest error of frequency over ANDES's dip, and the largest of voltage per unit."""
    f, v = np.array(list(ANDES.values())).T
    ours = np.array([[at(run, key, STEP + time) for key in ("dg.f_hz", "dg.v_v")] for time in ANDES]).T
    errors = abs(ours[0] - f).max() / (F - f.min()), abs(ours[1] / V - v).max()
    print(f"nadir {run.trace['dg.f_hz'].min():.4f} Hz, settled {ours[0, -1]:.4f} Hz, errors {errors}")
    return errors


def test_a_load_step_is_near_that_of_andes(stepped):
    frequency, voltage = against_andes(stepped.simulate())
    assert frequency < 0.1 and voltage < 0.005


def _simplified(u):
    """As in ANDES, stator and network stay at nominal speed, and the droop is on the throttle alone."""
    current, power = (
        u.output_current * (u.nominal_voltage / u.rating),
        complex(u.p_set, u.q_set) * (1 / u.rating),
    )
    emf, torque = machine.windings(u, current, 1.0)
    machine.swing(u, torque)
    u.d_angle, u.emf = 0.0, u.nominal_voltage * emf
    machine.excite(u, 1 - abs(u.v_bus) / u.nominal_voltage, machine.resting_field(u, power))
    first_torque = power.real + u.ra * abs(power) ** 2
    machine.govern(u, u.governor_droop * first_torque - u.slip / u.nominal_omega, u.governor_droop, 0.0)


@dataclass(frozen=True, kw_only=True)
class Simplified(Diesel):
    def dynamics(self):
        return super().dynamics()._replace(equations=_simplified)


@pytest.mark.slow
def test_with_its_simplifications_the_step_is_that_of_andes(stepped, monkeypatch):
    monkeypatch.setitem(SECTIONS, "diesels", Simplified)
    frequency, voltage = against_andes(stepped.changed({"duration": 9.5}).simulate())
    assert frequency < 0.005 and voltage < 0.003


def from_windings(times):
    """Returns frequency and voltage after the step, from Park's equations for the winding currents."""
    ra, xl, xd, xq, x1, x2 = 0.0235, 0.09, 3.22, 2.79, 0.416, 0.367
    xad, xaq = xd - xl, xq - xl
    xf, xkd, xkq = xad * (x1 - xl) / (xd - x1), (x1 - xl) * (x2 - xl) / (x1 - x2), xaq * (x2 - xl) / (xq - x2)
    rf, rkd, rkq = (xad + xf) / (W * 1.25), (xkd + x1 - xl) / (W * 0.0263), (xaq + xkq) / (W * 0.14)
    p_set = (1 / (LINE + BEFORE)).real

    def rates(y, z, v_ref):
        (i_d, i_f, i_kd, i_q, i_kq), (speed, field, lagged, integral, torque) = y[:5], y[5:]
        inductances = np.zeros((5, 5))  # the stator's include those of line and load
        inductances[:3, :3] = [[-xd - z.imag, xad, xad], [-xad, xad + xf, xad], [-xad, xad, xad + xkd]]
        inductances[3:, 3:] = [[-xq - z.imag, xaq], [-xaq, xaq + xkq]]
        psi_d, _, _, psi_q, _ = inductances @ y[:5]
        r = ra + z.real
        volts = [
            r * i_d + speed * psi_q,
            rf * (field / xad - i_f),
            -rkd * i_kd,
            r * i_q - speed * psi_d,
            -rkq * i_kq,
        ]
        change = np.linalg.solve(inductances, W * np.array(volts))
        i = complex(i_d, i_q)
        v = abs(complex(z.real, speed * z.imag) * i + z.imag / W * complex(change[0], change[3]))
        error = 1 - speed + 0.05 * (p_set + ra * abs(i) ** 2)
        throttle = (10 * error + integral) / (1 + 10 * 0.05 * speed)
        slow = [
            (torque - psi_d * i_q + psi_q * i_d) / (2 * 1.07),
            (100 * (lagged + (v_ref - v - lagged) / 4) - field) / 0.02,
            (v_ref - v - lagged) / 4,
            40 * (error - 0.05 * speed * throttle),
            (throttle - torque) / 0.07,
        ]
        return np.array([*change, *slow]), v

    def at_rest(unknowns):
        moving, v = rates(unknowns[:-1], LINE + BEFORE, unknowns[-1])
        return [*moving, v - 1]

    *start, v_ref = fsolve(at_rest, [0.4, 0.7, 0, 0.2, 0, 1, 2.3, 0.023, 0.4, 0.4, 1.02], xtol=1e-12)
    solved = solve_ivp(
        lambda _, y: rates(y, LINE + AFTER, v_ref)[0],
        (0, times[-1]),
        start,
        "Radau",
        times,
        rtol=1e-8,
        atol=1e-10,
    )
    return F * solved.y[5], V * np.array([rates(y, LINE + AFTER, v_ref)[1] for y in solved.y.T])


def test_a_load_step_is_that_of_parks_equations(stepped):
    trace = stepped.changed({"duration": 3}).simulate().trace
    after = trace["time_s"] > STEP + 1e-6
    f, v = from_windings(trace["time_s"][after] - STEP)
    errors = abs(trace["dg.f_hz"][after] - f).max(), abs(trace["dg.v_v"][after] - v).max()
    print(errors)
    assert errors[0] < 1e-3 and errors[1] < 1e-3 * V


def test_from_a_dead_start_it_comes_to_its_droop_and_to_the_steady_point(alone):
    scenario = alone.changed(
        {"grid.diesels.dg": None, "grid.diesels.g": {"bus": "a", "rating": S, "p": 60e3}}
    )
    run, point = scenario.simulate(), scenario.steady()
    f, v, p = (run.trace[f"g.{key}"][-1] for key in ("f_hz", "v_v", "p_w"))
    assert f == pytest.approx(F * (1 - 0.05 * (p - 60e3) / S), abs=1e-4)
    assert v == pytest.approx(point.buses["a"], abs=0.02) and run.summary["peaks"]["g"]["peak_v"] < 1.01 * V
    assert scenario.modes().stable


@pytest.mark.parametrize("frequency", [59.5, 60, 60.4])
def test_it_synchronises_to_a_source_and_then_follows_its_droop(alone, frequency):
    source = SOURCE | {"frequency": frequency}
    run = alone.changed({"grid.sources.main": source, "duration": 16}).simulate()
    waiting, closed = run.summary["events"]
    assert (waiting["do"], closed["do"]) == ("close_waiting", "synchronised")
    assert closed["at"] < 7 and abs(closed["angle_deg"]) <= 2
    assert not run.trace["dg.p_w"][run.trace["time_s"] < closed["at"]].any()
    wanted = S * ((1 / (LINE + BEFORE)).real + (1 - frequency / F) / 0.05)
    assert run.trace["dg.p_w"][-1] == pytest.approx(wanted, rel=1e-3)
    assert run.summary["peaks"]["dg"]["peak_current"] < 0.7


def test_two_start_together_and_one_that_returns_synchronises(alone):
    second = {"bus": "b", "rating": S / 2, "p": 30e3}
    away = event(3, "diesel_off", diesel="two") | {"for": 1}
    run = alone.changed({"grid.diesels.two": second, "events": [away], "duration": 12}).simulate()
    assert [entry["do"] for entry in run.summary["events"]] == [
        "diesel_off",
        "end",
        "close_waiting",
        "synchronised",
    ]
    assert [at(run, "two.island", time) for time in (0, 3.5, 4.5, 11)] == [1, 0, 0, 1]
    assert at(run, "two.v_v", 3.5) == 0 and run.summary["peaks"]["dg"]["peak_v"] < 1.05 * V


def test_two_that_start_later_build_up_a_dead_bus_together(alone):
    changes = {"grid.diesels.dg.on": False, "grid.diesels.two": {"bus": "b", "rating": S, "on": False}}
    events = [event(0.5, "diesel_on", diesel=name) for name in ("dg", "two")]
    run = alone.changed(changes | {"events": events, "duration": 3}).simulate()
    assert log(run)[2:] == [(0.5, f"{name} synchronised and connected") for name in ("dg", "two")]
    assert at(run, "dg.v_v", 2.9) == pytest.approx(V, rel=0.02)


def test_a_close_that_waits_too_long_is_refused(alone):
    changes = {"grid.sources.main": SOURCE | {"voltage": V / 2}, "grid.diesels.dg.sync": {"wait": 2}}
    run = alone.changed(changes | {"duration": 3}).simulate()
    assert log(run)[-1] == (2, "dg refused to close, as its bus has too little voltage")


@pytest.mark.parametrize(
    ("changes", "happens", "reason"),
    [
        ({}, event(0.1, "set_load", load="load", p=1.5 * S, q=0), "stalling"),
        (
            {"grid.diesels.dg.limits.under_frequency": [{"level": "99 %", "delay": 0.1}]},
            event(0.1, "set_load", load="load", **ohms(AFTER)),
            "under-frequency",
        ),
        (
            {"grid.diesels.dg.limits.over_current": [{"level": "150 %", "delay": 0.05}]},
            event(0.1, "short_circuit", bus="b", r=0.01),
            "over-current",
        ),
        (
            {
                "grid.sources.main": SOURCE,
                "grid.diesels.dg.governor.minimum": -0.2,
                "grid.diesels.dg.limits.reverse_power": [{"level": "5 %", "delay": 0.5}],
            },
            event(0.1, "set_diesel", diesel="dg", p=-0.15 * S),
            "reverse power",
        ),
    ],
)
def test_protection_takes_it_off_the_grid(alone, changes, happens, reason):
    run = alone.changed(changes | {"start": "steady", "events": [happens], "duration": 5}).simulate()
    assert log(run)[-1][1] == f"dg tripped on {reason}" and run.trace["dg.island"][-1] == 0


def test_the_engine_stops_at_its_limit_and_does_not_wind_up(alone):
    low = event(0.1, "set_source", source="main", frequency=58) | {"for": 8}
    scenario = alone.changed(
        {"start": "steady", "grid.sources.main": SOURCE, "events": [low], "duration": 12}
    )
    run = scenario.simulate()
    assert at(run, "dg.p_w", 8) == pytest.approx(S * (0.88 * 58 / F - 0.0235 * 0.85**2), rel=0.01)
    assert at(run, "dg.p_w", 11.9) == pytest.approx(at(run, "dg.p_w", 0), rel=0.03)
    with pytest.raises(InputError, match="dg would be at a limit of its engine or its exciter"):
        scenario.steady(8)


@pytest.mark.parametrize("law", ["dapi", "pfqv"])
@pytest.mark.parametrize("start", ["dead", "steady"])
def test_a_secondary_law_restores_a_diesel_that_is_alone(alone, law, start):
    step = event(1, "set_load", load="load", **ohms(AFTER))
    agent = {"diesel": "dg", "control": {"law": law, "p_droop": "5 %"}}
    run = alone.changed({"agents.dg": agent, "start": start, "events": [step], "duration": 40}).simulate()
    assert run.trace["dg.f_hz"][-1] == pytest.approx(F, abs=2e-3)
    assert run.trace["dg.v_v"][-1] == pytest.approx(V, rel=2e-3) and run.trace["dg.v_v"].max() < 1.1 * V


@pytest.mark.parametrize(("own", "droop"), [({}, 0.02), ({"grid.diesels.dg.governor.droop": "3 %"}, 0.03)])
def test_it_has_the_droop_of_its_law_unless_it_has_its_own(alone, own, droop):
    agent = {"diesel": "dg", "control": {"law": "droop", "p_droop": "2 %"}}
    run = alone.changed({"agents.dg": agent, "start": "steady", "duration": 0.1} | own).simulate()
    trace = run.trace
    assert "replace the p and q of its diesel" in " ".join(run.summary["notes"])
    assert trace["dg.f_hz"][-1] == pytest.approx(F * (1 - droop * trace["dg.p_w"][-1] / S), abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid.diesels.dg.p": S}, "the engine gives 0 to 264 kW"),
        ({"grid.diesels.dg.machine.x_transient": 0.2}, "no machine has these reactances"),
        ({"grid.diesels.dg.limits.current": "120 %"}, "a machine cannot limit its current"),
        ({"grid.diesels.dg.voltage": 1.02}, "give volts"),
        ({"grid.diesels.dg.exciter.time_constant": 1e-5}, "too fast for steps"),
        ({"events": [event(1, "set_diesel", diesel="dg", p=-5e3)]}, "the engine gives"),
        ({"agents.a": {"diesel": "dg", "control": {"law": "paper"}}}, "a diesel has only droop"),
        (
            {
                "agents.a": {"diesel": "dg", "control": {"law": "droop"}},
                "events": [event(1, "set_diesel", diesel="dg", p=5e3)],
            },
            "the agent of dg gives its setpoints",
        ),
    ],
)
def test_mistakes_are_named(alone, changes, message):
    with pytest.raises(InputError, match=message):
        alone.changed(changes)


def test_a_law_whose_ramp_is_not_over_does_not_overshoot_after_synchronising(alone):
    control = {"law": "pfqv", "ramp": 4, "p_droop": "5 %", "voltage": {"start": 20}}
    changes = {"grid.sources.main": SOURCE, "agents.dg": {"diesel": "dg", "control": control}, "duration": 6}
    assert alone.changed(changes).simulate().summary["peaks"]["dg"]["peak_v"] < 1.01 * V


def test_a_diesel_at_a_set_power_takes_no_part_in_the_cigs_sharing():
    changes = {"start": "steady", "duration": 1, "events": [], "expect": [], "agents": None}
    run = Scenario("diesel_pv").changed(changes).simulate()
    assert run.trace["dg.p_w"][-1] > 10 * abs(run.trace["cig1.p_w"][-1])
    assert run.metrics["p_sharing_error"][-1] < 1e-6
