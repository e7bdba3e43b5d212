"""The dashboard without a run: its guards, its state and its connection to the broker."""

import asyncio
import os
import sys
from types import SimpleNamespace
from unittest.mock import AsyncMock

import msgspec
import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from dashboards import CUT, ask, free_port, news, started
from gridchorus._dashboard import feed
from gridchorus._dashboard.state import State
from gridchorus._results.folder import make_folder
from gridchorus._running.dashboard_job import DashboardJob
from gridchorus._scenario import load_spec
from gridchorus_broker.accounts import acl_file, make_accounts, mosquitto_conf, password_file
from gridchorus_broker.private import find_mosquitto
from gridchorus_wire.messages import Snapshot
from gridchorus_wire.mqtt import Connection
from gridchorus_wire.participant import Access, ParticipantConfig
from gridchorus_wire.topics import Topics
from support import need_broker, wait_for


def snapshot(tick, events=(), count=0, end=None):
    return Snapshot("run", tick, {}, {}, list(events), count, 0.0, 0, [], end)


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
