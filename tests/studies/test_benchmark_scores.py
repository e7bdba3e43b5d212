"""The benchmark's suite, and its verdicts on made-up curves whose answers are known."""

import math

import numpy as np
import pytest

from gridchorus._studies.benchmark import columns, suite
from gridchorus._studies.benchmark.entries import Entry, read_entries
from gridchorus._studies.benchmark.runs import CURVES, CaseRun
from gridchorus._studies.benchmark.scores import Scores
from gridchorus._studies.benchmark.suite import GRIDS, Case, Suite, Trial
from gridchorus._studies.tasks import Outcome, digest

TRIAL = Trial(GRIDS[0], 1)
TIME = np.arange(200, 461) / 10
SWING = 0.05 * abs(np.sin(2 * TIME))


def decay(size, since):
    return np.where(since <= TIME, size * np.exp(since - TIME), 0)


def judged(aims=None, **changed):
    """Every run is perfect but those named, which get a status or some curves."""
    lasting = [case for cases in TRIAL.lasting().values() for case in cases.values()]
    runs = {}
    for case in (Case("load_step"), *TRIAL.faults({"x": 1, "y": 1}), *lasting):
        change = changed.get(case.name.replace(" %", "").replace(",", "").replace(" ", "_"), {})
        status, curves = (change, {}) if isinstance(change, str) else ("completed", change)
        curves = {name: [*curves.get(name, 0 * TIME)] for name in CURVES}
        runs[case.name] = CaseRun(case, Outcome(row={"status": status, "message": ""}, curves=curves))
    return Scores(Entry("law", {}, aims, []), TRIAL, runs)


def test_the_suite_changes_only_with_its_version():
    trials = Suite(quick=False).trials
    content = [(t.grid.scenario(), [*t.load_step()], [*t.faults({"x": 1})], t.lasting()) for t in trials]
    assert (suite.VERSION, digest(content)[:12]) == (1, "304ff1b60ec8")


@pytest.mark.parametrize("grid", GRIDS, ids=lambda grid: grid.name)
def test_the_graphs_are_2_2_robust_as_wmsr_needs(grid):
    linked = np.zeros((grid.size, grid.size))
    for pair in grid.scenario()["communication"]["links"]:
        a, b = (int(name[3:]) - 1 for name in pair)
        linked[a, b] = linked[b, a] = 1
    sets = np.arange(1, 2**grid.size)
    inside = (sets[:, None] >> np.arange(grid.size)) & 1
    reached = (inside * ((1 - inside) @ linked >= 2)).sum(axis=1)
    short = reached < inside.sum(axis=1)
    # Two disjoint sets must not both fall short, with fewer than two reached agents between them.
    assert (sets[short & (reached == 0), None] & sets[short & (reached <= 1)]).all()


def test_a_graph_that_does_not_suit_an_entry_is_said():
    (entry,) = read_entries([{"control": {"law": "wmsr", "f": 3}}], GRIDS[:1])
    assert "on chain4" in entry.notes[0]


def test_a_lie_follows_the_unit_of_its_field_and_not_the_offset():
    largest = {"omega": 314.4, "offset": 0.3, "milli": 300, "constant": 50, "zero": 0}
    swings = {"omega": 0.2, "offset": 0.2, "milli": 200, "constant": 0, "zero": 0}
    lies = {"omega": 0.6, "offset": 0.6, "milli": 600, "constant": 5, "zero": 1}
    assert suite.lie_sizes(largest, swings) == lies


def test_every_trial_lies_with_both_signs():
    for trial in Suite(quick=False).trials:
        lies = [case.events[0]["add"] for case in trial.faults({"x": 2}) if case.kind == suite.LIAR]
        assert sorted(lies) == [-2, 2]


def test_times_are_those_of_a_known_decay():
    step, late = {"frequency_error": decay(0.1, 21)}, {"p_sharing_by_rating": decay(1, 26)}
    values = judged(load_step=step, liar_in_y_too_low=late).values()
    assert values["frequency_settling"] == pytest.approx(math.log(0.1 / 0.002), abs=0.01)
    assert values["liar_recovery"] == pytest.approx(math.log(1 / 0.02), abs=0.01)
    assert (values["frequency_peak"], values["loss_recovery"]) == (0.1, 0)


@pytest.mark.parametrize(
    ("changed", "key", "word"),
    [
        ({"liar_in_x_too_high": "diverged"}, "liar_voltage_peak", "diverged"),
        ({"jamming": "failed"}, "fault_loading_peak", "failed"),
        ({"load_step": "diverged"}, "p_sharing", "diverged"),
        ({"load_step": {"frequency_error": SWING}}, "frequency_settling", "not reached"),
        ({"load_step": {"frequency_error": SWING}}, "frequency_peak", "unsettled"),
        ({"load_step": {"q_sharing_by_rating": TIME / 30}}, "q_sharing", "unsettled"),
        ({"load_step": {"frequency_error": 0 * TIME + 0.3}}, "tolerated_delay", "unsettled"),
        ({"rejoin": {"formers_off": 0 * TIME + 1}}, "rejoin_recovery", "not reached"),
        ({"delay": {"frequency_error": 0.005 * np.exp((TIME - 46) / 5)}}, "delay_recovery", "not reached"),
        ({"loss": {"mean_voltage_error": np.nan * TIME}}, "loss_recovery", "not reached"),
        ({"lasting_delay_of_100_ms": "failed"}, "tolerated_delay", "failed"),
        ({"aims": {"frequency"}}, "q_sharing", "no aim"),
    ],
)
def test_what_deserves_no_number_gets_none(changed, key, word):
    assert not isinstance(judged().values()[key], str)
    assert judged(**changed).values()[key] == word


def test_a_slow_fall_is_a_recovery_and_the_tail_of_the_load_step_is_not_charged():
    tail = {"p_sharing_by_rating": np.exp(-TIME / 10)}
    values = judged(load_step=tail, loss=tail, delay={"frequency_error": 0.05 - TIME / 1000}).values()
    assert (values["loss_recovery"], values["delay_recovery"]) == (0, pytest.approx(14, abs=0.1))


def test_a_delay_that_holds_beyond_one_that_does_not_is_not_tolerated():
    scores = judged(lasting_delay_of_150_ms={"frequency_error": SWING})
    assert scores.values()["tolerated_delay"] == 0.1
    assert "3200 ms, but not under every smaller one" in dict(scores.remarks())["delay"]


def test_the_worst_trial_counts_and_ties_share_the_mark():
    trials, column = Suite(quick=False).trials, columns.COLUMNS[0]
    times = {"a": [1, 2, 3] * 3, "b": [3.04] * 9, "c": [0.1] * 8 + ["diverged"], "d": [0.1] * 8 + [9]}
    found = columns.cells(
        {
            name: {t: {c.key: time for c in columns.COLUMNS} for t, time in zip(trials, own, strict=True)}
            for name, own in times.items()
        }
    )
    assert [(row[column].text, row[column].best) for row in found.values()] == [
        ("1.0–3.0", True),
        ("3.0", True),
        ("diverged 1/9", False),
        ("0.1–9.0", False),
    ]
