"""A participant's configuration: the one JSON document that it is given, and how it starts from it."""

import ipaddress
import json
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, Literal, TypeVar

import msgspec
from msgspec import UNSET, Struct, UnsetType

from gridchorus_wire.lifeline import watch_lifeline

Clock = Literal["virtual", "wall"]
C = TypeVar("C")

ORDER_INTERVAL = 0.5
PATIENCE = 120.0
"""By default, participants wait this many seconds for the broker and for each other."""


class Failure(Exception):
    """A participant cannot go on. The text says why, and names who is at fault."""


class Access(Struct, frozen=True, kw_only=True):
    host: str
    port: int
    tls: bool = False
    ca: str | None = None
    """The authority is given as PEM text. With TLS and no `ca`, the system's authorities are trusted."""
    username: str | None = None
    password: str | None = None
    no_delay: bool = False
    """The broker is known to send each message at once, as those that a run starts for itself do."""

    @property
    def loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


class ParticipantConfig(Struct, Generic[C], frozen=True, kw_only=True, forbid_unknown_fields=True):
    format: Literal[1] = 1
    run: str
    clock: Clock
    broker: Access
    patience: float = PATIENCE
    config: C
    needs_version: str | UnsetType = UNSET
    """Version 0.1 refuses a file with this key, and so cannot ignore settings that it does not know."""
    needs: tuple[Literal["agents"], ...] | UnsetType = UNSET
    """The file uses these features. Version 0.2 refuses the key, and later ones a feature they lack."""


def encode_config(config: object, indent: int | None = None) -> bytes:
    """Returns JSON in ASCII, on one line unless indented. Raises TypeError for what JSON cannot hold.

    msgspec's own JSON would refuse a path that is not UTF-8, and turn an infinite setting into null.
    """
    return json.dumps(msgspec.to_builtins(config, enc_hook=_plain, str_keys=True), indent=indent).encode()


def decode_config(text: bytes, kind: type[C]) -> C:
    """Reads what `encode_config` wrote. Raises ValueError."""
    try:
        return msgspec.convert(json.loads(text), kind, str_keys=True)
    except RecursionError:
        raise ValueError("it is nested too deeply") from None


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist") and type(plain := value.tolist()) is not type(value):
        return plain  # numpy's scalars and arrays, which must not be imported here
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    for kind in (int, float, str):
        if isinstance(value, kind):
            return kind(value)
    raise TypeError(f"a {type(value).__name__} cannot be sent to another process")


def read_config(
    source: str, kind: type[ParticipantConfig[C]], orphaned: Callable[[], None] = lambda: os._exit(1)
) -> ParticipantConfig[C]:
    """Reads the file `source`, or for "-" a line of standard input.

    Standard input then stays open as a lifeline: when it closes the parent is gone, or wants this
    process to end, and `orphaned` is called.
    """
    try:
        text = sys.stdin.buffer.readline() if source == "-" else Path(source).read_bytes()
        participant = decode_config(text, kind)
    except (OSError, ValueError) as error:
        print(f"Error: cannot use {source} as this participant's file: {error}", file=sys.stderr)
        sys.exit(2)
    if participant.broker.loopback:  # paho would obey it even then, inside aiomqtt too
        for name in [name for name in os.environ if name.lower() == "mqtt_proxy"]:
            del os.environ[name]
    if source == "-":
        watch_lifeline(orphaned)
    return participant


def run_participant(main: Callable[[str], int]) -> None:
    """Runs a participant's `main` on its one argument, with no traceback for a foreseen failure."""
    if len(sys.argv) < 2 or sys.argv[1] in ("-h", "--help"):
        print("Give one argument: this participant's file, as `gridchorus deploy` wrote it.", file=sys.stderr)
        sys.exit(2)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        sys.exit(main(sys.argv[1]))
    except Failure as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
