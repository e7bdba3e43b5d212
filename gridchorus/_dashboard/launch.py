"""Starts the dashboard beside a run, for `run --live`."""

import contextlib
import json
import socket
import time
from collections.abc import Iterator
from dataclasses import replace
from http.client import HTTPConnection, HTTPException
from pathlib import Path

from gridchorus._errors import InputError
from gridchorus._results.folder import new_folder
from gridchorus._running.brokers import Broker
from gridchorus._running.dashboard_job import DashboardJob, folder_text
from gridchorus_wire.child import Child, path_for_child
from gridchorus_wire.participant import Clock, Failure, ParticipantConfig, encode_config

_HOST = DashboardJob.host
_USUAL_PORT = 8050
_START = 60.0
_TRIES = 3


def _free_port(wanted: int | None) -> int:
    """Returns the `wanted` port, or else the usual one, or else any that is free."""
    for port in (_USUAL_PORT, 0) if wanted is None else (wanted,):
        try:
            with socket.create_server((_HOST, port)) as probe:
                return int(probe.getsockname()[1])
        except OSError as error:
            reason = str(error.strerror).partition(" (")[0]
    raise InputError(f"--port {port}: {reason}; choose another, or leave it out")


class Dashboard:
    """The process outlives the run, to lead to its report; `close` ends it."""

    def __init__(self, folder: Path, port: int, clock: Clock, *, any_port: bool) -> None:
        self.folder = folder
        self._job = DashboardJob(folder=path_for_child(folder), port=port)
        self._clock = clock
        self._tries = _TRIES if any_port else 1
        self._child: Child | None = None

    @property
    def url(self) -> str:
        return f"http://{_HOST}:{self._job.port}/"

    @contextlib.contextmanager
    def observe(self, broker: Broker) -> Iterator[None]:
        """Starts the dashboard and waits until its page is up, so that nothing of the run is missed."""
        for attempt in range(self._tries):
            if attempt:  # another program may have taken the port since it was found free
                self.close()
                self._job = replace(self._job, port=_free_port(0))
            participant = ParticipantConfig(
                run=broker.run, clock=self._clock, broker=broker.access("dashboard"), config=self._job
            )
            self._child = child = Child("the dashboard", ["gridchorus._dashboard", "-"])
            child.give(encode_config(participant))
            if self._comes_up():
                break
        else:
            raise Failure(child.exit_reason())
        print(f"Dashboard: {self.url}", flush=True)
        yield

    def alive(self) -> bool:
        return self._child is not None and self._child.ended() is None

    def close(self) -> None:
        if self._child:
            self._child.kill()

    def _comes_up(self) -> bool:
        """Waits for the page to come up. Returns False if the process ends first."""
        deadline = time.monotonic() + _START
        while self.alive():
            if self._shows_our_run():
                return True
            if time.monotonic() > deadline:
                raise Failure(f"the dashboard did not start within {_START:g} s")
            time.sleep(0.05)
        return False

    def _shows_our_run(self) -> bool:
        """Returns whether the port serves this run, since another run's dashboard may listen there."""
        with (
            contextlib.suppress(OSError, HTTPException, ValueError, LookupError, TypeError),
            contextlib.closing(HTTPConnection(_HOST, self._job.port, timeout=5)) as connection,
        ):
            connection.request("GET", "/state")
            return bool(json.load(connection.getresponse())["folder"] == folder_text(Path(self._job.folder)))
        return False


@contextlib.contextmanager
def open_dashboard(name: str, out: Path | None, port: int | None, clock: Clock) -> Iterator[Dashboard]:
    """Chooses the run's folder too, unless `out` does, as the dashboard must be told of it."""
    free = _free_port(port)
    try:
        dashboard = Dashboard(out or new_folder(Path("runs"), name), free, clock, any_port=not port)
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}; choose another --out") from None
    try:
        yield dashboard
    finally:
        dashboard.close()
        if not out:
            with contextlib.suppress(OSError):
                dashboard.folder.rmdir()  # only if the run was refused, and left it empty
