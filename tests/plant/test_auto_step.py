"""`grid.step: auto` against runs with a fine fixed step, and against the modes of the linear model."""

import numpy as np
import pytest

from eventful_grids import eventful_grid, pv_on_a_weak_spur
from gridchorus import InputError, Scenario
from grids import case
from support import event, need_broker

FINE = 10e-6
AUTO = {"grid.step": "auto"}


def voltages(run):
    return np.nan_to_num([values for name, values in run.trace.items() if name.endswith("_v")])


def differences(scenario):
    """The largest in voltage (per unit), in a peak (relative), and in the time of a trip and of a closing.

    There are none if two fine runs disagree, as they do once a grid has lost its stability.
    """
    auto, fine, finer = (
        scenario.changed({"grid.step": step}).simulate() for step in ("auto", FINE, FINE / 2)
    )
    nominal = scenario._spec.grid.voltage
    if {fine.status, finer.status} != {"completed"} or abs(
        voltages(fine) - voltages(finer)
    ).max() > 2e-4 * nominal:
        return None
    assert auto.status == "completed"
    own, true = auto.summary["events"], finer.summary["events"]
    assert [(one["do"], one.get("reason")) for one in own if one["do"] != "close_waiting"] == [
        (one["do"], one.get("reason")) for one in true if one["do"] != "close_waiting"
    ]
    peaks = [
        abs(auto.summary["peaks"][name][key] - value) / max(value, 0.1)
        for name, found in finer.summary["peaks"].items()
        for key, value in found.items()
    ]
    late = {"tripped": 0.0, "synchronised": 0.0}
    for one, other in zip(own, true, strict=True):
        late[one["do"]] = max(late.get(one["do"], 0), abs(one["at"] - other["at"]))
    return (
        abs(voltages(auto) - voltages(finer)).max() / nominal,
        max(peaks),
        late["tripped"],
        late["synchronised"],
    )


def check_random_grids(seeds):
    found = {seed: one for seed in seeds if (one := differences(Scenario(eventful_grid(seed))))}
    print(
        f"{len(found)} of {len(seeds)} grids:", *(f"{one:.2g}" for one in np.max([*found.values()], axis=0))
    )
    assert len(found) > 0.6 * len(seeds)
    for seed, (voltage, peak, trip, closing) in found.items():
        assert voltage < 1e-3, seed
        assert peak < 5e-3, seed
        assert trip < 1e-3, seed
        assert closing < 2e-3, seed


@pytest.mark.slow
def test_it_follows_a_fine_run_on_random_grids_with_every_kind_of_device():
    check_random_grids([1, 6, 11, 20])


@pytest.mark.soak
@pytest.mark.timeout(3600)
def test_it_follows_a_fine_run_on_many_random_grids():
    check_random_grids(range(40))


def test_it_keeps_the_trip_and_the_peaks_of_a_short_circuit():
    trip = {"cigs.cig2.limits.under_voltage": [{"level": "80 %", "delay": "30 ms"}]}
    scenario = case("short_circuit", duration=1.5, record=None).changed(trip)
    voltage, peak, late, _ = differences(scenario)
    assert "tripped" in [one["do"] for one in scenario.changed(AUTO).simulate().summary["events"]]
    assert voltage < 1e-3 and peak < 1e-3 and late < 2e-5


def test_it_is_short_through_a_fault_and_long_at_rest():
    simulation, steps = case("short_circuit", record=None).changed(AUTO).start(), [0]
    while not simulation.done:
        simulation.step()
        steps.append(simulation._run.simulation.plant.summary()["integration"]["steps"])
    each = np.diff(steps)
    assert each[5:39].max() == each[-40:].max() == 5
    assert each[40:43].min() > 100


def swing_after_a_nudge(scenario):
    """How far the voltages move in the last half second of four, after a change far below the tolerance."""
    nudge = [event(0.1, "set_load", load="load1", r=3 + 1e-6)]
    run = scenario.changed(AUTO | {"start": "steady", "duration": 4, "events": nudge}).simulate()
    return np.inf if run.status == "diverged" else np.ptp(voltages(run)[:, -20:], axis=1).max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "keys", "stable", "unstable"),
    [
        # The default step hides the first of these, which is a mode of the inner loops near 830 Hz.
        ("case1", [f"cigs.cig{n}.voltage_loop.ki" for n in (1, 2, 3, 4)], 1225, 1245),
        ("case4", ["cig_defaults.control.p_droop"], 1.75e-4, 2.8e-4),
        ("case4", ["cig_defaults.control.q_droop"], 5.3e-3, 7e-3),
        ("case4", ["cig_defaults.control.voltage.coupling"], 26, 34),
    ],
)
def test_it_neither_hides_nor_makes_an_instability(name, keys, stable, unstable):
    for gain, grows in ((stable, False), (unstable, True)):
        scenario = case(name, events=[]).changed(dict.fromkeys(keys, gain))
        assert scenario.modes().stable != grows
        assert (swing_after_a_nudge(scenario) > 0.01) == grows


@pytest.mark.slow
def test_it_shows_an_instability_that_sets_in_with_no_event(tmp_path):
    scenario = pv_on_a_weak_spur(tmp_path)
    assert scenario.modes(at=0).stable and scenario.modes(at=12).stable is False
    runs = (scenario.changed({"grid.step": step}).simulate() for step in ("auto", FINE))
    auto, fine = (
        run.trace["time_s"][(abs(np.diff(run.trace["pv.q_var"], 2)) > 1e3).argmax()] for run in runs
    )
    assert fine > 5 and auto == pytest.approx(fine, abs=0.1)


@pytest.mark.slow
def test_it_shows_an_instability_that_would_pass_again(tmp_path):
    """The inner loops are stable with resistive loads, and the loads turn inductive for a few seconds."""
    (tmp_path / "load.csv").write_text(
        "time,p (W),q (var)\n0,53e3,500\n3,53e3,500\n8.5,44e3,14e3\n12,53e3,500\n"
    )
    profile = {"file": str(tmp_path / "load.csv"), "between": "linear"}
    profiles = [
        profile | {"column": key, "key": key, "load": load} for key in "pq" for load in ("load1", "load2")
    ]
    changes = {f"cigs.cig{n}.voltage_loop.ki": 1300 for n in (1, 2, 3, 4)} | {"profiles": profiles}
    scenario = case("case4", "droop", duration=15, events=[]).changed(changes)
    auto, fine = (scenario.changed({"grid.step": step}).simulate() for step in ("auto", FINE))
    assert auto.status == fine.status == "diverged"
    assert auto.summary["time_s"] == pytest.approx(fine.summary["time_s"], abs=0.2)


def test_a_run_that_diverges_within_a_long_tick_ends_there():
    changes = {f"cigs.cig{n}.voltage_loop.ki": 1500 for n in (1, 2, 3, 4)} | {"communication.period": 900}
    run = (
        case("case4", "droop", duration=2700, events=[], cig_defaults__control__ramp=0)
        .changed(AUTO | changes)
        .simulate()
    )
    assert run.status == "diverged" and run.summary["integration"]["steps"] < 1e6


@pytest.mark.slow
def test_a_lightly_damped_cable_does_not_keep_the_step_short():
    run = (
        case("case4", "droop", duration=3, events=[])
        .changed(AUTO | {"grid.lines.line1.c": "1 uF"})
        .simulate()
    )
    assert run.summary["integration"]["steps"] < 12_000  # as many as the default step takes


@pytest.mark.slow
def test_both_transports_give_the_same_bits(simulate):
    need_broker("embedded")
    scenario = Scenario(eventful_grid(0)).changed(AUTO)
    memory, mqtt = (simulate(scenario, transport=transport) for transport in ("memory", "mqtt"))
    assert (memory.folder / "trace.csv").read_bytes() == (mqtt.folder / "trace.csv").read_bytes()
    assert memory.summary["integration"] == mqtt.summary["integration"]


def test_a_copy_goes_on_with_the_same_steps():
    original = case("case4", duration=3, events=[event(2, "load_off", load="load1")]).changed(AUTO).start()
    for _ in range(30):
        original.step()
    copy = original.copy()
    for one in (original, copy):
        while not one.done:
            one.step()
    assert np.array_equal(voltages(original.result()), voltages(copy.result()))


@pytest.mark.parametrize("step", ["auto", "2 us"])
def test_a_short_step_is_stable_with_a_constant_power_load_at_a_low_voltage(step):
    changes = {"duration": 1.2, "grid.step": step, "grid.loads.load1.constant_power": 1, "events": []}
    run = case("case4", cig_defaults__control__ramp=2).changed(changes).simulate()
    assert run.status == "completed"
    assert abs(np.diff(run.trace["bus_max_v"], 2)).max() < 10


def test_a_ringing_that_the_shortest_step_cannot_follow_is_noted():
    cable = {"from": "bus4", "to": "far", "r": 1e-5, "l": 2e-4, "c": 1e-7, "closed": False}
    changes = {"grid.lines.cable": cable, "events": [event(0.1, "close_line", line="cable")]}
    run = (
        case("case4", start="steady", duration=0.2, communication__period=0.001)
        .changed(AUTO | changes)
        .simulate()
    )
    assert any("even the shortest automatic step, 5 us" in note for note in run.summary["notes"])


def test_a_misspelt_step_has_one_mistake():
    with pytest.raises(InputError, match=r"^[^\n]*did you mean 'auto'\?$"):
        case(grid__step="atuo")
