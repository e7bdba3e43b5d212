"""Participants that die or freeze on the wall clock are in the run's events and its report."""

import subprocess
import time

import pytest

from gridchorus import Run, Scenario
from gridchorus._deploy.fault_log import append_command, recorded_faults
from gridchorus._report.view import read_view
from gridchorus._results.store import FolderStore
from gridchorus._results.summary import Deadlines
from gridchorus._results.wording import machine_warning
from gridchorus_plant.events import describe
from gridchorus_plant.process.outages import BROKER, LINKS, Outages
from processes import launched

A, B = ("agent", "a"), ("agent", "b")


def observed(silent, ticks=100):
    """Plays ticks of 0.1 s, in which each participant is silent in its range and then misses deadlines."""
    outages, missed, everybody = Outages(), 0, {A: 0.35, B: 0.35, LINKS: 0.95, BROKER: 0.95}
    for tick in range(ticks):
        heard = {who for who in everybody if tick not in silent.get(who, ())}
        missed += len({A, B} - heard)
        outages.observe(tick / 10, 0.1, missed, heard, everybody)
    return [(entry["at"], describe(entry)) for entry in outages.entries()], outages.missed


def test_an_outage_is_dated_from_its_first_tick_and_lateness_is_none():
    assert observed({A: range(10, 30), B: [5, 6, 7, *range(20, 100)]}) == (
        [(1, "agent a fell silent"), (2, "agent b fell silent"), (3, "agent a answered again")],
        20 + 80,
    )
    assert observed({A: [tick for tick in range(100) if tick % 4]}) == ([], 0)


def test_a_silent_broker_explains_all_but_those_who_do_not_return():
    events, _ = observed({BROKER: range(10, 30), LINKS: range(10, 35), A: range(10, 40), B: range(15, 100)})
    assert events == [
        (1, "the broker fell silent"),
        (1.5, "agent b fell silent"),
        (3, "the broker answered again"),
    ]


def test_the_machine_is_blamed_only_for_what_was_missed_outside_outages():
    assert not machine_warning(Deadlines(total=1000, missed=540, missed_in_outages=500))
    assert "10% of the" in machine_warning(Deadlines(total=1000, missed=600, missed_in_outages=500))


def test_a_container_fault_keeps_its_text_and_belongs_to_its_own_run(simulate, tmp_path):
    run = FolderStore(simulate(Scenario("case1").changed({"duration": 0.1, "events": []})).folder)
    fault, file = {"fault": "pause", "agent": "a'b\" $(c) %s \\n 太"}, tmp_path / "faults"
    for seconds_ago in (1000, 70):
        subprocess.run(append_command(fault, time.time() - seconds_ago, file), check=True)
    run.amend(clock="wall", time_s=90.0, timing={"first_tick_unix_s": time.time() - 100, "elapsed_s": 90})
    assert recorded_faults(run, file) == [{"at": pytest.approx(30, abs=10), "do": "container_fault", **fault}]


@pytest.mark.realtime
@pytest.mark.slow
def test_a_freeze_and_a_death_are_told_with_their_times(tmp_path):
    """Load may add outages of its own, so this looks only for those that it has made."""
    folder, struck = tmp_path / "run", {}
    with launched(
        folder, "lossy", "--clock", "wall", "--set", "duration=3600", "--set", "expect=[]"
    ) as launch:
        launch.reach(20)
        for who, title in (("cig2", "agent cig2"), ("broker", "the broker"), ("cig3", "agent cig3")):
            process = launch.participant(who)
            process.kill() if who == "cig3" else process.suspend()
            struck[title] = launch.rows()
            launch.reach(struck[title] + 80)
            if who != "cig3":
                process.resume()
                launch.reach(launch.rows() + 30)
        launch.process.terminate()
        summary = launch.finish(130)

    bars = {lane.label.partition(" (")[0]: lane.bars for lane in read_view(folder).lanes}
    report = (folder / "report.html").read_text()
    for title, row in struck.items():
        began, ended, _ = next(bar for bar in bars[f"{title} silent"] if bar[0] < (row + 60) * 0.025 < bar[1])
        assert began == pytest.approx(row * 0.025, abs=1)
        assert (ended == pytest.approx(summary["time_s"], abs=0.03)) == (title == "agent cig3")
        assert f"{title} fell silent" in report
    assert "no word from agent" in launch.output
    assert summary["deadlines"]["missed"] >= summary["deadlines"]["missed_in_outages"] > 6 * 60
    assert Run(folder).summary["events"] == sorted(summary["events"], key=lambda entry: entry["at"])
    assert "silent" not in Scenario(folder / "scenario.yaml").to_yaml()
