"""Pages, figures and `compare` show the bad part of a run, and say what they cannot show."""

import html
import json
import re
import shutil
from functools import partial

import numpy as np
import pytest
from click.testing import CliRunner

import gridchorus
from devices_and_faults import with_faults
from gridchorus._cli import cli
from gridchorus._errors import exit_with
from gridchorus._report.pages import comparison_page, report_page
from gridchorus._report.view import read_view
from support import event


def text_of(page):
    body = page.partition("<body>")[2].partition("<noscript>")[0]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


def command(*arguments):
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return " ".join(result.output.split())


def steady(**changes):
    return gridchorus.Scenario("case1").changed({"start": "steady"} | changes)


@pytest.fixture(scope="module")
def run(simulate):
    return simulate(with_faults())


@pytest.fixture
def copy(run, tmp_path):
    return shutil.copytree(run.folder, tmp_path / "copy")


def test_compare_gives_the_worst_values_the_measures_and_what_was_sent(run, copy, tmp_path):
    printed = command("compare", run.folder, copy, "--out", tmp_path / "both.html")
    sent, page = run.summary["sent"], text_of((tmp_path / "both.html").read_text("utf-8"))
    error = 1e3 * run.metrics["frequency_error"]
    for text in (printed, page, text_of(report_page(read_view(copy)))):
        assert f"{error[-1]:.2f} mHz" in text and f"worst {error.max():.2f} mHz" in text
        assert f"effort {run.summary['measures']['effort']:.4g}" in text
        assert f"{sent['messages']:,}" in text and f"{sent['bytes']:,}" in text
        assert f"cig3 {run.summary['peaks']['cig3']['peak_v']:.4g} V" in text


@pytest.mark.slow
def test_with_more_intervals_than_rows_the_worst_is_still_there():
    events = [event(1, "cut_link", link=["cig1", "cig2"], every=2) | {"for": 1}]
    events += [event(66, "set_load", load="load1", r=1.5, until=67)]
    run = steady(duration=70, events=events).simulate()
    view, worst = read_view(run._store), f"worst {1e3 * run.metrics['frequency_error'].max():.2f} mHz"
    for page in (report_page(view), comparison_page([view, view])):
        intervals = text_of(page).partition("Each interval")[2].partition("Peaks")[0]
        assert worst in intervals and "0–2 s" in intervals and "68–70 s" in intervals


def test_a_dark_grid_is_called_dark_and_has_no_frequency():
    run = steady(duration=4, events=[event(1, "trip_cig", cig=f"cig{n}") for n in range(1, 5)]).simulate()
    assert "1–4 s none none none none none dark" in text_of(report_page(read_view(run._store)))
    (frequency,) = (axes for axes in run.plot().axes if "Hz" in axes.get_ylabel())
    assert [text.get_text() for text in frequency.texts] == ["dark"]
    for line in frequency.lines[:4]:
        np.testing.assert_array_equal(np.isnan(line.get_ydata()), line.get_xdata() >= 1)


def test_the_figure_has_generators_and_batteries(run):
    tops = {axes.get_title("left"): max(axes.lines[0].get_ydata()) for axes in run.plot().axes[1:]}
    assert tops["Active power of generators"] == pytest.approx(run.trace["roof.p_w"].max() / 1e3)
    assert tops["Battery charge"] == pytest.approx(80)


DAMAGE = {
    "removed": lambda path: path.unlink(),
    "emptied": lambda path: path.write_text(""),
    "only a header": lambda path: path.write_text(path.read_text().partition("\n")[0] + "\n"),
    "cut short": lambda path: path.write_text("".join(path.read_text().splitlines(keepends=True)[:9])),
    "garbled": lambda path: path.write_text(path.read_text() + "13,cig1\n"),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_lost_table_is_named_and_the_rest_is_shown(copy, damage, capsys):
    for name in ("links", "buses", "waveforms"):
        DAMAGE[damage](copy / f"{name}.csv")
    for words in (["compare", str(copy), "--out", str(copy / "c.html")], ["report", str(copy)]):
        with pytest.raises(SystemExit) as ending:
            exit_with(partial(cli.main, words, standalone_mode=False))
        printed, errors = capsys.readouterr()
        assert (ending.value.code or 0, errors.count(".csv")) == ((0, 0) if damage == "removed" else (2, 3))
    page = text_of((copy / "report.html").read_text("utf-8"))
    for name in ("links", "buses", "waveforms"):
        assert f"{name}.csv is lost" in printed and f"{name}.csv is lost" in page.partition("Completed")[0]
    assert "No traffic" not in page and "short circuit at bus3" in page


def test_the_warning_about_the_machine_comes_first(run, copy, tmp_path):
    deadlines = {"total": 800, "missed": 400, "late_messages": 0}
    (copy / "summary.json").write_text(json.dumps(run.summary | {"deadlines": deadlines}))
    (copy / "buses.csv").unlink()
    warning = "This result reflects the machine"
    assert text_of(report_page(read_view(copy))).startswith(warning)
    assert command("compare", run.folder, copy, "--out", tmp_path / "a.html").startswith(
        f"WARNING: copy: {warning}"
    )
    assert text_of((tmp_path / "a.html").read_text("utf-8")).startswith(f"copy: {warning}")
    assert gridchorus.Run(copy).plot().legends[0].get_title().get_text().startswith(warning)
