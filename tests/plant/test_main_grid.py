"""Sources, breakers, and agents on lines and loads, against closed forms."""

import math
import re

import numpy as np
import pytest

from gridchorus import InputError, Scenario
from gridchorus._scenario import dump_spec
from gridchorus_plant.events import describe
from support import at, event

V, W = 400.0, 100 * math.pi
SOURCE, LINE, LOAD = 0.02 + 0.05j, 0.1 + 0.2j, 4 + 2j
LAWS = """
from dataclasses import dataclass

from gridchorus_agents import Law


class Says(Law):
    records = ("omega", "v", "omega_to", "angle")

    @dataclass(frozen=True)
    class Settings:
        command: str = ""
        value: float = 1.0

    def tell(self, now):
        self.omega, self.v = now.omega, now.v
        self.omega_to, self.angle = (now.readings.get(key, 0.0) for key in ("omega_to", "angle"))
        return {}

    def act(self, now, inbox):
        return {self.settings.command: self.settings.value} if self.settings.command else {}
"""


@pytest.fixture(scope="module")
def says(tmp_path_factory):
    file = tmp_path_factory.mktemp("laws") / "says.py"
    file.write_text(LAWS)
    return f"{file}:Says"


@pytest.fixture(scope="module")
def fed():
    """A source that feeds a load through a line."""
    grid = {
        "frequency": 50,
        "voltage": V,
        "sources": {"main": {"bus": "a", "r": SOURCE.real, "x": SOURCE.imag}},
        "lines": {"tie": {"from": "a", "to": "b", "r": LINE.real, "x": LINE.imag}},
        "loads": {"load": {"bus": "b", "r": LOAD.real, "x": LOAD.imag}},
    }
    return Scenario({"format": 1, "duration": 1, "grid": grid, "communication": {"period": 0.025}})


@pytest.fixture(scope="module")
def pair(fed):
    """Two sources with an open line between them. From 0.5 s on, `main` leads by 90 degrees."""
    return fed.changed(
        {
            "grid.loads": None,
            "grid.lines.tie.closed": False,
            "grid.sources.other": {"bus": "b", "r": SOURCE.real, "x": SOURCE.imag},
            "events": [APART],
        }
    )


APART = event(0, "set_source", source="main", frequency=50.5) | {"for": 0.5}


def flowing(voltage=V, frequency=50, served=1):
    """Returns the power that the source delivers to its bus, and the power that the load draws."""
    source, line, load = (complex(z.real, z.imag * frequency / 50) for z in (SOURCE, LINE, LOAD / served))
    squared = abs(voltage / (source + line + load)) ** 2
    return squared * (line + load), squared * load


def power(run, name, time):
    return complex(at(run, f"{name}.p_w", time), at(run, f"{name}.q_var", time))


def logged(run, do):
    return [entry for entry in run.summary["events"] if entry["do"] == do]


def test_events_and_profiles_set_a_source_and_take_it_away(fed, tmp_path):
    (tmp_path / "f.csv").write_text("time,f\n0,50\n0.2,48\n")
    profile = {"file": str(tmp_path / "f.csv"), "column": "f", "source": "main", "key": "frequency"}
    events = [
        event(0.4, "set_source", source="main", voltage="0.38 kV"),
        event(0.6, "source_off", source="main") | {"for": 0.2},
    ]
    run = fed.changed({"profiles": [profile], "events": events}).simulate()
    for time, voltage, frequency in ((0.15, V, 50), (0.35, V, 48), (0.55, 380, 48), (1, 380, 48)):
        assert power(run, "main", time) == pytest.approx(flowing(voltage, frequency)[0], rel=1e-5)
    assert power(run, "main", 0.7) == 0 and at(run, "main.island", 0.7) == 0
    assert not [name for name in run.trace if ":" in name]


def test_the_current_after_closing_at_a_known_angle_has_its_closed_form(pair):
    record = {"every": "0.25 ms", "from": 0.75, "to": 0.85}
    run = pair.changed(
        {"events": [APART, event(0.75, "close_line", line="tie")], "record": record}
    ).simulate()
    z, time = 2 * SOURCE + LINE, run.waveforms["time_s"] - 0.75
    final = V * (1j - 1) / z / math.sqrt(3)
    expected = abs(final * (1 - np.exp(-z / (z.imag / W) * time)))
    assert logged(run, "close_line")[0]["angle_deg"] == 90
    error = abs(run.waveforms["main.i_a"] - expected).max() / abs(final)
    print(f"largest difference, over the final current: {error:.2g}")
    assert error < 3e-4


def test_a_source_that_returns_to_a_live_island_has_its_angle_logged(pair):
    events = [event(0, "source_off", source="main") | {"for": 0.75}, APART]
    run = pair.changed({"grid.lines.tie.closed": True, "events": events}).simulate()
    assert logged(run, "end")[-1]["angle_deg"] == 90


def test_a_relay_closes_in_the_very_step_that_brings_the_angle_within_its_limit(pair):
    back = event(0.5, "set_source", source="main", frequency=49.8)
    changes = {"duration": 2, "grid.lines.tie.sync": {"angle": "20 deg"}}
    run = pair.changed(changes | {"events": [APART, back, event(0.8, "close_line", line="tie")]}).simulate()
    (waiting,), (closed,) = logged(run, "close_waiting"), logged(run, "synchronised")
    assert describe(waiting) == "tie waits to close, as its sides are 68.4 degrees apart"
    assert 0 <= closed["at"] - (0.5 + 70 / 72) < 250e-6
    assert run.status == "failed" and "main at 49.8 Hz and other at 50 Hz" in run.summary["message"]


@pytest.mark.parametrize(
    ("source", "words"),
    [({"frequency": 50.31}, "0.31 Hz"), ({"frequency": 53}, "Hz"), ({"voltage": 355}, "11.2 % in voltage")],
)
@pytest.mark.parametrize("time", [0, 0.3])
def test_a_relay_never_closes_beyond_its_limits(pair, source, words, time):
    changes = {f"grid.sources.main.{key}": value for key, value in source.items()}
    events = [event(time, "close_line", line="tie")]
    run = pair.changed(changes | {"grid.lines.tie.sync": {"wait": 0.5}, "events": events}).simulate()
    (refused,) = logged(run, "close_refused")
    assert refused["at"] == time + 0.5 and words in refused["reason"]
    assert not run.trace["line:tie.closed"].any()


def test_the_end_of_an_opening_goes_through_the_relay_too(pair):
    events = [event(0, "open_line", line="tie") | {"for": 0.75}, APART]
    run = pair.changed({"grid.lines.tie": {"closed": True, "sync": {}}, "events": events}).simulate()
    assert not run.trace["line:tie.closed"].any() and logged(run, "close_waiting")[0]["at"] == 0.75
    assert at(run, "line:tie.angle_deg", 1) == pytest.approx(90)


@pytest.mark.parametrize("dead_bus", [True, False])
def test_a_breaker_may_energise_a_dead_bus(fed, dead_bus):
    line = {"closed": False, "sync": {"dead_bus": dead_bus}}
    run = fed.changed({"grid.lines.tie": line, "events": [event(0.5, "close_line", line="tie")]}).simulate()
    assert power(run, "line:tie", 1) == pytest.approx(dead_bus * flowing()[0], rel=1e-6)


def test_an_agent_measures_through_a_filter_that_is_exact_at_rest(pair, says):
    run = pair.changed({"agents.relay": {"line": "tie", "control": {"law": says}}}).simulate()
    assert [at(run, f"relay.{key}", 0.45) for key in ("omega", "omega_to", "v", "angle")] == pytest.approx(
        [math.tau * 50.5, W, V, math.pi * 0.45], rel=1e-5
    )
    # The step response of a filter with the poles −50 and −100.
    left = 2 * math.exp(-50 * 0.025) - math.exp(-100 * 0.025)
    assert (at(run, "relay.omega", 0.525) - W) / math.pi == pytest.approx(left, abs=0.002)


def test_the_latest_order_to_a_line_wins_and_repeating_one_is_none(fed, says):
    def value(time, closed):
        return event(time, "set_control", agent="relay", settings={"value": closed})

    agent = {"line": "tie", "control": {"law": says, "command": "closed"}}
    events = [event(0.2, "open_line", line="tie"), value(0.4, 0), value(0.5, 1), value(0.7, 0)]
    run = fed.changed(
        {"agents.relay": agent, "events": [*events, event(0.9, "close_line", line="tie")]}
    ).simulate()
    assert [at(run, "line:tie.closed", t) for t in (0.1, 0.3, 0.45, 0.6, 0.8, 1)] == [1, 0, 0, 1, 0, 1]
    by_agent = [(entry["at"], describe(entry)) for entry in run.summary["events"] if "by" in entry]
    assert by_agent == [(0.5, "tie closed by agent relay"), (0.7, "tie opened by agent relay")]


def test_a_load_draws_the_served_part_of_what_events_make_it(fed, says):
    agent = {"load": "load", "control": {"law": says, "command": "served", "value": 0.4}}
    events = [
        event(0.2, "load_off", load="load") | {"for": 0.1},
        event(0.5, "set_load", load="load", r=LOAD.real / 2, x=LOAD.imag / 2),
        event(0.8, "set_control", agent="mall", settings={"value": 0}),
    ]
    run = fed.changed({"agents.mall": agent, "events": events}).simulate()
    expected = [flowing(served=0.4)[1], 0, flowing(served=0.4)[1], flowing(served=0.8)[1], 0]
    assert [power(run, "load:load", t) for t in (0.15, 0.25, 0.45, 0.75, 1)] == pytest.approx(
        expected, rel=1e-6
    )
    held = fed.changed({"agents.mall": agent, "grid.loads.load.constant_power": 1, "duration": 2}).simulate()
    assert power(held, "load:load", 2) == pytest.approx(0.4 * V**2 / LOAD.conjugate(), rel=1e-6)


@pytest.mark.parametrize(
    ("device", "command", "value", "words"),
    [
        (
            {"load": "load"},
            "served",
            1.2,
            "agent x gave the command served = 1.2, which must be between 0 and 1",
        ),
        ({"line": "tie"}, "closed", 0.5, "closed = 0.5, which must be 0 or 1"),
        ({"line": "tie"}, "served", 1, "unknown command for its line 'served'"),
    ],
)
def test_a_bad_command_fails_the_run(fed, says, device, command, value, words):
    control = {"law": says, "command": command, "value": value}
    run = fed.changed({"agents.x": device | {"control": control}}).simulate()
    assert run.status == "failed" and words in run.summary["message"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"grid.lines.tie.closed": True}, "the sources main at 50.5 Hz and other at 50 Hz are on one island"),
        ({"events": [APART, event(0.25, "close_line", line="tie")]}, "1: at 0.25 s, the sources"),
        ({"grid.sources.main": {"r": 0, "x": 0}}, "the source has no impedance"),
        ({"grid.sources.main.voltage": 1.02}, "give volts, like 408"),
        ({"grid.sources.main.voltage": "20 kV"}, "refer the source and its impedance to 400 V"),
        ({"events": [event(0, "set_source", source="main", frequency=0.1)]}, "give the frequency itself"),
        ({"events": [event(0, "set_source", source="main")]}, "this sets nothing"),
        ({"grid.lines.tie.sync.angle": 20}, "write 20 deg"),
        ({"grid.lines.tie.sync.angle": 3}, "write 3 deg"),
        ({"agents.x": {"source": "main", "control": {"law": "transition"}}}, "a source cannot have an agent"),
        ({"agents.x.control.law": "transition"}, "is for an agent with a line, and x has no device"),
        (
            {
                "agents.x": {
                    "line": "tie",
                    "control": {"law": "droop", "p_droop": 1, "q_droop": 1, "power_filter": 1},
                }
            },
            "is for an agent with a CIG, and x has a line",
        ),
    ],
)
def test_mistakes(pair, changes, words):
    with pytest.raises(InputError, match=re.escape(words)):
        pair.changed(changes)


def test_it_reads_back_as_it_was_written(pair, tmp_path):
    agent = {"line": "tie", "control": {"law": "transition"}}
    spec = pair.changed({"grid.lines.tie.sync.angle": "1 rad", "agents.relay": agent})._spec
    (tmp_path / "again.yaml").write_text(dump_spec(spec))
    assert Scenario(tmp_path / "again.yaml")._spec == spec
