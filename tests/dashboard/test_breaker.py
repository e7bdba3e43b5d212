"""A user opens and closes the breaker of a live run, in a real browser."""

import pytest
from playwright.sync_api import expect

from browser import drawn, launch, visit
from dashboards import live


@pytest.mark.slow
def test_a_user_opens_and_closes_the_breaker(tmp_path):
    options = "--set=start=steady", "--set=expect=[]", "--set=grid.step=1ms"
    with (
        launch() as browser,
        live(tmp_path / "run", *options, scenario="islanding") as port,
        visit(browser, f"http://127.0.0.1:{port}/") as page,
    ):
        row, events = page.locator("#breakers tbody tr"), page.locator("#events")
        expect(row).to_contain_text("closed30.0")
        expect(page.locator(".diagram")).to_contain_text("30.0 kW")
        page.get_by_label("Open breaker pcc").click()
        expect(drawn(page, "line pcc, out of service")).to_have_count(1)
        page.get_by_label("Close breaker pcc").click()
        expect(events).to_contain_text("pcc synchronised and connected")
        expect(row).to_contain_text("closed")

        page.get_by_label("Switch off source utility").click()
        expect(events).to_contain_text("pcc opened by agent pcc")
        page.get_by_label("Island at pcc").click()
        expect(events).to_contain_text("agent pcc set to connect: false")
