"""A paho client that reads and writes in batches.

paho makes three system calls to read a packet and one to write it, which is most of a tick's cost.
Its only private hook used here is `_create_socket`, through which its own WebSocket support is added.
"""

import socket
import ssl
from typing import Any

from paho.mqtt.client import Client

_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
_CHUNK = 65_536
_BACKLOG = 16 << 20


class BufferedSocket:
    """paho reads from and writes to memory; `fill` and `flush` do the I/O."""

    def __init__(self, raw: socket.socket) -> None:
        raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._raw = raw
        self._incoming = b""
        self._read = 0
        self.outgoing = bytearray()
        self.fileno, self.close, self.setblocking = raw.fileno, raw.close, raw.setblocking

    def fill(self) -> None:
        try:
            data = self._raw.recv(_CHUNK)
        except _WOULD_BLOCK:
            return
        if not data:
            raise ConnectionResetError("the broker closed the connection")
        self._incoming, self._read = self._incoming[self._read :] + data, 0

    def flush(self) -> None:
        try:
            while self.outgoing:
                del self.outgoing[: self._raw.send(self.outgoing)]
        except _WOULD_BLOCK:
            if len(self.outgoing) > _BACKLOG:
                raise ConnectionAbortedError("the broker has stopped reading") from None

    def pending(self) -> int:
        return len(self._incoming) - self._read

    def recv(self, size: int) -> bytes:
        data = self._incoming[self._read : self._read + size]
        if not data:
            raise BlockingIOError
        self._read += len(data)
        return data

    def send(self, data: bytes) -> int:
        self.outgoing += data
        return len(data)


class BufferedClient(Client):
    buffer: BufferedSocket

    def _create_socket(self) -> Any:
        raw: Any = super()._create_socket()
        self.buffer = BufferedSocket(raw)
        return self.buffer
