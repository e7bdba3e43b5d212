"""A paho client trimmed for QoS 0: it reads and writes in batches, and keeps no books on messages.

paho still builds and parses every packet. Left to itself it also makes three system calls to read one and
one to write it, and a lock and a receipt for each, which is most of a tick's cost. Avoiding that takes its
private methods, all used in this file alone, so pyproject.toml pins its minor version.
"""

import socket
import ssl
from typing import Any

from paho.mqtt._packet import decode_publish
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
_SUCCESS = MQTTErrorCode.MQTT_ERR_SUCCESS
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


class BufferedClient(Client):
    def __init__(self, client_id: str) -> None:
        super().__init__(CallbackAPIVersion.VERSION2, client_id)
        self.arrived: list[tuple[str, bytes]] = []

    def send(self, topic: str, payload: bytes) -> None:
        self._send_publish(0, topic.encode(), payload)

    def read(self) -> None:
        """Handles all that the socket has. Messages go to `arrived`."""
        self.buffer.fill()
        while self.buffer.pending():
            if self._packet_read() > 0:
                raise ConnectionResetError("the broker broke off the connection")

    def _create_socket(self) -> Any:
        raw: Any = super()._create_socket()
        self.buffer = BufferedSocket(raw)
        self._sock_recv = self.buffer.recv  # type: ignore[method-assign, assignment]
        return self.buffer

    def _packet_queue(self, command: int, packet: bytes | bytearray, *_: Any, **__: Any) -> MQTTErrorCode:
        self.buffer.outgoing += packet
        return _SUCCESS

    def _handle_publish(self) -> MQTTErrorCode:
        packet = decode_publish(self._in_packet["command"], self._in_packet["packet"], self._protocol)
        self.arrived.append((packet.topic.decode(errors="replace"), bytes(packet.payload)))
        return _SUCCESS
