"""A paho client trimmed for QoS 0: it reads and writes in batches, and keeps no books on messages.

paho still speaks the protocol, and builds and frames every packet. Left to itself it also makes three system
calls to read one and one to write it, and a lock and a receipt for each, which is much of a tick's cost.
Avoiding that takes its private methods, in this file alone, so pyproject.toml pins its minor version.
"""

import socket
import ssl
import sys
from io import BytesIO
from typing import Any

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode

from gridchorus_wire.participant import Access

_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
_SUCCESS, _STARVED = MQTTErrorCode.MQTT_ERR_SUCCESS, MQTTErrorCode.MQTT_ERR_CONN_LOST
_PUBLISH_QOS_0 = 0x30
_CHUNK = 65_536
_BATCH = 2048
"""A batch leaves after this many bytes, so that its receivers can work while the rest is made."""
_BACKLOG = 16 << 20
_HEADERS = 10_000


class BufferedClient(Client):
    """paho reads from and writes to memory; `read` and `flush` do the I/O, and raise OSError."""

    raw: socket.socket

    def __init__(self, client_id: str, access: Access) -> None:
        super().__init__(CallbackAPIVersion.VERSION2, client_id)
        self._loopback = access.loopback
        self._acknowledge_at_once = not access.no_delay
        self.arrived: list[tuple[str, bytes]] = []
        self.outgoing = bytearray()
        self._headers: dict[tuple[str, int], bytes] = {}

    def send(self, topic: str, payload: bytes) -> None:
        # A topic's messages mostly have one size, and then the header that paho built serves again.
        if header := self._headers.get((topic, len(payload))):
            self.outgoing += header + payload
        else:
            start = len(self.outgoing)
            self._send_publish(0, topic.encode(), payload)
            if len(self._headers) >= _HEADERS:
                self._headers.clear()
            self._headers[topic, len(payload)] = bytes(
                self.outgoing[start : len(self.outgoing) - len(payload)]
            )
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
        if self._acknowledge_at_once and sys.platform == "linux":
            # A broker with Nagle's algorithm holds its next message until we acknowledge this one, which
            # Linux puts off for 40 ms. The option does not last.
            self.raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        stream = BytesIO(data)
        self._sock_recv = stream.read  # type: ignore[method-assign, assignment]
        while stream.tell() < len(data):
            # Running dry inside a packet looks like a lost connection to paho, which keeps its place.
            if (result := self._packet_read()) > 0 and result is not _STARVED:
                raise ConnectionResetError("the broker broke off the connection")

    def _get_proxy(self) -> dict[str, Any] | None:
        return None if self._loopback else super()._get_proxy()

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
