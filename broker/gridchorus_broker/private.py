"""Starts a broker for one run, on a free loopback port."""

import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gridchorus_broker.accounts import Accounts, acl_file, mosquitto_conf, password_file
from gridchorus_broker.mosquitto import find_mosquitto, needed_plugins, remedy
from gridchorus_wire.child import Child
from gridchorus_wire.mqtt import Connection
from gridchorus_wire.participant import Access, Failure, encode_config
from gridchorus_wire.scratch import scratch_folder

__all__ = ["HOST", "find_mosquitto", "private_broker"]

HOST = "127.0.0.1"
_START = 30.0
_TRIES = 4


@contextmanager
def private_broker(mosquitto: str | None, accounts: Accounts) -> Iterator[tuple[Child, int]]:
    """Runs the given Mosquitto, or else the embedded broker. Yields the process and its port."""
    for _ in range(_TRIES):  # another program may take the port before the broker does
        port = _free_port()
        with scratch_folder() as folder:
            child = _start(mosquitto, accounts, port, folder)
            try:
                if _answers(child, port, accounts):
                    for file in folder.glob("*"):  # they have been read, and a kill must not leave them
                        file.unlink(missing_ok=True)
                    yield child, port
                    return
                reason = child.exit_reason()
            finally:
                child.stop(1)
                child.kill()
    raise Failure(reason.rstrip(".") + remedy(reason, folder) if mosquitto else reason)


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


def _start(mosquitto: str | None, accounts: Accounts, port: int, folder: Path) -> Child:
    if mosquitto is None:
        folder.rmdir()  # amqtt needs no files, and a killed launcher would leave the folder behind
        child = Child("the broker", ["gridchorus_broker.embedded", f"{HOST}:{port}"])
        child.give(encode_config(accounts))
        return child
    # Started as root, Mosquitto would change user before it reads these private files.
    extra = ["user root"] if os.name == "posix" and os.getuid() == 0 else []
    conf = mosquitto_conf(HOST, port, extra, needed_plugins(mosquitto))
    files = {"mosquitto.conf": conf, "acl": acl_file(accounts), "passwords": password_file(accounts)}
    for name, text in files.items():
        (folder / name).touch(mode=0o600)
        (folder / name).write_bytes(os.fsencode(text))
    return Child("the broker", ["gridchorus_broker.server", str(folder), mosquitto, "-c", "mosquitto.conf"])


def _answers(child: Child, port: int, accounts: Accounts) -> bool:
    """Waits until a login succeeds, which only our own broker allows, or until the child ends."""
    user, account = next(iter(accounts.items()))
    access = Access(host=HOST, port=port, username=user, password=account.password)
    deadline = time.monotonic() + _START
    while child.ended() is None:
        try:
            Connection(access, [], patience=0, ride_through=False).close()
            return True
        except Failure as error:
            if time.monotonic() > deadline:
                raise Failure(f"the broker did not start in {_START:g} s: {error}") from None
            time.sleep(0.01)
    return False
