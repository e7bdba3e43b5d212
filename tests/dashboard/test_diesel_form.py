"""A user sets, stops and starts the diesel of a live run, in a real browser."""

import pytest
from playwright.sync_api import expect

from browser import drawn, launch, visit
from dashboards import live


@pytest.mark.slow
def test_a_user_sets_stops_and_starts_the_diesel(tmp_path):
    options = "--set=start=steady", "--set=expect=[]", "--set=events=[]", "--set=grid.step=1ms"
    with (
        launch() as browser,
        live(tmp_path / "run", *options, scenario="diesel_pv") as port,
        visit(browser, f"http://127.0.0.1:{port}/") as page,
    ):
        events = page.locator("#events")
        page.locator("#diesels [name=p]").fill("40")
        page.get_by_label("Set the diesel").click()
        expect(events).to_contain_text("dg set to 40 kW")
        page.get_by_label("Switch off diesel dg").click()
        expect(drawn(page, "diesel dg, out of service")).to_have_count(1)
        page.get_by_label("Switch on diesel dg").click()
        expect(events).to_contain_text("dg waits to close")
