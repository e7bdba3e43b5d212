"""`run --live`: its options, its process, and the repetition of what was done in it."""

import os
import signal
import socket
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

import gridchorus
from browser import launch, visit
from dashboards import CUT, ask, free_port, live, news, started
from gridchorus._dashboard.launch import open_dashboard
from gridchorus._results.folder import make_folder
from gridchorus._scenario import load_spec
from gridchorus_wire.participant import Access, Failure
from support import COMMAND, cli, wait_for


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
