"""The summary shows the bad part of a run."""

import random
from itertools import pairwise

import pytest
from scipy.integrate import trapezoid

from gridchorus._results.remarks import remarks as remarks_on
from grids import case
from support import cli, during, event, table

CIGS = [f"cig{n}" for n in range(1, 5)]
LINK = ["cig1", "cig2"]


def remarks(run):
    return remarks_on(run._store)


def printed(scenario, folder):
    (folder / "s.yaml").write_text(scenario.to_yaml(), encoding="utf-8")
    done = cli("run", "s.yaml", "--transport", "memory", "--out", "run", cwd=folder)
    return (done.stderr + done.stdout).splitlines()


def test_frequent_events_make_one_row_with_its_worst_values(tmp_path):
    events = [event(6, "cut_link", link=LINK, every=0.75) | {"for": 0.5}]
    scenario = case(
        duration=9, start="steady", events=[*events, event(6.5, "set_load", load="load1", r=2, x=1.5)]
    )
    run = scenario.simulate()
    calm, busy = run.summary["metrics"]["intervals"]
    assert (calm["to_s"], busy["from_s"], busy["to_s"], busy["settled"]) == (6, 6, 9, False)
    lowest = table(run, "v_v").mean(axis=1).min()
    assert busy["worst"]["mean_voltage"] == pytest.approx(lowest) and lowest < busy["mean_voltage"] - 5
    assert any(f"{lowest:.2f} V" in line and "worst" in line for line in printed(scenario, tmp_path))
    assert f"{lowest:.2f} V" in cli("compare", "run", cwd=tmp_path).stdout


@pytest.mark.parametrize("seed", range(8))
def test_every_moment_belongs_to_one_interval(seed):
    rng = random.Random(seed)
    times = [round(rng.uniform(0, 5.9), rng.choice([1, 3])) for _ in range(rng.randint(1, 8))]
    events = [event(at, "set_load", load="load1", p=rng.uniform(2e4, 4e4), q=1e4) for at in times]
    events.append(event(times[0] + 0.001, "short_circuit", bus="bus2", r=20) | {"for": 0.003})
    run = case("case4", duration=6, start="steady", events=events).simulate()
    rows = run.summary["metrics"]["intervals"]
    assert (rows[0]["from_s"], rows[-1]["to_s"]) == (0, 6)
    assert all(a["to_s"] == b["from_s"] for a, b in pairwise(rows))
    for row in rows:
        values = during(run, "loading", row["from_s"], row["to_s"] + (row is rows[-1]))
        assert (row["loading"], row["worst"]["loading"]) == (values[-1], values.max())


def test_a_dark_grid_is_called_dark():
    measures = {"m": {"metric": "loading", "as": "mean"}}
    events = [event(1, "trip_cig", cig=name) for name in CIGS]
    run = case(duration=4, start="steady", events=events, measures=measures).simulate()
    last = run.summary["metrics"]["intervals"][-1]
    assert (last["dark"], last["settled"], run.summary["measures"]["m"]) == (True, False, None)
    assert remarks(run) == ["the grid was dark from 1 s to the end"]


def test_loads_that_no_cig_feeds_are_named():
    events = [
        event(1, "open_line", line="line1"),
        event(2, "trip_cig", cig="cig1"),
        event(3, "close_line", line="line1"),
    ]
    run = case("case4", duration=4, events=events).simulate()
    assert "loads had no supply: load1 from 2 s to 3 s" in remarks(run)


def test_a_second_black_start_is_no_more_a_violation_than_the_first():
    events = [event(10, "trip_cig", cig=name) | {"for": 2} for name in CIGS]
    run = case("case4", "droop", duration=18, events=events, cig_defaults__control__ramp=2).simulate()
    assert table(run, "v_v")[490].max() < 100 and table(run, "v_v")[-1].min() > 360
    assert [cig["outside_voltage_band_s"] for cig in run.summary["metrics"]["cigs"].values()] == [0] * 4
    metrics = run.summary["metrics"]
    assert all((one["worst"]["mean_voltage"] or 400) > 360 for one in (metrics, *metrics["intervals"]))
    assert not [line for line in remarks(run) if "voltage" in line]


def test_a_voltage_that_never_comes_up_was_outside_all_along():
    run = case("case4", "droop", duration=1, events=[], cig_defaults__control__ramp=2).simulate()
    assert run.summary["metrics"]["cigs"]["cig1"]["outside_voltage_band_s"] == 1


def test_closing_out_of_phase_gets_a_note_with_the_angle():
    events = [event(2, "open_line", line="line2") | {"for": 0.5}]
    run = case("case4", "droop", duration=2.6, events=events).simulate()
    slip = run.trace["cig2.f_hz"] - run.trace["cig3.f_hz"]
    (note,) = (line for line in remarks(run) if "out of phase" in line)
    angle = float(note.split()[-3])
    assert angle == pytest.approx(abs(360 * trapezoid(slip[80:101], dx=0.025)), abs=4) and angle > 10


def test_a_low_bus_is_seen_though_every_cig_is_healthy():
    far = {"grid__lines__far": {"from": "bus4", "to": "far", "r": 3, "x": 1}}
    far["grid__loads__far"] = {"bus": "far", "r": 10}
    expect = [{"metric": metric, "max": "10 %"} for metric in ("voltage_error", "bus_voltage_error")]
    run = case(duration=1, start="steady", events=[], expect=expect, **far).simulate()
    assert [row["met"] for row in run.summary["expectations"]] == [True, False]
    divided = run._store.table("buses").by_column()["bus:bus4.v_v"][-1] * 10 / abs(13 + 1j)
    assert run.metrics["bus_voltage_error"][-1] == pytest.approx(1 - divided / 400, abs=1e-6)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"events": []}, "nothing disturbed this run"),
        ({"events": [event(0.501, "short_circuit", bus="bus2", r=9) | {"for": 0.005}]}, "may not see"),
        ({"expect": [{"metric": "voltage_error", "max": 5}]}, "may reach 500%"),
        ({"measures": {"swing": {"metric": "voltage_error", "as": "overshoot"}}}, "has no sign, so swing"),
        ({"communication.delay": 100, "start": "dead"}, "outlasts the run"),
    ],
)
def test_a_run_that_shows_less_than_it_seems_to_says_so(changes, words):
    step = event(0.5, "set_load", load="load1", r=2.9)
    base = case("case4", duration=1, start="steady", events=[step], expect=[{"metric": "loading", "max": 2}])
    assert [
        any(words in line for line in remarks(one.simulate())) for one in (base, base.changed(changes))
    ] == [False, True]


@pytest.mark.slow
def test_2000_events_print_a_screenful(tmp_path):
    events = [event(n * 1.5, "set_load", load="load1", r=3 + n % 2, x=2) for n in range(1, 40)]
    events += [event(0.03 * n, "cut_link" if n % 2 else "restore_link", link=LINK) for n in range(1, 400)]
    events += [
        event(20.001 + n * 1e-6, "load_on" if n % 2 else "load_off", load="load2") for n in range(1562)
    ]
    lines = printed(case(law="resilient", events=events), tmp_path)
    assert len(events) == 2000 and len(lines) <= 40 and max(map(len, lines)) < 250
    assert any(line.split(" ")[0].endswith("–60") for line in lines)


def test_many_missed_deadlines_come_first(capsys):
    from gridchorus._report.console import print_outcome

    store = case(duration=1, events=[]).simulate()._store
    for missed, warned in ((1, False), (94, True)):
        store.amend(deadlines={"total": 100, "missed": missed, "late_messages": 0})
        print_outcome(store)
        assert ("reflects the machine" in capsys.readouterr().out.splitlines()[0]) == warned
