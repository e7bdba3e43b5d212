"""The diagram and the plots of devices, in a browser."""

import random
import shutil

import pytest
from playwright.sync_api import expect

import gridchorus
from browser import drawn, launch, plotted, visit
from devices_and_faults import with_faults
from gridchorus._report import add_report
from support import ROOT, event

BOXES = "all => all.map(one => one.getBoundingClientRect().toJSON())"


@pytest.fixture(scope="module")
def browser():
    with launch() as chromium:
        yield chromium


def report(run):
    add_report(run.folder, run.status)
    return (run.folder / "report.html").as_uri()


def overlap(a, b):
    return (
        min(a["right"], b["right"]) - max(a["x"], b["x"])
        > 3
        < min(a["bottom"], b["bottom"]) - max(a["y"], b["y"]) - 3
    )


def test_devices_faults_and_waveforms(browser, simulate):
    run = simulate(with_faults())
    with visit(browser, report(run)) as page:
        for about in ("generator roof", "load bank", "line trafo", "CIG cig1"):
            expect(drawn(page, about).locator(".glyph")).to_have_count(1)
        expect(drawn(page, "link cig4 → cig1").locator(".arrow")).to_have_count(1)
        expect(drawn(page, "link cig1 – cig2").locator(".arrow")).to_have_count(0)
        drawn(page, "generator roof").locator(".glyph").hover()
        expect(page.locator(".tip")).to_contain_text("p = 20 kW")
        expect(page.locator("#diagram")).to_contain_text("false sensor")

        page.locator("#moment").press("Home")
        for time, about, count in (
            ("0.525", "generator roof, out of service", 1),
            ("1.025", "generator roof, out of service", 0),
            ("1.501", "fault at bus3", 1),
            ("1.521", "fault at bus3", 0),
            ("2", "link cig1 – cig2: cut", 1),
            ("2.1", "link cig1 – cig2: cut", 0),
        ):
            page.get_by_text("Next change").click()
            expect(page.locator("#moment-text")).to_have_text(f"{time} s")
            expect(drawn(page, about)).to_have_count(count)

        lowest = "Math.min(...plot.data[0].y)"
        assert plotted(page, "buses", lowest) == [pytest.approx(run.trace["bus_min_v"].min())]
        assert plotted(page, "charge", lowest) == [pytest.approx(100 * run.trace["cig1.charge"].min())]
        assert plotted(page, "generators-p_w", "plot.data[0].y.at(-1)") == [pytest.approx(20, abs=0.1)]
        peak = "(d => [d.x[d.y.indexOf(Math.max(...d.y))], Math.max(...d.y)])(plot.data[2])"
        amps, time = run.waveforms["cig3.i_a"], run.waveforms["time_s"]
        assert plotted(page, "i", peak, "waveform") == [pytest.approx([time[amps.argmax()], amps.max()])]


def test_a_dark_grid(browser, simulate):
    events = [event(1, "trip_cig", cig=f"cig{n}") for n in range(1, 5)]
    run = simulate(gridchorus.Scenario("case1").changed({"start": "steady", "duration": 2, "events": events}))
    with visit(browser, report(run)) as page:
        page.get_by_text("Previous change").click()
        expect(page.locator("#moment-text")).to_have_text("1 s")
        expect(page.locator("#diagram")).to_contain_text("Every bus is dark.")
        assert plotted(page, "f", "plot.layout.annotations.map(note => note.text)") == [["dark"]]


def test_a_stored_run_of_format_1(browser, tmp_path):
    with visit(
        browser, report(gridchorus.Run(shutil.copytree(ROOT / "tests/data/format1/run", tmp_path / "r")))
    ) as page:
        expect(drawn(page, "line main, out of service")).to_have_count(1)
        expect(page.locator("#diagram")).to_contain_text("This run recorded no bus voltages.")
        expect(page.locator("#peaks")).to_contain_text("not recorded")
        assert plotted(page, "f", "plot.data.length")[0] >= 3


@pytest.mark.slow
def test_a_large_meshed_grid_fits_and_can_be_explored(browser, simulate):
    draw, buses = random.Random(1), ["bus1", "bus2", "bus3", "bus4"]
    lines = {}
    for n in range(300):
        lines[f"cable {n}"] = {"from": draw.choice(buses[-6:]), "to": f"Feeder bus {n}", "r": 0.01, "x": 0.01}
        buses.append(f"Feeder bus {n}")
    for n in range(4):
        ends = dict(zip(("from", "to"), draw.sample(buses, 2), strict=True))
        lines[f"tie {n}"] = ends | {"r": 1, "x": 1, "closed": bool(n % 2)}
    grid = {"lines": lines, "loads": {"far": {"bus": buses[-1], "p": 15e3}}}
    run = simulate(
        gridchorus.Scenario("case1").changed({"grid": grid, "start": "steady", "duration": 0.5, "events": []})
    )
    with visit(browser, report(run)) as page:
        picture, labels = page.locator(".diagram > svg"), page.locator(".diagram text")
        (frame,) = picture.evaluate_all(BOXES)
        boxes = drawn(page, "bus ").evaluate_all(BOXES) + page.locator(".diagram circle").evaluate_all(BOXES)
        assert len(boxes) == len(buses) + 4 == len({(box["x"], box["y"]) for box in boxes})
        assert all(
            frame["x"] < b["x"] < frame["right"] and frame["y"] < b["y"] < frame["bottom"] for b in boxes
        )
        assert {"cig1", "cig2", "cig3", "cig4"} <= set(labels.all_text_contents())
        expect(page.locator("#diagram")).to_contain_text(
            f"lowest bus voltage is {run.trace['bus_min_v'][-1]:.1f} V"
        )
        near, far = (drawn(page, f"bus {bus}").first.get_attribute("style") for bus in ("bus2", buses[-1]))
        assert near != far

        page.get_by_label("Find a bus or device").fill("Feeder bus 150")
        page.keyboard.press("Enter")
        picture.scroll_into_view_if_needed()
        name = labels.filter(has_text="Feeder bus 150")
        before, boxes = name.bounding_box(), labels.evaluate_all(BOXES)
        assert not any(overlap(a, b) for n, a in enumerate(boxes) for b in boxes[:n])
        page.mouse.move(before["x"], before["y"])
        page.mouse.down()
        page.mouse.move(before["x"] + 60, before["y"], steps=3)
        page.mouse.up()
        page.wait_for_function("() => new Promise(done => requestAnimationFrame(() => done(true)))")
        assert name.bounding_box()["x"] == pytest.approx(before["x"] + 60, abs=1)
        picture.press("0")
        expect(drawn(page, "bus ")).to_have_count(len(buses))
