"""The dashboard knows what the plant knows, however many events pass between two snapshots."""

import random

import msgspec
import pytest

from devices_and_faults import with_devices
from gridchorus import InputError
from gridchorus._dashboard.state import State
from gridchorus._report.diagram import elements
from gridchorus._results.folder import make_folder
from gridchorus._running.stepped import SteppedRun
from gridchorus_plant.process import snapshots
from gridchorus_wire.messages import AgentState, Snapshot, decode, encode
from support import event


def snapshot_of(plant, misses=0):
    agents = {name: AgentState(port.alive, True) for name, port in plant.ports.items()}
    message = snapshots.snapshot_of(plant, agents, "run", plant.tick, 0, misses, [], None)
    return decode(Snapshot, encode(message), "run")


def following(scenario, folder):
    return SteppedRun(scenario._spec), State(make_folder(scenario._spec, folder), "wall")


def drawn(state):
    """A fault is named by the time that was asked for in the plant, and by the time it began in the log."""
    return [
        msgspec.structs.replace(one, name="") if getattr(one, "added", 0) else one for one in elements(state)
    ]


@pytest.mark.parametrize("seed", range(4))
def test_no_event_or_trip_is_missed(tmp_path, seed):
    draw = random.Random(seed)
    limits = {"under_voltage": [{"level": 0.9, "delay": 0.002}]}
    generators = {f"pv{n}": {"bus": "bus3", "rating": 1e3, "p": 100, "limits": limits} for n in range(30)}
    kinds = [
        {"do": "generator_off", "generator": "roof"},
        {"do": "load_off", "load": "bank"},
        {"do": "cut_link", "link": ["cig1", "cig2"]},
        {"do": "partition", "groups": [["cig3"]]},
        {"do": "tamper", "sender": "cig2", "field": "omega", "add": 1e-3},
    ]
    events = [
        {"at": round(draw.random(), 3), "for": draw.choice([0.01, 0.05, 0.07]), "every": 0.11} | kind
        for kind in kinds * 2
    ]
    events.append(event(1.5013, "short_circuit", bus="bus3", r=0.3, until=1.53))
    scenario = with_devices(duration=3, events=events).changed({"grid.generators": generators})
    run, state = following(scenario, tmp_path / "run")
    plant = run.simulation.plant
    while not run.ending:
        run.run_to(min(plant.tick + draw.choice([1, 2, 9, 20]), 120))
        state.on_snapshot(snapshot_of(plant))
        assert drawn(state.log.state) == drawn(plant.state), plant.tick
    news = state.since(-1, -1)
    assert news["eventCount"] > len(news["events"]) and "and 27 more" in news["trips"]


def test_actions_are_checked_against_what_is_in_force(tmp_path):
    events = [
        event(0.1, "tamper", sender="cig2", field="omega", add=1e-3, until=0.5),
        event(0.1, "add_link", link=["cig1", "cig3"], until=0.5),
        event(0.1, "set_generator", generator="roof", p=0, until=0.5),
    ]
    run, state = following(with_devices(duration=1, events=events), tmp_path / "run")
    actions = [
        {"do": "stop_tamper", "sender": "cig2"},
        {"do": "cut_link", "link": ["cig1", "cig3"]},
        {"do": "set_generator", "generator": "roof", "q": 30e3},
    ]
    run.run_to(10)
    state.on_snapshot(snapshot_of(run.simulation.plant))
    assert [state.checked(action)["do"] for action in actions] == [action["do"] for action in actions]
    run.run_to(30)
    state.on_snapshot(snapshot_of(run.simulation.plant))
    replay = {"do": "tamper", "sender": "cig2", "field": "omega", "replay": 0.2}
    for action, why in zip(
        [*actions, replay], ["no such tamper", "no link", "rating", "remember"], strict=True
    ):
        with pytest.raises(InputError, match=why):
            state.checked(action)


def test_a_machine_that_is_too_slow_is_said_to_be(tmp_path):
    run, state = following(with_devices(duration=3, events=[]), tmp_path / "run")
    run.run_to(99)
    state.on_snapshot(snapshot_of(run.simulation.plant, misses=10))
    assert not state.since(-1, -1)["warning"]
    state.on_snapshot(snapshot_of(run.simulation.plant, misses=100))
    assert "25% of the deadlines" in state.since(-1, -1)["warning"]
