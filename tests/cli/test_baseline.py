"""`test --baseline`, and attempts to get a pass from it that is not deserved."""

import json
import shutil

import pytest

from support import cli

SHORT = ["case1", "--set", "duration=6", "--set", "events=[]"]


@pytest.fixture(scope="module")
def trusted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trusted")
    cli("test", *SHORT, "--out", folder)
    return folder


@pytest.fixture
def earlier(trusted, tmp_path):
    """A copy of the trusted run, in a folder of baselines."""
    return next(shutil.copytree(trusted, tmp_path / "base").iterdir())


def against(run, *more, status):
    done = cli("test", *SHORT, "--baseline", run.parent, *more, status=status)
    return done.stdout + done.stderr


def edit(run, column, change, row=200):
    rows = [line.split(",") for line in (run / "trace.csv").read_text().splitlines()]
    n = rows[0].index(column)
    rows[row + 1][n] = str(change(float(rows[row + 1][n])))
    (run / "trace.csv").write_text("".join(",".join(cells) + "\n" for cells in rows))


def test_an_unchanged_run_is_the_same_even_with_no_tolerance(earlier):
    assert "same" in against(earlier, "--tolerance", 0, status=0)
    cli("test", *SHORT, "--baseline", earlier)


def test_a_changed_setting_is_named_with_what_it_did(earlier, tmp_path):
    change = ["--set", "grid.loads.load1.r=2.9"]
    said = against(earlier, *change, "--junit", tmp_path / "results.xml", status=1)
    assert "CHANGED" in said and "passed" not in said and "first beyond tolerance at" in said
    assert "grid.loads.load1.r is 2.9, and was 3" in said
    assert 'failures="1"' in (tmp_path / "results.xml").read_text()
    assert "within tolerance" in against(earlier, *change, "--tolerance", "20 %", status=0)


@pytest.mark.parametrize("column, allowed", [("cig2.v_v", 0.4), ("cig2.f_hz", 0.001), ("cig2.q_var", 45)])
def test_the_tolerance_is_what_the_manual_says(earlier, column, allowed):
    edit(earlier, column, lambda value: value + 0.9 * allowed)
    assert "within tolerance" in against(earlier, status=0)
    edit(earlier, column, lambda value: value + 0.2 * allowed)
    assert f"{1.1 * allowed:.3g}" in against(earlier, status=1)


@pytest.mark.parametrize(
    "column, value",
    [("cig1.v_v", "nan"), ("cig1.v_estimate", "inf"), ("cig1.island", 1.5), ("time_s", "nan")],
)
def test_no_tolerance_covers_what_cannot_be_compared(earlier, column, value):
    edit(earlier, column, lambda _: value)
    assert "CHANGED" in against(earlier, "--tolerance", "99%", status=1)


@pytest.mark.parametrize(
    "change, words",
    [
        ("duration=5.5", "it has 221 rows, and had 241"),
        ("duration=6.5", "it has 261 rows, and had 241"),
        ("communication.period=0.0125", "its rows are at other times"),
        ("record={every: 0.01}", "waveforms.csv is new"),
        ("name=other", "the baseline has no run of this name"),
    ],
)
def test_a_run_of_another_shape_fails(earlier, change, words):
    assert words in against(earlier, "--set", change, status=1)


def test_other_columns_fail(earlier):
    trace = earlier / "trace.csv"
    trace.write_text(trace.read_text().replace("cig1.v_estimate", "cig1.guess"))
    said = against(earlier, status=1)
    assert "are new: cig1.v_estimate" in said and "are gone: cig1.guess" in said


def test_a_peak_between_ticks_counts(earlier):
    summary = json.loads((earlier / "summary.json").read_text())
    summary["peaks"]["cig1"]["peak_v"] += 1
    (earlier / "summary.json").write_text(json.dumps(summary))
    assert "peak_v of cig1" in against(earlier, status=1)


@pytest.mark.parametrize("name", ["trace.csv", "summary.json", "setup.json"])
@pytest.mark.parametrize("kept", [None, 0, 0.5])
def test_a_damaged_baseline_is_refused_though_a_whole_one_lies_beside_it(earlier, name, kept):
    shutil.copytree(earlier, earlier.with_name("a-whole-one"))
    content = (earlier / name).read_bytes()
    (earlier / name).unlink()
    if kept is not None:
        (earlier / name).write_bytes(content[: int(kept * len(content))])
    assert str(earlier) in against(earlier, status=2)


def test_the_latest_run_is_the_baseline_whatever_its_folder_is_called(earlier):
    edit(earlier, "cig1.v_v", lambda value: value + 5)
    earlier = earlier.rename(earlier.with_name("z"))
    cli("test", *SHORT, "--out", earlier.parent)
    assert "same" in against(earlier, status=0)


def test_what_is_no_baseline_is_refused(earlier, tmp_path):
    (tmp_path / "link").symlink_to(earlier.parent)
    (tmp_path / "empty").mkdir()
    assert "the same folder" in against(earlier, "--out", tmp_path / "link", status=2)
    assert "cannot read the baseline" in against(tmp_path / "missing" / "run", status=2)
    assert "holds no runs" in against(tmp_path / "empty" / "run", status=2)
    assert "several scenarios are named" in against(earlier, "case1", status=2)
    for tolerance in ("nan", "inf", "-1%", "1", "much"):
        assert "--tolerance" in against(earlier, f"--tolerance={tolerance}", status=2)
    assert "without --baseline" in cli("test", *SHORT, "--tolerance", "1%", status=2).stderr
    summary = earlier / "summary.json"
    summary.write_text(summary.read_text().replace('"completed"', '"interrupted"'))
    assert "its status is interrupted" in against(earlier, status=2)
