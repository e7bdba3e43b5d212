"""Starts live runs, and talks to their dashboards."""

import http.client
import json
import signal
import socket
import subprocess
from contextlib import contextmanager, suppress

import psutil

from support import COMMAND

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


def is_agent(process, name):
    with suppress(psutil.Error):
        return name in process.cmdline()
