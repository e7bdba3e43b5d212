"""The parts of a sweep that need no cluster: values, journal, worker, table and plot."""

import csv
import shutil
from dataclasses import replace

import pytest

from gridchorus import InputError
from gridchorus._scenario import Source
from gridchorus._studies import journal, runner
from gridchorus._studies.sweep import plot
from gridchorus._studies.sweep.axes import read_axes
from gridchorus._studies.sweep.points import make_points
from gridchorus._studies.sweep.study import resume
from gridchorus._studies.sweep.table import write_table
from gridchorus._studies.tasks import Outcome, _source
from gridchorus._studies.worker import perform
from gridchorus_wire.participant import Failure
from support import ROOT


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0, 30 %", ["0", "30 %"]),
        ("0:0.3:0.1,1", ["0", "0.1", "0.2", "0.3", "1"]),
        ("9:11", ["9", "10", "11"]),
        ("100:0:-40 ms", ["100 ms", "60 ms", "20 ms"]),
        ("1e-5:2e-5:1e-5", ["0.00001", "0.00002"]),
        ("paper,my.py:Law", ["paper", "my.py:Law"]),
        ("[[a, b]],{r: 1, x: 2},'a,b=c'", ["[[a, b]]", "{r: 1, x: 2}", "'a,b=c'"]),
    ],
)
def test_values(text, values):
    assert read_axes([f"key={text}"]) == {"key": values}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["seed"], "write KEY="),
        (["seed=1,,2"], "empty"),
        (["seed=1,1:2"], "comes twice"),
        (["seed=1", "seed=2"], "varied twice"),
        *(([f"a={text}"], "FIRST:LAST:STEP") for text in ("0:0.5", "2:1", "0:1:0", "0:1e99")),
        (["a=1:1000", "b=1:1000"], "1,000,000 runs"),
    ],
)
def test_bad_values(options, words):
    with pytest.raises(InputError, match=words):
        read_axes(options)


def points(scenario, *changes, vary="seed=1,2", at=None):
    return make_points(Source.read(scenario).with_options(changes), read_axes([vary]), at)[0]


@pytest.fixture
def example(tmp_path):
    return shutil.copytree(ROOT / "examples", tmp_path / "examples") / "dapi.yaml"


def open_journal(folder, points, force):
    return journal.Journal(folder, force, ["results.csv"], [point.job.task.digest for point in points])


def edit_law(example, old, new):
    law = example.with_suffix(".py")
    law.write_text(law.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


def test_only_the_same_sweep_or_a_wider_one_resumes(example, tmp_path):
    out, first = tmp_path / "out", points(example)
    open_journal(out, first, force=False).add(first[0].job.task.digest, "seed=1", Outcome(row={}))
    moved = shutil.copytree(example.parent, tmp_path / "moved") / example.name
    assert list(open_journal(out, points(moved, vary="seed=0:5"), force=False).outcomes) == [
        first[0].job.task.digest
    ]

    others = [points(example, "duration=59"), points(example, at=3.0), points(example, vary="seed=2")]
    edit_law(example, "31.41", "31.42")
    for other in (*others, points(example)):
        with pytest.raises(InputError, match="a result for seed=1 that is not part of this study"):
            open_journal(out, other, force=False)
    assert open_journal(out, points(example), force=True).outcomes == {}


def test_expectations_that_a_shorter_run_drops_are_noted_once():
    _, notes = make_points(Source.read("lossy").with_options(["duration=1"]), read_axes(["seed=1,2"]), None)
    assert sum("lie past 1 s and are not checked" in note for note in notes) == 1


def test_timeout_name_and_description_are_not_in_the_digest():
    (plain,) = points("case1", vary="seed=1")
    (other,) = points("case1", "timeout=99", "name=other", "description=Other.", vary="seed=1")
    assert plain.job.task.digest == other.job.task.digest and other.job.task.timeout == 99


def test_failed_runs_are_done_again_and_the_plot_goes_only_with_its_table(tmp_path, monkeypatch):
    def sweep(*statuses):
        outcomes = [Outcome(row={"status": status, "message": "disk full"}) for status in statuses]
        monkeypatch.setattr(
            runner.LocalWorkers, "results", lambda _, tasks: zip(tasks, outcomes, strict=True)
        )
        results, problems = resume(both, tmp_path, runner.Options())
        return [row["status"] for _, row in results], problems

    def mistyped(*_):
        raise InputError("cannot connect")

    both, picture = points("case1"), tmp_path / "plot.png"
    assert sweep("failed", "diverged") == (["failed", "diverged"], ["seed=1: disk full"])
    picture.touch()
    with monkeypatch.context() as patch, pytest.raises(InputError, match="cannot connect"):
        patch.setattr(runner.LocalWorkers, "__init__", mistyped)
        sweep()
    assert picture.exists()
    assert sweep("completed") == sweep() == (["completed", "diverged"], [])
    assert not picture.exists()


def test_an_edited_module_is_another_law_too(example, monkeypatch):
    module = shutil.copy(example.with_suffix(".py"), example.with_name("swept_law.py"))
    monkeypatch.syspath_prepend(example.parent)
    before = points(example, "cig_defaults.control.law=swept_law:Dapi")[0]
    with module.open("a") as file:
        file.write("# edited\n")
    _source.cache_clear()  # as in a new process
    assert (
        points(example, "cig_defaults.control.law=swept_law:Dapi")[0].job.task.digest
        != before.job.task.digest
    )
    with pytest.raises(Failure, match="the worker has another version"):
        perform(before.job.task)


def test_other_files_are_left_alone(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match="no earlier study"):
        open_journal(tmp_path, [], force=True)
    (tmp_path / "journal.jsonl").write_text("nonsense\n")
    with pytest.raises(InputError, match="line 1, is damaged"):
        open_journal(tmp_path, [], force=False)
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_a_law_that_hangs_gives_no_result(example):
    stuck = "        if now.tick == 21:\n            __import__('threading').Event().wait()\n"
    edit_law(example, "        if now.time < s.ramp:", stuck + "        if now.time < s.ramp:")
    with pytest.raises(Failure, match="no progress for 1 s at tick 21"):
        perform(points(example, "timeout=0.05")[0].job.task)


def test_a_missed_expectation_shows_in_the_row():
    task = points("case4", "duration=2", "expect=[{metric: mean_voltage, max: 1}]")[0].job.task
    row = perform(task).row
    assert (row["status"], row["passed"], row["settled"], row["trips"]) == ("completed", False, False, 0)
    assert "mean_voltage at most 1 V" in row["message"]
    assert perform(replace(task, at=0.0)).row["mean_voltage"] == 0


def test_no_cell_is_a_formula(tmp_path):
    write_table(tmp_path / "t.csv", [{"@key": "=1+1", "p": "-5e3", "message": "-x, y", "v": -1.5, "q": None}])
    with (tmp_path / "t.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [
            ["'@key", "p", "message", "v", "q"],
            ["'=1+1", "-5e3", "'-x, y", "-1.5", ""],
        ]


def result(value, status="completed", settled=True, **values):
    return values, {"status": status, "settled": settled, "voltage_error": value}


def texts(panel):
    return {text.get_position(): text.get_text() for text in panel.texts}


def test_a_heat_map_has_a_panel_for_each_value_of_the_third_key(tmp_path):
    axes = {"x": ["0", "1"], "seed": ["1", "2"], "y": ["a", "$b^$"], "law": ["p", "q"]}
    results = [
        result(0.01, x="0", y="a", law="p", seed="1"),
        result(0.03, x="0", y="a", law="p", seed="2"),
        result(0.01, x="1", y="a", law="p", seed="1"),
        result(None, "diverged", x="1", y="a", law="p", seed="2"),
        result(0.0, settled=False, x="0", y="$b^$", law="q", seed="1"),
    ]
    figure = plot.draw(axes, results, "voltage_error", None, "name")
    figure.savefig(tmp_path / "plot.png")
    p, q, scale = figure.axes
    assert (p.get_title(), q.get_title(), scale.get_ylabel()) == ("law = p", "law = q", "Voltage error (%)")
    assert texts(p) == {
        (0.5, 0.5): "2",
        (1.5, 0.5): "diverged\n1 of 2",
        (0.5, 1.5): "not run",
        (1.5, 1.5): "not run",
    }
    assert texts(q)[0.5, 1.5] == "~0.000"


def test_a_curve_is_drawn_to_scale_and_marks_divergence():
    axes = {"delay": ["500 ms", "0 ms", "100 ms"]}
    results = [
        result(None, "diverged", delay="500 ms"),
        result(0.01, delay="0 ms"),
        result(0.02, delay="100 ms"),
    ]
    (panel,) = plot.draw(axes, results, "voltage_error", None, "name").axes
    assert panel.lines[0].get_xydata()[:2].tolist() == [[0, 1], [100, 2]]
    assert (panel.get_xlabel(), texts(panel)) == ("delay (ms)", {(500, 0.5): "diverged"})
