"""A user steers a live run from a real browser."""

import re

import psutil
import pytest
from playwright.sync_api import expect

import gridchorus
from browser import drawn, launch, plotted, visit
from dashboards import ask, is_agent, live
from devices_and_faults import with_devices
from gridchorus._scenario import dump_spec, load_spec
from support import wait_for


def actions_of(run):
    """The run's events, but for the outages that a busy machine may add."""
    return [event for event in run.summary["events"] if event["do"] not in ("fell_silent", "answered_again")]


def drawn_to(page):
    end = "(box => box ? box.x + box.width : 0)(plot.querySelector('.js-line')?.getBBox())"
    return [plotted(page, row, end)[0] for row in "fvpq"]


@pytest.mark.realtime
def test_a_link_is_cut_from_the_browser(tmp_path):
    with (
        launch() as browser,
        live(tmp_path / "live", "--set=description=<b>bold</b>") as port,
        visit(browser, f"http://127.0.0.1:{port}/") as page,
    ):
        expect(page.locator("#description")).to_have_text("<b>bold</b>")
        expect(page.locator("#phase")).to_have_text("Running")
        # What is on the screen, in pixels: a plot can hold new data and still show the old.
        first = wait_for(lambda: all(ends := drawn_to(page)) and ends, "the curves")
        wait_for(lambda: min(drawn_to(page)) > max(first) + 30, "all four curves to move on", 30)
        page.get_by_label("Cut link cig2 – cig3").press("Enter")
        expect(page.get_by_label("Restore link cig2 – cig3")).to_be_focused()
        expect(page.locator("#links tr", has_text="cig2 – cig3")).to_contain_text("cut0/s")
        expect(page.locator("#diagram")).to_contain_text("× cut")

        page.locator("[name=delay]").fill("75")
        page.keyboard.press("Enter")
        expect(page.locator("#links tr", has_text="cig1 – cig2")).to_contain_text("75 ms")
        page.locator("#loads [name=p]").fill("50")
        page.keyboard.press("Enter")
        expect(page.locator("#events")).to_contain_text("load1 set to R = 2.576")
        page.get_by_label("Kill agent cig4").click()
        expect(page.locator("#diagram")).to_contain_text("agent dead")
        assert plotted(page, "v", "Math.max(...plot.data[0].y)")[0] > 0

    run = gridchorus.Run(tmp_path / "live")
    assert run.summary["clock"] == "wall"
    cut = actions_of(run)[0]
    rows = [line.split(",") for line in (run.folder / "links.csv").read_text().splitlines()[1:]]
    delivered = {
        way: sum(int(row[8]) for row in rows if float(row[0]) > cut["at"] and tuple(row[1:3]) == way)
        for way in (("cig2", "cig3"), ("cig3", "cig2"), ("cig1", "cig2"))
    }
    assert delivered["cig2", "cig3"] == delivered["cig3", "cig2"] == 0 < delivered["cig1", "cig2"]
    recorded = load_spec(run.folder / "scenario.yaml").events
    assert [(e.at, e.do) for e in recorded] == [(e["at"], e["do"]) for e in actions_of(run)]


@pytest.mark.realtime
@pytest.mark.slow
def test_lies_partitions_generators_and_faults_from_the_browser(tmp_path):
    (tmp_path / "devices.yaml").write_text(dump_spec(with_devices()._spec), encoding="utf-8")
    with (
        launch() as browser,
        live(tmp_path / "live", scenario=tmp_path / "devices.yaml") as port,
        visit(browser, f"http://127.0.0.1:{port}/") as page,
    ):
        diagram = page.locator("#diagram")
        page.get_by_label("What to falsify").select_option("Link cig2 → cig3")
        page.get_by_label("How to falsify it").select_option("sine")
        page.locator("#lie [name=frequency]").fill("2")
        page.get_by_label("By how much").fill("0.01")
        page.keyboard.press("Enter")
        expect(diagram).to_contain_text("false data")
        expect(page.locator("#lies")).to_contain_text("a sine of 0.01 at 2 Hz")
        page.get_by_label("Stop false").click()
        expect(diagram).not_to_contain_text("false data")

        page.locator("#group").get_by_label("cig1").check()
        page.get_by_text("Split off").click()
        expect(page.locator("#tally")).to_contain_text("2 of 4 links up")
        page.get_by_role("button", name="Heal").click()
        expect(page.locator("#tally")).to_contain_text("4 of 4 links up")

        page.locator("#generators [name=p]").fill("25")
        page.keyboard.press("Enter")
        wait_for(lambda: abs(plotted(page, "generators-p_w", "plot.data[0].y.at(-1)")[0] - 25) < 1, "25 kW")
        page.get_by_label("Switch off generator roof").click()
        expect(drawn(page, "generator roof, out of service")).to_have_count(1)

        page.get_by_label("At which bus").select_option("bus2")
        page.locator("#short [name=r]").fill("5")
        page.keyboard.press("Enter")
        expect(page.locator("#events")).to_contain_text("no longer: short circuit at bus2")
        expect(drawn(page, "fault")).to_have_count(0)

        for n in range(1, 5):
            assert ask(port, "/action", {"do": "trip_cig", "cig": f"cig{n}"})[0] == 202
        expect(page.locator("#status")).to_contain_text("The grid is dark.")
        expect(diagram).to_contain_text("Every bus is dark.")
        assert plotted(page, "f", "plot.data.every(line => isNaN(line.y.at(-1)))") == [True]

    done = [event["do"] for event in actions_of(gridchorus.Run(tmp_path / "live"))]
    links, grid = ["tamper", "stop_tamper", "partition", "heal"], ["set_generator", "generator_off"]
    assert done == [*links, *grid, "short_circuit", "end", *["trip_cig"] * 4]


@pytest.mark.realtime
@pytest.mark.slow
def test_faults_events_and_expectations_are_in_view_on_a_laptop(tmp_path):
    """The page is at its fullest: under the paper's law a frozen agent brings on the warning too."""
    bounds = (
        "{metric: loading, to: 0.025, max: 900%}, {metric: loading, max: 900%}, {column: cig4.alive, min: 1}"
    )
    options = f"--set=expect=[{bounds}]", "--set=cig_defaults.control.law=paper"
    with (
        launch() as browser,
        live(tmp_path / "live", *options, scenario="playground") as port,
        visit(browser, f"http://127.0.0.1:{port}/") as page,
    ):
        page.set_viewport_size({"width": 1366, "height": 768})
        marks = page.locator("#expectations b")
        expect(marks).to_have_text(["met", "holding", "holding"])
        for name in ("Cut link cig2 – cig3", "Kill agent cig4"):
            page.get_by_label(name).click()
        page.get_by_label("What to falsify").select_option("Link cig1 → cig2")
        page.get_by_label("By how much").fill("0.01")
        page.keyboard.press("Enter")
        expect(page.get_by_label("Stop false")).to_be_visible()
        expect(marks).to_have_text(["missed", "met", "holding"])
        expect(page.locator("#expectations .good")).to_have_text("met")
        expect(page.locator("#status")).not_to_have_class(re.compile("good"))

        (agent,) = (one for one in psutil.Process().children(recursive=True) if is_agent(one, "cig2"))
        agent.suspend()
        try:
            expect(page.locator("#events")).to_contain_text("agent cig2 fell silent")
            expect(page.locator("#warning")).to_contain_text("biased")
        finally:
            agent.resume()
        expect(page.locator("#events")).to_contain_text("agent cig2 answered again")

        assert page.evaluate("[scrollY, document.documentElement.scrollWidth <= innerWidth]") == [0, True]
        controls = page.locator("#controls :is(button, select, input):visible").all()
        assert len(controls) > 25
        for part in [*controls, *marks.all(), *(page.locator("#events tr").nth(n) for n in range(3))]:
            expect(part).to_be_in_viewport(ratio=0.95)
        page.screenshot(path=tmp_path / "dashboard.png")
