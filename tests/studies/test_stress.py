"""`gridchorus stress`: what it must find, and its parts against made-up systems with known weaknesses."""

import json
import re
from dataclasses import replace
from random import Random
from xml.etree import ElementTree

import pytest

import docs
from gridchorus import InputError, Run, Scenario
from gridchorus._results.summary import Checked
from gridchorus._scenario.checks.events import event_findings
from gridchorus._studies.runner import Options
from gridchorus._studies.stress.faults import Fault, Space
from gridchorus._studies.stress.search import search
from gridchorus._studies.stress.shrink import shrink
from gridchorus._studies.stress.study import stress
from gridchorus._studies.tasks import Outcome, Task
from gridchorus._studies.worker import perform
from grids import case, random_grid
from support import cli

SHORT = {"duration": 4, "start": "steady", "events": [], "stress": {"from": 1, "to": 3}}


def added(folder, name):
    return Scenario(folder / "found.yaml")._spec.events[len(Scenario(name)._spec.events) :]


@pytest.mark.slow
def test_one_lost_message_biases_paper(command, tmp_path):
    status, text, _ = command("stress", "stress_paper", "--runs", 100, "--out", tmp_path, "--junit", "j.xml")
    (cut,) = added(tmp_path, "stress_paper")
    assert (status, cut.do, cut.one_way, cut.for_) == (1, "cut_link", True, 0.025)
    assert docs.block("README.md", "console", "stress").partition("\n")[2] in text
    assert abs(Run(tmp_path / "found").metrics["mean_voltage"][-1] - 400) == pytest.approx(0.3, abs=0.05)
    assert cut.describe() in text and (tmp_path / "found/report.html").exists()
    assert cut.describe() in ElementTree.parse(tmp_path / "j.xml").find("*/failure").text
    assert sum(int(row["blocked"]) for row in Run(tmp_path / "found")._store.link_rows()) == 1
    cli("run", tmp_path / "found.yaml", "--out", tmp_path / "mqtt", status=1)
    assert (tmp_path / "mqtt/trace.csv").read_bytes() == (tmp_path / "found/trace.csv").read_bytes()


@pytest.mark.slow
def test_a_split_overloads_a_cig_under_resilient(command, tmp_path):
    arguments = ["stress_resilient", "--set", "duration=30"]  # it ends with the last fault
    assert command("stress", *arguments, "--runs", 100, "--out", tmp_path)[0] == 1
    (split,) = added(tmp_path, "stress_resilient")
    assert split.do == "partition" and Run(tmp_path / "found").metrics["loading"].max() > 1
    assert Scenario(tmp_path / "found.yaml").changed({"events.0.for": 0.9 * split.for_}).simulate().passed


@pytest.mark.slow
def test_workers_and_resuming_change_nothing(tmp_path, monkeypatch):
    block = {"from": 0.25, "to": 1, "faults": ["loss", "jamming", "cut_link"]}
    step = {"at": 0.25, "do": "set_load", "load": "load1", "r": 2.4}
    changes = SHORT | {"duration": 1.25, "stress": block, "events": [step]}
    spec = case("case4", **changes, expect=[{"metric": "voltage_error", "max": "10 %"}])._spec
    whole = stress(spec, 50, Options(tmp_path / "b", workers=2))
    monkeypatch.setattr("gridchorus._studies.runner.LocalWorkers.results", in_process)
    stress(spec, 30, Options(tmp_path / "a"))
    resumed = stress(spec, 50, Options(tmp_path / "a"))
    assert list(resumed.tried) == list(whole.tried) and len(whole.tried) == 50 and not whole.run
    found, again = ([(one.row, one.expectations) for one in run.tried.values()] for run in (whole, resumed))
    assert found == again and len({row["loading"] for row, _ in found}) > 10
    assert len((tmp_path / "a/journal.jsonl").read_text().splitlines()) == 51
    with pytest.raises(InputError, match="not part of this study"):
        stress(replace(spec, seed=9), 50, Options(tmp_path / "a"))


def test_it_says_what_it_tried_and_how_near_it_came(tmp_path):
    scenario = case(law="resilient", **SHORT, expect=[{"metric": "loading", "max": 3}])
    (tmp_path / "s.yaml").write_text(scenario.to_yaml(), encoding="utf-8")
    options = ["--runs", 8, "--workers", 1, "--set", "stress.faults=[partition]"]
    done = cli("stress", "s.yaml", *options, "--out", "out", cwd=tmp_path)
    rows = [json.loads(line) for line in (tmp_path / "out/journal.jsonl").read_text().splitlines()]
    nearest = max(row["expectations"][0]["worst"] for row in rows)
    assert "None of 8 schedules" in done.stdout and f"{100 * nearest:.4g} % at the nearest" in done.stdout
    assert not (tmp_path / "out/found.yaml").exists()


@pytest.mark.parametrize("seed", range(6))
def test_every_schedule_is_valid_within_its_limits_and_undone_in_time(seed):
    rng = Random(seed)
    period, longest = rng.choice([0.025, 0.05 / 3, 0.01]), rng.choice([0.3, 20])
    block = {
        "from": 1.01,
        "to": 3.51,
        "at_most": 4,
        "limits": {"for": longest, "loss": 0.33, "delay": 0.055, "jamming": 0.1},
    }
    changes = {"duration": 4, "stress": block, "communication.period": period}
    spec = Scenario(random_grid(seed, "resilient")).changed(changes)._spec
    space, kinds = Space(spec, spec.stress, {"d": 1e4, "wave": 400}), set()
    for n in range(60):
        schedule = space.draw(rng, n) if n < 20 else space.near(rng, schedule)  # noqa: F821
        kinds |= {fault.kind for fault in schedule}
        faulty = replace(spec, events=space.events(schedule))
        assert not list(event_findings(faulty)) and len(schedule) <= 4
        for event in faulty.events:
            assert event.for_ <= longest and (getattr(event, "delay", 0) or 0) <= 0.055
            assert (getattr(event, "loss", 0) or 0) <= 0.33 or event.loss == 1
            assert not event.every or event.for_ <= 0.1 * event.every + 1e-9
        *_, (last, _, state) = history = list(faulty.history())
        assert (
            history[0][0] * period >= 1.01 and last * period <= 3.51 + 1e-9 and state == spec.initial_state()
        )
    assert len(kinds) == 8


@pytest.mark.slow
def test_a_copied_start_gives_the_run_of_the_written_scenario():
    measures = {"m": {"metric": "q_sharing_error", "as": "itae"}}
    spec = case(law="resilient", **SHORT, measures=measures, communication__loss=0.2)._spec
    space, rng = Space(spec, spec.stress, {"wave": 10}), Random(0)
    for n in range(8):
        events = space.events(space.draw(rng, n))
        copied = perform(replace(Task.of(spec), branch=space.first, events=events))
        assert copied == perform(Task.of(replace(spec, events=events)))


class MadeUp:
    """Trials in which `harm` says how far a schedule drives something that may reach 1."""

    def __init__(self, harm, **block):
        spec = case(stress={"from": 10, "to": 30} | block, events=[])._spec
        self.space, self._harm = Space(spec, spec.stress, {"x": 100}), harm

    def outcomes(self, schedules):
        same = {
            "metric": "loading",
            "from_s": 0,
            "to_s": 1,
            "min": None,
            "max": 1,
            "worst_at_s": 0,
            "missed_by": None,
        }
        harms = map(self._harm, schedules)
        rows = [Checked(worst=harm, met=harm <= 1, covered=True, **same) for harm in harms]
        return [Outcome(row={"passed": row.met}, expectations=[row]) for row in rows]


def test_guidance_finds_what_chance_does_not():
    def harm(schedule):
        """It takes three faults of one kind, each nearly as long and as large as may be."""
        return sum(fault.size / 0.5 * fault.ticks / 800 for fault in schedule if fault.kind == "loss") / 2.5

    trials = MadeUp(harm, faults=["loss", "delay", "cut_link", "kill_agent"])
    guided = sum(max(map(harm, search(trials, 300, seed, 1))) > 1 for seed in range(10))
    rng = Random(0)
    chance = sum(harm(trials.space.draw(rng, n)) > 1 for n in range(3000))
    assert guided >= 8 and chance <= 2


def test_shrinking_keeps_the_fewest_shortest_and_mildest():
    def harm(schedule):
        """An agent that is dead at tick 700, and 30 ms of delay on one link for 40 ticks."""
        dead = any(f.kind == "kill_agent" and f.start <= 700 < f.start + f.ticks for f in schedule)
        slow = [f for f in schedule if f.kind == "delay" and f.where in ((), ("cig3", "cig4"))]
        return 2 * (dead and any(f.size >= 0.03 and f.ticks >= 40 for f in slow))

    trials = MadeUp(harm, at_most=4)
    large = (
        Fault("partition", ("cig1",), 400, 300),
        Fault("kill_agent", ("cig2",), 690, 400),
        Fault("delay", (), 500, 600, 0.2),
        Fault("tamper", ("cig1",), 400, 800, -50, "x"),
    )
    dead, slow = shrink(trials, large, trials.outcomes([large])[0])
    assert dead == Fault("kill_agent", ("cig2",), 700, 1)
    assert slow.where == ("cig3", "cig4") and 40 <= slow.ticks <= 42 and 0.03 <= slow.size <= 0.032


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"stress": None}, "does not say when faults may come"),
        ({"expect": []}, "nothing to break"),
        ({"expect.0.max": 0.01}, "fails with no fault added: loading at most 1 %"),
        ({"expect.0.to": 1}, "ends by 1 s, before a fault can act"),
        ({"stress.to": 5}, "the run ends at 4 s"),
        ({"stress.to": 1.01}, "no fault fits"),
        ({"stress.faults": ["partiton"]}, "did you mean 'partition'"),
        ({"stress.limits.tamper": {"y": 1}}, "unknown field 'y'"),
        ({"communication.links": [], "start": "dead", "stress.faults": ["loss"]}, "no messages pass at 1 s"),
    ],
)
def test_mistakes(changes, words, tmp_path, monkeypatch):
    monkeypatch.setattr("gridchorus._studies.runner.LocalWorkers.results", in_process)
    with pytest.raises(InputError, match=re.escape(words)):
        scenario = case("case4", **SHORT, expect=[{"metric": "loading", "max": 3}]).changed(changes)
        stress(scenario._spec, 1, Options(tmp_path))


def in_process(_, tasks):
    return ((name, perform(task)) for name, task in tasks.items())
