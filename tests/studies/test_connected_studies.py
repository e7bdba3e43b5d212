"""Studies and notes on a grid with a source, a breaker and a diesel."""

import pytest

from gridchorus import Scenario
from gridchorus._scenario import Source
from gridchorus._studies.ranges import read_ranges
from support import cli, event

SHORT = {"start": "steady", "duration": 0.2, "events": [], "expect": []}


def test_connected_runs_are_compared_in_order_of_time(tmp_path):
    for name, time in (("late", 2), ("early", 1)):
        events = [event(time, "load_off", load="load1")]
        run = Scenario("islanding").changed(SHORT | {"events": events, "duration": 3})
        assert not run.run(tmp_path / name, transport="memory").summary["notes"]
    cli("compare", tmp_path / "late", tmp_path / "early", "--out", tmp_path / "both.html")
    page = (tmp_path / "both.html").read_text()
    assert page.index(">0–1 s, connected") < page.index(">0–2 s, connected")


@pytest.mark.parametrize(
    ("scenario", "key", "now"),
    [("islanding", "grid.sources.utility.x", 0.02), ("diesel_pv", "grid.diesels.dg.governor.kp", 10)],
)
def test_a_search_can_vary_a_source_or_a_diesel(scenario, key, now):
    (one,) = read_ranges(Source.read(scenario), [f"{key}=0.01:20"])
    assert (one.low, one.high, one.current) == (0.01, 20, now)


def test_steady_gives_a_source_no_loading():
    lines = cli("steady", "grid_loss", "--at", 1).stdout.splitlines()
    assert [line.split()[0] for line in lines if "no rating" in line] == ["utility"]


def test_only_an_agent_that_talks_splits_the_graph():
    def said(change):
        done = cli("check", "islanding", "--set", change)
        return "cannot hear each other" in done.stdout + done.stderr

    assert not said("agents.mall={load: load2, control: {law: shedding}}")
    assert said("communication.links=[[cig1, cig2], [cig2, cig3], [cig3, cig4]]")


@pytest.mark.parametrize(("side", "ends"), [("to", ("mv", "bus1")), ("from", ("bus1", "mv"))])
def test_transition_matches_the_voltages_across_a_ratio(side, ends):
    line = {"from": ends[0], "to": ends[1], "ratio": 1.05, "closed": False, "sync": {"voltage": "1 %"}}
    control = {"side": side, "ratio": 1.05, "p": 0, "q": 0}
    changes = {"grid.lines.pcc": line, "agents.pcc.control": control, "start": "dead", "duration": 15}
    run = Scenario("islanding").changed(SHORT | changes).simulate()
    assert run.trace["line:pcc.closed"][-1] and not run.summary["notes"]


def test_check_notes_a_ratio_that_transition_was_not_told():
    done = cli("check", "islanding", "--set", "grid.lines.pcc.ratio=1.05")
    assert "give its control the line's ratio, 1.05" in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("sync", "later", "words"),
    [
        ({}, [], None),
        ({"angle": 1e-9}, [], "pcc waited to close from 0.1 s to the end"),
        ({"angle": 1e-9}, [event(0.15, "close_line", line="pcc")], "pcc waited to close"),
        ({"angle": 1e-9}, [event(0.15, "open_line", line="pcc")], None),
        ({"angle": 1e-9, "wait": 0.05}, [], "pcc refused to close"),
    ],
)
def test_a_close_that_was_never_made_is_noted(sync, later, words, tmp_path):
    events = [event(0.05, "open_line", line="pcc"), event(0.1, "close_line", line="pcc"), *later]
    changes = SHORT | {"duration": 0.4, "events": events} | ({"grid.lines.pcc.sync": sync} if sync else {})
    (tmp_path / "s.yaml").write_text(Scenario("islanding").changed(changes).to_yaml())
    said = cli("run", tmp_path / "s.yaml", "--transport", "memory", "--out", tmp_path / "run").stdout
    assert words in said if words else "to close" not in said


def test_check_warns_of_an_isochronous_diesel_on_the_main_grid():
    def said(scenario, droop):
        diesel = f"grid.diesels.dg={{bus: bus2, rating: 1e5, governor: {{droop: {droop}}}}}"
        done = cli("check", scenario, "--set", diesel)
        return "isochronous" in done.stdout + done.stderr

    assert said("islanding", 0) and not said("islanding", 0.05) and not said("case1", 0)
