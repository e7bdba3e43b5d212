"""Grid and controller events, converter limits and the voltage trigger."""

import numpy as np
import pytest

from gridchorus._running.plan import make_plan
from gridchorus_plant.plant import Plant
from gridchorus_wire.events import event_from_data
from grids import case
from support import at, during, event, table


def kinds(run, do):
    return [entry for entry in run.summary["events"] if entry["do"] == do]


def test_a_load_switched_off_and_on_again_comes_back_to_the_same_point(simulate):
    events = [event(12, "load_off", load="load1"), event(25, "load_on", load="load1")]
    p = table(simulate(case("case4", duration=38, events=events)), "p_w").sum(axis=1)
    assert p[990] < 0.7 * p[470]
    assert p[-1] == pytest.approx(p[470], rel=1e-3)


def test_set_load_keeps_what_is_left_out(simulate):
    by_power = [event(1, "set_load", load="load1", p=50000)]
    z = 400**2 / complex(50000, -(400**2) * 2 / 13)
    by_impedance = [
        event(1, "set_load", load="load1", r=z.real),
        event(1, "set_load", load="load1", x=z.imag),
    ]
    first, second = (table(simulate(case(duration=2, events=e)), "q_var") for e in (by_power, by_impedance))
    assert first == pytest.approx(second, abs=1e-3)


def test_each_island_carries_on_by_itself(simulate):
    events = [event(12, "open_line", line="line2"), event(12, "partition", groups=[["cig1", "cig2"]])]
    run = simulate(case(law="resilient", duration=30, events=events))
    island, p = table(run, "island")[-1], table(run, "p_w")[-1]
    assert island[0] == island[1] != island[2] == island[3]
    # Each pair feeds its own load, at nearly nominal voltage, and the losses.
    assert (p[:2].sum(), p[2:].sum()) == pytest.approx((400**2 * 3 / 13, 400**2 * 2 / 5), rel=0.06)
    assert during(run, "mean_voltage_error", 28).max() < 1e-3
    assert during(run, "p_sharing_error", 28).max() < 0.01


def test_an_island_with_no_cig_goes_dead_and_is_picked_up_again(simulate):
    spur = {"from": "bus4", "to": "far", "r": 0.1, "x": 0.1}
    changes = {
        "grid.lines.spur": spur,
        "grid.lines.stub": spur | {"to": "bare"},
        "grid.loads.far": {"bus": "far", "p": 2e4},
    }
    events = [
        event(10, "open_line", line="spur"),
        event(10, "open_line", line="stub"),
        event(20, "close_line", line="spur"),
    ]
    p = table(simulate(case("case4", duration=30).changed(changes | {"events": events})), "p_w").sum(axis=1)
    assert p[790] == pytest.approx(4 * 24437, rel=1e-3)
    assert p[-1] == pytest.approx(p[399], rel=5e-3)


@pytest.mark.parametrize(("name", "law"), [("case1", "resilient"), ("case4", None)])
def test_a_cig_synchronises_before_it_connects(simulate, name, law):
    """With its agent dead, so that any current is inrush and not the controller taking up load."""
    events = [
        event(10, "trip_cig", cig="cig4"),
        event(10, "kill_agent", cig="cig4"),
        event(20, "connect_cig", cig="cig4"),
    ]
    run = simulate(case(name, law, duration=23, events=events))
    (closed,) = (entry["at"] for entry in kinds(run, "synchronised"))
    assert 20.3 < closed < 22
    assert (at(run, "cig4.v_v", 15), at(run, "cig4.p_w", closed - 0.025), at(run, "cig4.island", 15)) == (
        0,
        0,
        0,
    )
    assert np.hypot(at(run, "cig4.p_w", closed + 0.025), at(run, "cig4.q_var", closed + 0.025)) < 0.05 * 45000


def test_a_grid_that_lost_every_cig_starts_again(simulate):
    names = ["cig1", "cig2", "cig3", "cig4"]
    events = [event(t, do, cig=name) for t, do in ((8, "trip_cig"), (9, "connect_cig")) for name in names]
    run = simulate(case(law="resilient", duration=30, events=events))
    assert np.isnan(during(run, "mean_voltage", 8, 9)).all()
    assert during(run, "mean_voltage", 9).max() < 440
    assert during(run, "mean_voltage_error", 28).max() < 1e-3


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("case1", "resilient"),
        ("case2", "resilient"),
        ("case3", "resilient"),
        ("case3", "paper"),
        ("case4", None),
    ],
)
@pytest.mark.slow
def test_a_new_agent_takes_over_without_a_bump(simulate, name, law):
    events = [event(33, "kill_agent", cig="cig3"), event(34, "start_agent", cig="cig3")]
    run = simulate(case(name, law, duration=35, events=events))
    assert list(run.trace["cig3.alive"][[1319, 1320, 1359, 1360]]) == [1, 0, 0, 1]
    for key in ("p_w", "q_var"):
        assert abs(np.diff(table(run, key)[1358:1363], axis=0)).max() < 0.003 * 45000


def test_the_inverter_of_a_dead_agent_holds_its_setpoints(simulate):
    events = [event(15, "kill_agent", cig="cig2"), event(16, "set_load", load="load1", r=2.4, x=1.6)]
    p = table(simulate(case(law="resilient", duration=28, events=events)), "p_w")
    assert p[-1, 1] == pytest.approx(p[600, 1], abs=10)
    assert p[-1, 0] > p[600, 0] + 1500


def test_the_current_limit_holds_and_lets_go_without_windup(simulate):
    events = [
        event(12, "set_load", load="load1", r=0.5, x=0.3),
        event(16, "set_load", load="load1", r=3, x=2),
    ]
    scenario = case(law="resilient", duration=30, events=events)
    free, limited = simulate(scenario), simulate(scenario.changed({"cig_defaults.limits.current": 0.8}))

    def current(run):
        return (
            np.hypot(table(run, "p_w"), table(run, "q_var"))[490:639]
            / table(run, "v_v")[490:639]
            * 400
            / 45000
        )

    assert current(free).max() > 1.2
    assert current(limited).max() < 0.85  # the limit is on the bridge's current, before the capacitor's share
    assert table(limited, "v_v")[680:].max() < 440
    assert during(limited, "mean_voltage_error", 28).max() < 1e-3


def test_time_outside_the_bands_leaves_out_the_start(simulate):
    run = simulate(case(duration=20, grid__bands={"voltage": 0.015, "frequency": 0.02}))
    found, v = run.summary["metrics"]["cigs"], run.trace["cig4.v_v"]
    assert found["cig4"]["outside_voltage_band_s"] == pytest.approx((v > 406).sum() * 0.025) != 0
    never_up = simulate(case(duration=2)).summary["metrics"]["cigs"]["cig1"]
    assert never_up["outside_voltage_band_s"] == pytest.approx(2)
    off = abs(run.trace["cig1.f_hz"] - 50) > 0.02
    assert found["cig1"]["outside_frequency_band_s"] == pytest.approx(off.sum() * 0.025) != 0


@pytest.mark.parametrize("gains", [{}, {"p": {"ki": 2000}, "q": {"ki": 1500}}], ids=["partial", "exact"])
def test_the_trigger_does_not_chatter_and_lets_go_when_the_cause_has_gone(simulate, gains):
    key = "cig_defaults.control.individual_voltage"
    plain = simulate(case("voltage_trigger", duration=30).changed({key: None}))
    run = simulate(case("voltage_trigger").changed({key: gains}))
    assert np.array_equal(table(run, "p_w")[:800], table(plain, "p_w")[:800])
    assert during(run, "voltage_error", 40, 55).max() < 0.05 < during(plain, "voltage_error", 25).min()
    # Under the steady load cig1 gives one release a try, and after that nothing moves.
    assert np.count_nonzero(np.diff(run.trace["cig1.v_v"][800:2200] < 380)) <= 4
    assert np.ptp(table(run, "p_w")[1800:2200], axis=0).max() < 450
    assert during(run, "p_sharing_error", 95).max() < 0.01


@pytest.mark.parametrize(
    "data",
    [
        event(0, "kill_agent", cig="nobody"),
        event(0, "set_load", load="load1", r=-1),
        event(0, "set_load", load="load1", p=0, q=0),
        event(0, "set_load", load="load1", r=0, x=0),
        event(0, "set_load", load="load1", r=1, p=5),
        event(0, "set_load", load="load1", x=1, l=1e-3),
        event(0, "set_load", load="load1", r=1e-200),
        event(0, "cut_link", link=["cig1", "cig3"]),
        event(0, "set_link", delay=float("nan")),
        event(0, "set_link", burst={"enter": 2}),
    ],
)
def test_the_plant_refuses_a_live_event_that_makes_no_sense(data):
    plant = Plant(make_plan(case()._spec).plant)
    plant.inject(event_from_data(event(0, "set_link", link=["cig1", "cig2"], delay=2, loss=1)))
    with pytest.raises(ValueError, match=r"unknown CIG|cannot be|draws nothing|no impedance|no link|both be"):
        plant.inject(event_from_data(data))


def test_two_live_events_of_one_tick_cannot_empty_a_load_together():
    plant = Plant(make_plan(case()._spec).plant)
    plant.inject(event_from_data(event(0, "set_load", load="load1", r=0)))
    with pytest.raises(ValueError, match="no impedance"):
        plant.inject(event_from_data(event(0, "set_load", load="load1", x=0)))


@pytest.mark.parametrize("opened", [True, False])
def test_closing_onto_a_live_island_notes_the_angle(simulate, opened):
    """Under droop alone the islands run at different frequencies, whose integral is the angle."""
    events = [event(2, "open_line", line="line2"), event(2.5, "close_line", line="line2")]
    changes = {f"cig_defaults.control.{stage}.start": 99 for stage in ("frequency", "voltage")}
    run = simulate(
        case("case4", duration=2.6, events=events[not opened :]).changed(changes | {"record.every": 1e-3})
    )
    (closing,) = kinds(run, "close_line")
    waves = np.genfromtxt(run.folder / "waveforms.csv", delimiter=",", names=True)[2500]
    apart = (waves["cig2angle_deg"] - waves["cig3angle_deg"] + 180) % 360 - 180
    assert closing.get("angle_deg") == (pytest.approx(apart, abs=2) if opened else None)
    assert abs(apart) > 20 or not opened
