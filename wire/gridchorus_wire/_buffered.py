"""A paho client trimmed for QoS 0: it reads and writes in batches, and keeps no books on messages.

paho still speaks the protocol, and builds and frames every packet. Left to itself it also makes three system
calls to read one and one to write it, and a lock and a receipt for each, which is much of a tick's cost.
Avoiding that takes its private methods, in this file alone, so pyproject.toml pins its minor version.
"""

import socket
import ssl
from io import BytesIO
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
_SUCCESS, _STARVED = MQTTErrorCode.MQTT_ERR_SUCCESS, MQTTErrorCode.MQTT_ERR_CONN_LOST
_PUBLISH_QOS_0 = 0x30
_CHUNK = 65_536
_BATCH = 2048
"""Bytes after which a batch leaves, so that its receivers can work while the rest is made."""
_BACKLOG = 16 << 20


class BufferedClient(Client):
    """paho reads from and writes to memory; `read` and `flush` do the I/O, and raise OSError."""

    raw: socket.socket

    def __init__(self, client_id: str) -> None:
        super().__init__(CallbackAPIVersion.VERSION2, client_id)
        self.arrived: list[tuple[str, bytes]] = []
        self.outgoing = bytearray()

    def send(self, topic: str, payload: bytes) -> None:
        self._send_publish(0, topic.encode(), payload)
        if len(self.outgoing) > _BATCH:
            self.flush()

    def flush(self) -> None:
        try:
            while self.outgoing:
                del self.outgoing[: self.raw.send(self.outgoing)]
        except _WOULD_BLOCK:
            if len(self.outgoing) > _BACKLOG:
                raise ConnectionAbortedError("the broker has stopped reading") from None

    def read(self) -> None:
        """Handles all that the socket has. Messages go to `arrived`."""
        try:
            data = self.raw.recv(_CHUNK)
        except _WOULD_BLOCK:
            return
        if not data:
            raise ConnectionResetError("the broker closed the connection")
        stream = BytesIO(data)
        self._sock_recv = stream.read  # type: ignore[method-assign, assignment]
        while stream.tell() < len(data):
            # Running dry inside a packet looks like a lost connection to paho, which keeps its place.
            if (result := self._packet_read()) > 0 and result is not _STARVED:
                raise ConnectionResetError("the broker broke off the connection")

    def _create_socket(self) -> Any:
        raw: Any = super()._create_socket()
        raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.raw = raw
        return raw

    def _packet_queue(self, command: int, packet: Any, mid: int, qos: int, info: Any = None) -> MQTTErrorCode:
        self.outgoing += packet
        return _SUCCESS

    def _packet_handle(self) -> MQTTErrorCode:
        if self._in_packet["command"] != _PUBLISH_QOS_0:
            return super()._packet_handle()  # with no callback set, a retained message is dropped there
        body = bytes(self._in_packet["packet"])
        end = 2 + int.from_bytes(body[:2])
        self.arrived.append((body[2:end].decode(errors="replace"), body[end:]))
        return _SUCCESS
