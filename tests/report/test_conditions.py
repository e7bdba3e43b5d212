"""What a report says held when, against what the plant and the links really did."""

import random
from dataclasses import dataclass

import numpy as np
import pytest

import gridchorus
from devices_and_faults import with_devices, with_faults
from gridchorus._report.conditions import Condition
from gridchorus._report.diagram import Direction, Symbol, elements
from gridchorus._report.view import read_view
from gridchorus._scenario import load_spec
from gridchorus_plant.devices.base import Device
from support import event


def view_of(scenario):
    run = scenario.simulate()
    return run, read_view(run._store)


def conditions(view):
    return {one.text: times for one, times in view.held.items() if isinstance(one, Condition)}


def holding(view, kind, time):
    return [
        one
        for one, times in view.held.items()
        if isinstance(one, kind) and np.searchsorted(times, time, "right") % 2
    ]


def test_every_kind_of_fault_has_its_times():
    _, view = view_of(with_faults())
    found = conditions(view)
    assert found.pop("cig1 – cig2 cut") == pytest.approx(np.arange(2, 3.95, 0.1))
    assert found == {
        "roof out of service": [0.525, 1.025],
        "fault at bus3": [1.501, 1.521],
        "roof steps": [2.5, 2.5],
        "false omega from cig3: times 1.0001": [3, 4.5],
        "false v at the sensor of cig2: times 1.01": [4],
        "every link set to 96000 bit/s": [0],
        "clock of cig2: its agent runs every 50 ms from tick 1": [0],
    }
    assert [len(times) for times in view.events.repeats.values()] == [10, 10]


def test_a_profile_shows_until_an_event_takes_its_place():
    changes = {"duration": 3, "expect": [], "events": [event(1, "set_link", loss=0.5, until=2)]}
    found = conditions(view_of(gridchorus.Scenario("radio").changed(changes))[1])
    assert found["loss of link cig2 – cig3 follows loss in radio.csv"] == [0, 1, 2]
    assert found["every link set to 50 % loss, 20 ms delay, 1200 bit/s"] == [1, 2]


@pytest.mark.parametrize("seed", range(4))
def test_under_overlapping_events_the_diagram_agrees_with_the_trace_and_the_traffic(seed):
    draw = random.Random(seed)
    kinds = [
        {"do": "generator_off", "generator": "roof"},
        {"do": "generator_on", "generator": "roof"},
        {"do": "cut_link", "link": ["cig1", "cig2"]},
        {"do": "cut_link", "link": ["cig2", "cig3"], "one_way": True},
        {"do": "restore_link", "link": ["cig1", "cig2"]},
        {"do": "partition", "groups": [["cig1", "cig2"]]},
        {"do": "heal"},
    ]
    events = [
        {"at": round(draw.uniform(0, 3), 3), **draw.choice(kinds)}
        | draw.choice([{}, {"for": round(draw.uniform(0.05, 1), 3)}, {"for": 0.21, "every": 0.7}])
        for _ in range(14)
    ]
    run, view = view_of(with_devices(duration=4, events=events))
    for time, power in zip(run.trace["time_s"][:-1], run.trace["roof.p_w"][1:], strict=True):
        (roof,) = (one for one in holding(view, Symbol, time) if one.name == "roof")
        assert roof.on == (abs(power) > 1), time
    rows = list(view.store.link_rows())
    assert {row["up"] for row in rows} == {"0", "1"}
    for row in rows:
        up = {one.ends: one.up for one in holding(view, Direction, float(row["time_s"]))}
        assert up[row["from"], row["to"]] == (row["up"] == "1"), row


def test_trips_show_at_their_own_time_and_leave_a_gap_in_the_waveforms():
    limits = {"under_voltage": [{"level": 0.8, "delay": 0.004}]}
    changes = {"grid.generators.roof.limits": limits, "cig_defaults.limits": limits | {"current": 1.2}}
    events = [event(0.501, "short_circuit", bus="bus3", r=0.01)]
    run, view = view_of(with_devices(duration=1, events=events, record={"every": 1e-3}).changed(changes))
    trips = {e.get("cig", "roof"): e["at"] for e in run.summary["events"] if e["do"] == "tripped"}
    assert conditions(view)["roof out of service"] == [trips["roof"]]
    assert conditions(view)["cig3 off the grid"] == [trips["cig3"]] and trips["cig3"] < 0.52
    f = view.waveforms.curves["f"][2]
    np.testing.assert_array_equal(np.isnan(f.values), run.waveforms["time_s"][f.ticks] > trips["cig3"])


def test_thousands_of_events_take_a_few_lanes_and_none_is_lost():
    events = [event(0.025 * n, "set_link", loss=n / 1e4) for n in range(1, 200)]
    events += [
        event(0, "cut_link", link=link, every=0.05) | {"for": 0.025}
        for link in (["cig1", "cig2"], ["cig2", "cig3"], ["cig3", "cig4"])
    ]
    run, view = view_of(with_devices(duration=9, events=[*events, event(8, "trip_cig", cig="cig4")]))
    lanes = {lane.label: len(lane.bars) for lane in view.lanes}
    assert lanes == {
        "cig4 off the grid": 1,
        **{f"cig{n} – cig{n + 1} cut (180 times)": 180 for n in (1, 2, 3)},
        "199 changes to the faults of links": 199,
    }
    moments, repeats = view.events
    assert sum(len(texts) for _, texts in moments) + sum(map(len, repeats.values())) == len(
        run.summary["events"]
    )


def test_a_new_device_is_drawn_from_its_declaration():
    @dataclass(frozen=True, kw_only=True)
    class Flywheel(Device):
        noun, glyph, in_service = "flywheel", "M0 -9v18", False

        @property
        def terminals(self):
            return {"at": "bus2"}

    state = load_spec("case1").initial_state()
    state.devices["flywheels"] = {"wheel": Flywheel()}
    assert Symbol("flywheel", "wheel", ("bus2",), "M0 -9v18", False, "", True, "wheel") in elements(state)
