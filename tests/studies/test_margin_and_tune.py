"""`gridchorus margin` and `gridchorus tune`."""

import csv
import json
import math
import re

import pytest

import docs
from gridchorus import InputError, Run, Scenario
from gridchorus._scenario import Source
from gridchorus._studies.ranges import read_ranges, seeded_jobs
from gridchorus_wire.participant import Failure
from grids import case

# One CIG with a fixed voltage V behind a resistance r feeds a resistance R, so every answer is known.
DIVIDER = """
extends: case4
duration: 0.5
events: []
communication: {links: []}
grid:
  lines: {line1: {r: 1, x: 0}, line2: null, line3: null}
  loads: {load1: {bus: bus2, r: 9, x: 0}, load2: null}
cig_defaults: {connector: {r: 0, l: 1e-9}, control: {law: droop, ramp: 0.1, q_droop: 1e-12}}
cigs: {cig2: null, cig3: null, cig4: null}
measures:
  drop: {metric: bus_voltage_error, from: 0.5, as: worst}
  loading_at_end: {metric: loading, from: 0.5, as: worst}
expect:
  - {measure: drop, max: 20 %}
  - {metric: loading, from: 0.4, min: 10 %}
"""
R = "grid.loads.load1.r"


@pytest.fixture(autouse=True)
def divider(tmp_path):
    (tmp_path / "divider.yaml").write_text(DIVIDER)


def rows_of(file):
    return list(csv.DictReader(file.read_text(encoding="utf-8").splitlines()))


def test_a_margin_with_two_known_edges(command, tmp_path):
    found = json.loads(
        command("margin", "divider.yaml", "--vary", f"{R}=2:50 ohm", "--points", "9", "--json")[1]
    )
    ((low, high),), step = found["holds"], found["resolution"]
    assert low - step <= 4 <= low + 1e-3 and high <= 400**2 / 4500 - 1 <= high + step
    assert (found["seeds"], found["scan_gap"]) == (1, 6) and step == pytest.approx(6 / 32)
    assert (tmp_path / found["plot"]).read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_stability_comes_back_with_more_delay_however_coarse_the_scan(command):
    options = ["--set", "cig_defaults.control.voltage.coupling=20", "--points", "2", "--stable", "--json"]
    found = json.loads(command("margin", "case4", "--vary", "communication.delay=0:100ms", *options)[1])
    assert sum(found["holds"], []) == pytest.approx([0, 0.0125, 0.0375, 0.0625], abs=1e-3)  # noqa: RUF017


def test_the_best_setting_lies_where_an_expectation_ends(command, tmp_path):
    arguments = ["divider.yaml", "--vary", f"{R}=2:50", "--minimise", "drop", "--out", "out"]
    status, text, _ = command("tune", *arguments, "--runs", "40")
    best = Scenario(tmp_path / "out/best.yaml")
    assert not status and 32 < best._spec.grid.loads["load1"].r <= 400**2 / 4500 - 1
    drop = best.simulate().summary["measures"]["drop"]
    assert re.search(rf"drop +10 % +{100 * drop:.4g} %", text) and (tmp_path / "out/compare.html").exists()
    assert Run(tmp_path / "out/after").summary["measures"]["drop"] == drop
    tried = rows_of(tmp_path / "out/tried.csv")
    command("tune", *arguments, "--runs", "12", "--force")
    assert rows_of(tmp_path / "out/tried.csv") == tried[:12]


def test_a_lowest_frequency_is_brought_towards_nominal(command, tmp_path):
    nadir = "measures.nadir={metric: lowest_frequency, from: 0.4, as: worst}"
    options = ["--set", nadir, "--vary", f"{R}=5:30", "--minimise", "nadir", "--runs", "4", "--out", "o"]
    command("tune", "divider.yaml", *options)
    nadirs = [float(row["nadir"]) for row in rows_of(tmp_path / "o/tried.csv")]
    assert Run(tmp_path / "o/after").summary["measures"]["nadir"] == max(nadirs) > min(nadirs)


def test_a_front_has_what_nothing_betters(command, tmp_path):
    vary = ["--vary", f"{R}=5:30", "--vary", "grid.lines.line1.r=0.5:1"]
    command(
        "tune",
        "divider.yaml",
        *vary,
        "--minimise",
        "drop",
        "--minimize",
        "loading_at_end",
        "--runs",
        "16",
        "--out",
        "o",
    )
    tried, front = (
        [(float(row["drop"]), float(row["loading_at_end"])) for row in rows_of(tmp_path / "o" / name)]
        for name in ("tried.csv", "front.csv")
    )
    assert front == sorted(a for a in tried if not any(b[0] < a[0] and b[1] < a[1] for b in tried))
    assert len(tried) == 16 > len(front) and (tmp_path / "o/front.png").exists()


def test_a_measure_named_like_another_column_takes_none_of_its_place(command, tmp_path):
    drop = "{metric: bus_voltage_error, from: 0.5, as: worst}"
    scenario = ["divider.yaml", "--set", f"measures.seed={drop}", "--set", f"measures.passed={drop}"]
    command("sweep", *scenario, "--vary", "seed=7", "--out", "a")
    command(
        "tune",
        *scenario,
        "--vary",
        "seed=7:8",
        "--minimise",
        "seed",
        "--minimise",
        "passed",
        "--runs",
        1,
        "--out",
        "b",
    )
    for (row,) in (rows_of(tmp_path / "a/results.csv"), rows_of(tmp_path / "b/tried.csv")):
        assert row["seed"] in ("7", "8") and row["passed"] == "true"
        assert float(row["measures.seed"]) == float(row["measures.passed"]) == pytest.approx(0.1, abs=1e-3)


@pytest.mark.slow
def test_what_the_runs_say_of_themselves_is_passed_on_once(command):
    calm = ["divider.yaml", "--set", "start=steady", "--set", "events=[{at: 9, do: load_off, load: load1}]"]
    for words in (["margin", "--vary", f"{R}=9:10", "--points", 2], ["sweep", "--vary", "duration=0.5,0.6"]):
        errors = command(*words, *calm)[2]
        assert errors.count("nothing disturbed this run") == errors.count("will not happen") == 1
    assert "will not happen" in command("test", *calm)[2]
    lossy = ["case4", "--set", "communication.loss=0.9", "--vary", "communication.delay=0:1ms"]
    assert "Note: loss and jitter are not modelled" in command("margin", *lossy, "--stable", "--points", 2)[2]


def test_a_law_that_is_edited_during_a_search_ends_it(command, tmp_path, monkeypatch):
    law = tmp_path / "law.py"
    law.write_text("from gridchorus_agents.registry import find_law\nclass Mine(find_law('droop')): ...\n")
    monkeypatch.setattr("gridchorus._studies.runner.say", lambda _: law.write_text(law.read_text() + "#\n"))
    (tmp_path / "divider.yaml").write_text(DIVIDER.replace("law: droop", "law: law.py:Mine"))
    with pytest.raises(Failure, match=r"law\.py was changed during the search"):
        command("margin", "divider.yaml", "--vary", f"{R}=2:9", "--points", 2)


def test_when_no_setting_passes(command, tmp_path):
    status, text, _ = command(
        "tune", "divider.yaml", "--vary", f"{R}=1:2", "--minimise", "drop", "--runs", "2", "--out", "o"
    )
    assert status == 1 and "None of 2 settings" in text and not (tmp_path / "o/best.yaml").exists()


def test_the_worst_seed_counts(command, tmp_path):
    scenario = case("case4", duration=6, events=[], communication__loss=0.6)
    scenario = scenario.changed({"measures.m": {"metric": "voltage_spread", "from": 5, "as": "iae"}})
    (tmp_path / "s.yaml").write_text(scenario.to_yaml(), encoding="utf-8")
    command(
        "tune",
        "s.yaml",
        "--vary",
        "communication.loss=0.5:0.7",
        "--minimise",
        "m",
        "--runs",
        "1",
        "--out",
        "o",
    )
    each = [scenario.changed({"seed": seed}).simulate().summary["measures"]["m"] for seed in range(1, 6)]
    assert float(rows_of(tmp_path / "o/tried.csv")[0]["m"]) == max(each) > min(each)


@pytest.mark.parametrize(
    ("changes", "seeds"),
    [
        ({"communication.delay": 0.1}, 1),
        ({"communication.jitter": 0.1}, 5),
        ({"communication.burst": {"enter": 0.1}}, 5),
        ({"events": [{"at": 1, "do": "set_link", "loss": 1}]}, 1),
        ({"events": [{"at": 1, "do": "tamper", "sensor": "cig1", "field": "v", "noise": 1}]}, 5),
    ],
)
def test_seeds_are_for_random_faults(changes, seeds):
    assert len(seeded_jobs(Scenario("case1").changed(changes)._spec, {}, None)) == seeds


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("communication.delay=1ms:0.2 s", (0.001, 0.2, False, 0)),
        ("communication.loss=5:50%", (0.05, 0.5, False, 0)),
        ("communication.queue=1:20", (1, 20, True, 8)),
        ("cig_defaults.rating=10:90 kVA", (1e4, 9e4, False, 45e3)),
    ],
)
def test_ranges_are_read_in_si_units(text, found):
    (one,) = read_ranges(Source.read("case1"), [text])
    assert (one.low, one.high, one.whole, one.current) == found and math.isfinite(one.between(1, 2, 0.5))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["margin", "lossy", "--vary", "communication.delay=0,1"], "write KEY=LOW:HIGH"),
        (["margin", "lossy", "--vary", "communication.delay=1:0"], "LOW is above HIGH"),
        (["margin", "lossy", "--vary", "communication.loss=0:2"], "--vary communication.loss=2"),
        (["margin", "lossy", "--vary", "communication.delay=0:1 V"], "wrong kind of unit"),
        (["margin", "lossy", "--vary", "cig_defaults.bus=1:2"], "no effect, since every CIG has its own"),
        (["margin", "lossy", "--vary", "name=1:2"], "is the key a number"),
        (
            [
                "tune",
                "divider.yaml",
                "--vary",
                f"{R}=2:9",
                "--vary",
                "grid.loads.load1.p=1e4:2e4",
                "--minimise",
                "drop",
            ],
            "r=9.0: it has no effect",
        ),
        (
            ["sweep", "case1", "--vary", "seed=1,2", "--vary", "cig_defaults.bus=bus1,bus2"],
            "bus=bus1: it has no effect",
        ),
        (["sweep", "case1", "--vary", "seed=1,2", "--vary", "timeout=5,9"], "timeout has no effect"),
        (["margin", "lossy", "--vary", "seed=1:2", "--set", "seed=1"], "given twice"),
        (["margin", "case1", "--vary", "communication.delay=0:1"], "has no expectations"),
        (["margin", "case1", "--vary", "communication.loss=0:1", "--stable"], "leaves out random faults"),
        (["margin", "lossy", "--vary", "duration=1:60"], "ends before some expectations"),
        (["tune", "case1", "--vary", "seed=1:2", "--minimise", "m"], "has no `measures`"),
        (["tune", "divider.yaml", "--vary", "seed=1:2", "--minimise", "dorp"], "did you mean 'drop'"),
    ],
)
def test_mistakes_leave_nothing_behind(command, tmp_path, words, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        command(*words)
    assert not (tmp_path / "runs").exists()


def test_a_sweep_says_which_keys_do_less_than_they_seem_to(command):
    words = ["--vary", "seed=1,2", "--vary", "cig_defaults.voltage_loop.kp=0.1,0.11", "--set", "duration=0.1"]
    status, _, said = command("sweep", "case1", *words)
    assert not status and said.startswith("Checking 4 points")
    assert said.count("does not reach cig3, cig4") == 1
    assert re.findall(r"every value of (\S+) gave exactly the same result", said) == ["seed"]


def test_a_key_that_acts_at_only_some_points_is_swept_with_a_note(command):
    events = "events=[],[{at: 0, do: set_load, load: load1, r: 5, x: 0}]"
    status, _, said = command("sweep", "divider.yaml", "--vary", f"{R}=9,10", "--vary", events)
    assert not status and "takes its place (at 2 of 4 points, such as" in said


@pytest.mark.slow
def test_the_page_takes_a_law_through_all_three(command, tmp_path):
    page = "docs/searches.md"
    (tmp_path / "study.yaml").write_text(docs.block(page, "yaml", "extends: case1"), encoding="utf-8")
    steps = [line for text in docs.blocks(page, "sh") for line in docs.commands(text)]
    assert [step[0] for step in steps] == ["stress", "margin", "tune"]
    for step, shown in zip(steps, docs.blocks(page, "text"), strict=True):
        status, text, _ = command(*step)
        printed = " ".join(text.split())
        assert status == (step[0] == "stress")
        assert [line for line in shown.splitlines() if " ".join(line.split()) not in printed] == []
