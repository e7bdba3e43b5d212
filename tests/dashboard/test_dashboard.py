"""The dashboard: its guards and its process, and live runs steered from it."""

import asyncio
import http.client
import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress
from types import SimpleNamespace
from unittest.mock import AsyncMock
from urllib.parse import urlsplit

import msgspec
import psutil
import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode
from playwright.sync_api import expect

import gridchorus
from browser import drawn, launch, plotted, visit
from devices_and_faults import with_devices
from gridchorus._dashboard import feed
from gridchorus._dashboard.launch import open_dashboard
from gridchorus._dashboard.state import State
from gridchorus._results.folder import make_folder
from gridchorus._running.dashboard_job import DashboardJob
from gridchorus._scenario import dump_spec, load_spec
from gridchorus_broker.accounts import acl_file, make_accounts, mosquitto_conf, password_file
from gridchorus_broker.private import find_mosquitto
from gridchorus_wire.messages import Snapshot
from gridchorus_wire.mqtt import Connection
from gridchorus_wire.participant import Access, Failure, ParticipantConfig
from gridchorus_wire.topics import Topics
from support import COMMAND, cli, need_broker, wait_for

CUT = {"do": "cut_link", "link": ["cig2", "cig3"]}


def ask(port, path, event=None, **headers):
    """Status and text; status 0 if no web server listens."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    headers = {"Content-Type": "application/json"} | {k.replace("_", "-"): v for k, v in headers.items()}
    try:
        connection.request(
            *(("GET", path) if event is None else ("POST", path, json.dumps(event))), headers=headers
        )
        response = connection.getresponse()
        return response.status, response.read().decode()
    except ConnectionError:  # a reset too, as from another test's broker that has taken the port
        return 0, ""
    finally:
        connection.close()


def news(port):
    return json.loads(ask(port, "/state")[1])


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def snapshot(tick, events=(), count=0, end=None):
    return Snapshot("run", tick, {}, {}, list(events), count, 0.0, 0, [], end)


@contextmanager
def started(*command, **options):
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def live(folder, *options, scenario="lossy"):
    """A run that goes on until it is interrupted, and its dashboard's port."""
    arguments = [
        "run",
        scenario,
        "--live",
        "--port=0",
        "--out",
        folder,
        "--set=duration=9000",
        "--set=events=[]",
    ]
    with started(*COMMAND, *arguments, *options, stdout=subprocess.PIPE, text=True) as process:
        port = int(process.stdout.readline().strip("/\n").rpartition(":")[2])
        try:
            yield port
        finally:
            process.send_signal(signal.SIGINT)
            said = process.communicate(timeout=120)[0]
            assert process.returncode == 130, said  # if the run ended by itself, this says why
    assert ask(port, "/health")[0] == 0


@pytest.fixture
def alone(tmp_path):
    """A dashboard started from a file, as in a container, before there is any broker."""
    accounts, broker, port = make_accounts("run", []), free_port(), free_port()
    access = Access(
        host="127.0.0.1", port=broker, username="dashboard", password=accounts["dashboard"].password
    )
    job = DashboardJob(folder=str(make_folder(load_spec("case1"), tmp_path / "run")), port=port)
    (tmp_path / "participant").write_bytes(
        msgspec.json.encode(ParticipantConfig(run="run", clock="wall", broker=access, config=job))
    )
    with started(sys.executable, "-m", "gridchorus._dashboard", tmp_path / "participant"):
        wait_for(lambda: ask(port, "/health")[0] == 200, "the dashboard")
        yield port, broker, accounts


def test_only_loopback_pages_are_answered_and_actions_are_checked(alone):
    port = alone[0]
    for host in ("localhost:1", "127.0.0.1", "[::1]:8050"):
        assert ask(port, "/action", CUT, Host=host, Origin=f"http://{host}") == (409, "the run has not begun")
    for host in ("site.invalid", "localhost.site.invalid:8050", "127.0.0.1@site.invalid"):
        assert ask(port, "/state", Host=host)[0] == 403
        assert ask(port, "/action", CUT, Origin=f"http://{host}")[0] == 403
    assert ask(port, "/action", CUT, Origin="null")[0] == 403
    assert ask(port, "/action", CUT, Content_Type="text/plain")[0] == 415
    for event, why in (
        ({"do": "cut_link", "link": ["cig1", "cig3"]}, "no link from cig1 to cig3"),
        ({"do": "set_link", "loss": 2}, "loss"),
        ({"do": "set_load", "load": "load1", "p": 0, "q": 0}, "draws nothing"),
        ({"do": "stop_tamper", "sender": "cig1"}, "no such tamper"),
        ({"do": "tamper", "sender": "cig1", "field": "nothing", "add": 1}, "nothing"),
        ({"do": "short_circuit", "bus": "bus9", "r": 1}, "bus9"),
        ([], "object"),
    ):
        status, text = ask(port, "/action", event)
        assert status == 400 and why in text
    assert ask(port, "/state?tick=x")[0] == 400


def test_it_survives_a_broker_restart_and_leads_to_the_report(alone, tmp_path):
    need_broker("mosquitto")
    port, broker, accounts = alone
    (tmp_path / "acl").write_text(acl_file(accounts))
    (tmp_path / "passwords").write_text(password_file(accounts))
    (tmp_path / "conf").write_text(mosquitto_conf("127.0.0.1", broker, ["user root"] * (os.getuid() == 0)))
    access = Access(host="127.0.0.1", port=broker, username="plant", password=accounts["plant"].password)

    def shown(plant, message):
        plant.publish(Topics("run").snapshot, message)
        plant.receive(0.02)
        return message.tick in [sample["tick"] for sample in news(port)["samples"]]

    for message in (snapshot(1), snapshot(2, end="completed")):
        with (
            started(find_mosquitto(), "-c", "conf", cwd=tmp_path),
            Connection(access, [], patience=60, ride_through=True) as plant,
        ):
            wait_for(lambda: shown(plant, message), "the snapshot")  # noqa: B023
        if not message.end:
            wait_for(lambda: ask(port, "/action", CUT)[0] == 503, "actions to be refused")
    assert (news(port)["end"], news(port)["report"]) == ("completed", False)
    (tmp_path / "run" / "report.html").write_text("the report")
    assert news(port)["report"] and ask(port, "/report.html") == (200, "the report")


def test_the_dashboard_shows_a_refused_subscription_as_trouble(monkeypatch):
    client = AsyncMock()
    client.__aenter__.return_value.subscribe.return_value = [
        ReasonCode(PacketTypes.SUBACK, identifier=n) for n in (0, 0x80)
    ]
    client.__aexit__.return_value = False
    monkeypatch.setattr(feed.aiomqtt, "Client", lambda *_, **__: client)
    monkeypatch.setattr(feed, "_RETRY", 0)
    state = SimpleNamespace(trouble="", ended=iter([False, True]).__next__)
    asyncio.run(feed.Feed(Access(host="127.0.0.1", port=1, username="dashboard"), "run", state).follow())
    assert "refused a subscription of user 'dashboard'" in state.trouble


def test_a_load_step_is_complete_even_after_events_were_missed(tmp_path):
    state = State(make_folder(load_spec("case1"), tmp_path / "run"), "wall")
    state.on_snapshot(snapshot(1600, [CUT | {"at": 40.0}], count=2))  # but not load1's step at 35 s
    event = state.checked({"do": "set_load", "load": "load1", "r": 5})
    assert (event["r"], event["x"]) == (5, 1.6)


@pytest.mark.slow
def test_a_live_run_repeats_bit_for_bit(tmp_path):
    actions = [
        CUT,
        {"do": "set_link", "loss": 0.1, "delay": 0.04},
        {"do": "set_load", "load": "load1", "p": 45e3},
        {"do": "kill_agent", "cig": "cig4"},
        {"do": "start_agent", "cig": "cig4"},
    ]
    with (
        live(tmp_path / "live", "--clock=virtual") as port,
        socket.create_connection(("127.0.0.1", port)) as stuck,
    ):
        stuck.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\n\r\n" * 4)  # a browser that never reads
        wait_for(lambda: news(port)["samples"], "the run to begin", 180)
        for count, action in enumerate(actions, 1):
            assert ask(port, "/action", action)[0] == 202
            wait_for(lambda: news(port)["eventCount"] == count, action)  # noqa: B023
        tick = news(port)["samples"][-1]["tick"]
        wait_for(lambda: news(port)["samples"][-1]["tick"] > tick + 40, "another second")
    first = gridchorus.Run(tmp_path / "live")
    assert [event["do"] for event in first.summary["events"]] == [action["do"] for action in actions]
    scenario = gridchorus.Scenario(first.folder / "scenario.yaml")
    again = scenario.changed({"duration": first.summary["time_s"]}).run(tmp_path / "again")
    # The last row is that of the round which was interrupted.
    one, other = ((run.folder / "trace.csv").read_text().splitlines()[:-2] for run in (first, again))
    assert one == other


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


def is_agent(process, name):
    with suppress(psutil.Error):
        return name in process.cmdline()


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.slow
def test_on_a_terminal_it_stays_and_the_exit_status_is_the_runs(tmp_path):
    port, (screen, terminal) = free_port(), os.openpty()
    arguments = ["run", "case1", "--live", f"--port={port}", "--clock=virtual", "--broker=embedded"]
    changes = ["--set=duration=1", "--set=events=[]", "--set=expect=[{metric: mean_voltage, min: 399}]"]
    with (
        started(*COMMAND, *arguments, *changes, cwd=tmp_path, stdout=terminal) as process,
        os.fdopen(screen) as lines,
    ):
        os.close(terminal)
        next(line for line in lines if "Ctrl-C" in line)
        with launch() as browser, visit(browser, f"http://127.0.0.1:{port}/") as page:
            expect(page.locator("#status.bad #outcome")).to_contain_text("met 0 of 1 expectation. It ended")
            page.get_by_text("Open the report").click()
            expect(page.locator("#verdict")).to_contain_text("Missed")
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 1
    assert ask(port, "/health")[0] == 0


def test_bad_options_leave_nothing_behind(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert (
            f"--port {port}" in cli("run", "case1", "--live", "--port", port, cwd=tmp_path, status=2).stderr
        )
    assert "add --live" in cli("run", "case1", "--port=1", cwd=tmp_path, status=2).stderr
    assert (
        "mqtt"
        in cli("run", "case1", "--live", "--port=0", "--transport=memory", cwd=tmp_path, status=2).stderr
    )
    assert not list(tmp_path.glob("runs/*"))


@pytest.mark.slow
def test_a_port_taken_while_the_run_starts_is_never_given_as_ours(tmp_path, capsys):
    """As when two runs start together: the address must not lead to the other's controls."""
    broker = SimpleNamespace(run="run", access=lambda user: Access(host="127.0.0.1", port=free_port()))
    ours, theirs = (make_folder(load_spec("case1"), tmp_path / name) for name in ("ours", "theirs"))
    port = free_port()
    with (
        open_dashboard("case1", ours, port, "wall") as insisting,
        open_dashboard("case1", theirs, port, "wall") as other,
        other.observe(broker),
    ):
        capsys.readouterr()
        with pytest.raises(Failure, match=f"cannot listen on 127.0.0.1:{port}"), insisting.observe(broker):
            pass
        assert not capsys.readouterr().out

    with (
        open_dashboard("case1", ours, 0, "wall") as free,
        open_dashboard("case1", theirs, urlsplit(free.url).port, "wall") as other,
        other.observe(broker),
        free.observe(broker),
    ):
        assert capsys.readouterr().out.split()[1::2] == [other.url, free.url]
        assert [news(urlsplit(each.url).port)["folder"] for each in (free, other)] == [str(ours), str(theirs)]
