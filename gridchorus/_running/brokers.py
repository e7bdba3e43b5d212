"""Opens the broker that a run uses: a private one, or the user's."""

import os
import ssl
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal
from urllib.parse import unquote, urlsplit

from msgspec.structs import replace

from gridchorus._errors import InputError
from gridchorus_broker.accounts import Account, Accounts, make_accounts
from gridchorus_broker.private import HOST, find_mosquitto, private_broker
from gridchorus_wire.child import Child, make_room_for
from gridchorus_wire.participant import Access, Failure
from gridchorus_wire.topics import Topics

PRIVATE = ("auto", "mosquitto", "embedded")
AUDITOR = "auditor"
"""This is the launcher's own user on a private broker. It may read everything, and write nothing."""
_ESCAPING = (
    "; in a name or password, write # as %23, / as %2F, ? as %3F, [ as %5B, ] as %5D and % as %25, "
    "or put the password in GRIDCHORUS_BROKER_PASSWORD"
)
_GET_MOSQUITTO = "`apt install mosquitto`, `brew install mosquitto` or https://mosquitto.org/download"


@dataclass(frozen=True)
class Broker:
    kind: Literal["mosquitto", "embedded", "external"]
    run: str
    address: Access
    accounts: Accounts | None = None
    """It is None on an external broker, where everybody logs in as the URL says."""
    process: Child | None = None

    def access(self, user: str) -> Access:
        if self.accounts is None:
            return self.address
        return replace(self.address, username=user, password=self.accounts[user].password)


def parse_url(url: str, ca: Path | None = None) -> Access:
    """Reads `mqtt[s]://[user[:password]@]host[:port]`. GRIDCHORUS_BROKER_PASSWORD is the default password."""
    try:
        parts = urlsplit(url)
        host, port, tls = parts.hostname, parts.port, parts.scheme == "mqtts"
        # A raw #, ? or / in a password ends the address early, so that the user's name becomes the host.
        whole = url.strip().partition("://")[2].rstrip("/") == parts.netloc
        if parts.scheme not in ("mqtt", "mqtts") or not host or not whole or port == 0:
            raise ValueError
        host.encode("idna")
        username = unquote(parts.username or "", errors="strict")
        password = unquote(parts.password or "", errors="strict") or os.getenv("GRIDCHORUS_BROKER_PASSWORD")
    except ValueError:
        # The URL is not repeated, as it may hold a password.
        raise InputError(
            f"--broker: use {', '.join(PRIVATE)} or mqtt[s]://[user:password@]host[:port]"
            + (_ESCAPING if "@" in url else "")
        ) from None
    if ca and not tls:
        raise InputError("--ca needs a broker URL that begins with mqtts://")
    try:
        pem = ca.read_text(encoding="ascii") if ca else None
        if pem is not None:
            ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=pem)
    except (OSError, ValueError) as error:
        raise InputError(f"--ca: {ca} is not a readable PEM certificate ({error})") from None
    port = port or (8883 if tls else 1883)
    return Access(host=host, port=port, tls=tls, ca=pem, username=username or None, password=password)


def check_choice(choice: str, ca: Path | None) -> None:
    if choice not in PRIVATE or ca:
        parse_url("mqtt://localhost" if choice in PRIVATE else choice, ca)
    elif choice == "mosquitto" and not find_mosquitto():
        raise InputError(
            f"--broker mosquitto: Mosquitto is not installed; use --broker embedded, or {_GET_MOSQUITTO}"
        )


@contextmanager
def open_broker(choice: str, run: str, names: Sequence[str], ca: Path | None = None) -> Iterator[Broker]:
    check_choice(choice, ca)
    make_room_for(len(names))
    if choice not in PRIVATE:
        yield Broker("external", run, parse_url(choice, ca))
        return
    mosquitto = None if choice == "embedded" else find_mosquitto()
    if choice == "auto" and not mosquitto:
        print(f"Note: using the embedded broker. Mosquitto is faster: {_GET_MOSQUITTO}", file=sys.stderr)
    accounts = make_accounts(run, names) | {AUDITOR: Account(read=(Topics(run).everything,), write=())}
    with ExitStack() as stack:
        try:
            process, port = stack.enter_context(private_broker(mosquitto, accounts))
        except Failure as error:
            if not (mosquitto and choice == "auto"):
                raise
            print(
                f"Note: using the embedded broker, as {mosquitto} does not work here ({error})",
                file=sys.stderr,
            )
            mosquitto = None
            process, port = stack.enter_context(private_broker(None, accounts))
        address = Access(host=HOST, port=port, no_delay=True)
        yield Broker("mosquitto" if mosquitto else "embedded", run, address, accounts, process)
