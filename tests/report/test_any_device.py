"""Results, pages and the dashboard with no CIG, and with agents on other devices or on none."""

# ruff: noqa: F811 (the fixture `toys` is imported)

import asyncio
import json
import math
from dataclasses import dataclass

import msgspec
import numpy as np
import pytest
from playwright.sync_api import expect

from browser import drawn, launch, plotted, visit
from gridchorus._dashboard.server import make_app
from gridchorus._dashboard.state import State
from gridchorus._report.pages import comparison_page, report_page
from gridchorus._report.view import read_view
from gridchorus._results.folder import make_folder
from gridchorus._running.stepped import SteppedRun
from gridchorus_agents import Law
from gridchorus_plant.process.snapshots import snapshot_of
from gridchorus_wire.messages import AgentState
from support import event
from toy_former import Restoring, Toy, resting, toys  # noqa: F401


class Idle(Law):
    @dataclass(frozen=True)
    class Settings:
        pass

    def tell(self, now):
        return {}

    def act(self, now, inbox):
        return {}


AGENTS = {
    "agents.own": {"toy": "toy", "control": {"law": Restoring}},
    "agents.centre": {"control": {"law": Idle}},
    "communication.links": [["own", "centre"]],
    "events": [event(0.2, "pause_agent", agent="centre"), event(1, "kill_agent", agent="own")],
    "record": {"every": 0.01, "to": 0.1},
}


def test_metrics_are_taken_over_whatever_forms_the_grid(toys):
    run, (omega, v, p) = toys.simulate(), resting(8)
    last = run.summary["metrics"]["intervals"][-1]
    assert (last["lowest_frequency"], last["mean_voltage"]) == pytest.approx((omega / math.tau, v))
    assert (last["loading"], last["current"]) == pytest.approx((p / 50e3, p / 50e3 * 400 / v), rel=1e-5)
    assert run.passed and last["settled"] and list(run.summary["metrics"]["cigs"]) == ["toy"]


def test_a_source_with_no_rating_takes_no_part_in_sharing(toys, monkeypatch):
    monkeypatch.setattr(Toy, "rated_power", property(lambda toy: None if toy.r == 0.01 else toy.rating))
    run = toys.changed({"duration": 4, "grid.toys.stiff": {"bus": "a", "r": 0.01, "droop": 1e-5}}).simulate()
    power = np.hypot(run.trace["toy.p_w"], run.trace["toy.q_var"])
    assert run.metrics["loading"] == pytest.approx(power / 50e3) and not run.metrics["p_sharing_error"].any()
    assert run.summary["metrics"]["intervals"][-1]["settled"] and run.plot()
    json.dumps(run.summary, allow_nan=False)


@pytest.mark.slow
def test_the_pages_show_them(toys, simulate, tmp_path):
    run = simulate(toys.changed(AGENTS))
    views = [read_view(run.folder), read_view(toys.simulate()._store)]
    pages = {"agents": report_page(views[0]), "none": report_page(views[1]), "both": comparison_page(views)}
    for name, text in pages.items():
        (tmp_path / f"{name}.html").write_text(text, encoding="utf-8")
    with launch() as browser:
        with visit(browser, (tmp_path / "agents.html").as_uri()) as page:
            for about in ("toy toy", "agent own", "agent centre", "link "):
                expect(drawn(page, about)).to_have_count(1)
            for text in ("agent dead", "agent paused"):
                expect(page.locator("#diagram")).to_contain_text(text)
            assert plotted(page, "v", "plot.data[0].y[10]") == pytest.approx([run.trace["toy.v_v"][10]], 1e-3)
        for name, count in (("none", 1), ("both", 2)):
            with visit(browser, (tmp_path / f"{name}.html").as_uri()) as page:
                assert len(plotted(page, "f", "plot.data.length")) == count


@pytest.mark.slow
def test_the_dashboard_shows_them(toys, tmp_path):
    spec = toys.changed(AGENTS)._spec
    state, run = State(make_folder(spec, tmp_path / "run"), "wall"), SteppedRun(spec)
    run.run_to(60)
    plant = run.simulation.plant
    agents = {name: AgentState(port.alive, True) for name, port in plant.ports.items()}
    state.on_snapshot(snapshot_of(plant, agents, "run", plant.tick, 0, 0, [], None))
    assert state.checked({"do": "start_agent", "agent": "own"})["agent"] == "own"
    index = next(route for route in make_app(state, None).router.routes() if route.resource.canonical == "/")
    front = asyncio.run(index.handler(None)).body

    def answer(route):
        news = "/state" in route.request.url
        body = msgspec.json.encode(state.since(-1, -1)) if news else front
        route.fulfill(body=body, content_type="application/json" if news else "text/html")

    with launch() as browser:
        page, errors = browser.new_page(), []
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.route("**/*", answer)
        page.goto("http://localhost/")
        expect(page.locator("#agents tbody tr")).to_contain_text(["dead", "paused"])
        expect(drawn(page, "agent centre")).to_have_count(1)
        assert plotted(page, "v", "plot.data[1].y[0]") == pytest.approx([resting(8)[1]], rel=1e-3)
        assert not errors
