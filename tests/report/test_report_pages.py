"""The report and the comparison, in a browser."""

import pytest
from playwright.sync_api import expect

import gridchorus
from browser import launch, plotted, visit
from gridchorus._report import add_report
from gridchorus._results.finish import finish
from gridchorus._results.folder import make_folder
from gridchorus._scenario import load_spec
from support import cli

MARKUP = '</script><!--<script>window.hit = 1</script><img src="x" onerror="window.hit = 1"> & $body'
NAME = "<i>x<br>&amp;"


@pytest.fixture(scope="module")
def browser():
    with launch() as chromium:
        yield chromium


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    changes = {
        "name": NAME,
        "description": MARKUP,
        "duration": 12,
        "cigs": {NAME: {"bus": "bus4"}},
        "communication.links": [["cig1", "cig2"], ["cig2", "cig3"], ["cig3", "cig4"], ["cig4", NAME]],
        "events": [{"at": 8, "do": "kill_agent", "cig": NAME}, {"at": 9, "do": "trip_cig", "cig": "cig2"}],
        "expect": [{"metric": "voltage_spread", "from": 10, "max": 1}],
    }
    return gridchorus.Scenario("lossy").changed(changes).run(tmp_path_factory.mktemp("pages") / "run")


def test_the_report_works_offline_and_keeps_text_as_text(browser, run):
    with visit(browser, (run.folder / "report.html").as_uri()) as page:
        expect(page.locator("#description")).to_have_text(MARKUP)
        expect(page.locator("h1")).to_have_text(NAME)
        expect(page.locator("#row-events .annotation-text").nth(1)).to_have_text(f"agent {NAME} dead")
        assert page.evaluate("window.hit") is None
        expect(page.locator("#verdict")).to_contain_text("Missed voltage_spread at most 1 V")
        for row in ("f", "v", "buses", "p", "q", "estimate", "loss", "delay"):
            expect(page.locator(f"#row-{row} path.js-line").nth(1)).to_be_attached()
        (peak,) = plotted(page, "v", "Math.max(...plot.data[0].y)")
        assert peak == pytest.approx(run.trace["cig1.v_v"].max())

        expect(page.locator("#diagram")).to_contain_text("off the grid")
        page.locator("#moment").press("Home")
        expect(page.locator("#diagram")).not_to_contain_text("off the grid")

        with page.expect_download() as download:
            page.get_by_text("Save scenario.yaml").click()
        assert download.value.path().read_bytes() == (run.folder / "scenario.yaml").read_bytes()


def test_all_panels_zoom_together_by_keyboard_and_mouse(browser, run):
    with visit(browser, (run.folder / "report.html").as_uri()) as page:
        page.get_by_label("Zoom in").press("Enter")
        assert plotted(page, "f", "plot.layout.xaxis.range") == [[3, 9]]
        page.locator("#row-q").scroll_into_view_if_needed()
        box = page.locator("#row-q .nsewdrag").bounding_box()
        page.mouse.move(box["x"] + box["width"] / 3, box["y"] + 60)
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] * 2 / 3, box["y"] + 60, steps=3)
        page.mouse.up()
        expect(page.locator("#row-from")).not_to_have_value("3")
        assert plotted(page, "delay", "plot.layout.xaxis.range") == [pytest.approx([5, 7], abs=0.05)]
        page.get_by_role("button", name="All", exact=True).press("Enter")
        assert plotted(page, "q", "plot.layout.xaxis.range") == [[0, 12]]


@pytest.mark.slow
def test_runs_are_compared_on_common_scales_and_one_without_a_trace_has_a_page(browser, run, tmp_path):
    failed = finish(make_folder(load_spec("case1"), tmp_path / "failed"), "failed", "no <broker>").folder
    add_report(failed, "failed")
    with visit(browser, (failed / "report.html").as_uri(), width=400) as page:
        expect(page.locator("#verdict")).to_have_text("Failed The run failed: no <broker>.")
        expect(page.locator("#diagram")).to_contain_text("cig4")
        assert page.evaluate("document.documentElement.scrollWidth") <= 400

    other = gridchorus.Scenario("case4").changed({"duration": 6, "events": []}).run(tmp_path / "other")
    assert "Failed" in cli("compare", run.folder, other.folder, failed, cwd=tmp_path).stdout
    with visit(browser, (tmp_path / "compare.html").as_uri()) as page:
        ranges = plotted(page, "q", "[plot.layout.xaxis.range, plot.layout.yaxis.range]")
        assert len(ranges) == 3 and ranges[0] == ranges[1] == ranges[2]
        (curves,) = plotted(page, "1", "plot.data.map((line) => [line.name, line.y.at(-1)])", "overlay")
        assert len(curves) == 2 and curves[1] == ["case4", pytest.approx(other.metrics["mean_voltage"][-1])]
        assert ranges[0][1][1] > other.trace["cig3.q_var"].max() / 1e3
        expect(page.locator("table").first).to_contain_text(NAME)
