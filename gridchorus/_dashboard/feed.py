"""The dashboard's side of the broker: snapshots and traffic in, commands out."""

import asyncio
import contextlib
import logging
import socket
import sys
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from gridchorus._dashboard.state import State
from gridchorus_wire.messages import Command, Snapshot, Traffic, WireError, decode, encode
from gridchorus_wire.mqtt import (
    REFUSAL_GRACE,
    Backoff,
    Refused,
    connection_failed,
    login_refused,
    subscription_refused,
    tls_context,
)
from gridchorus_wire.participant import PATIENCE, Access, Failure
from gridchorus_wire.topics import Topics

_TIMEOUT = 3
_RETRY = 0.3
"""The dashboard waits at least this many seconds to reconnect, as it is in less hurry than participants."""
_REFUSAL = 0x80
_BACKLOG = 1000
"""Messages beyond this many are dropped, which an observer can afford."""
_LOG = logging.Logger("mqtt", logging.CRITICAL)
"""This logger is silent, as the page says what is wrong and an absent broker would fill the log."""


class Feed:
    def __init__(self, access: Access, run: str, state: State) -> None:
        self._access, self._run, self._state = access, run, state
        self._topics = Topics(run)
        self._client: aiomqtt.Client | None = None
        self._followed = False
        """If a message has come since the last failure, the next failure is a new outage."""

    async def follow(self, patience: float = PATIENCE) -> None:
        """Follows the run until it ends, or the broker is away for `patience` seconds or keeps refusing."""
        backoff = Backoff(patience, REFUSAL_GRACE)
        while not self._state.ended():
            try:
                await self._session()
                continue
            except Refused as error:
                failure: Failure = error
            except aiomqtt.MqttError as error:
                failure = self._failure(error)
            if self._followed:
                backoff, self._followed = Backoff(patience, REFUSAL_GRACE), False
            self._state.trouble = f"No connection to the broker ({failure}); trying again."
            try:
                await asyncio.sleep(max(_RETRY, backoff.pause_after(failure)))
            except Failure:
                self._state.trouble = f"The dashboard has stopped following the run: {failure}."
                print(f"Error: {failure}", file=sys.stderr, flush=True)
                return

    async def send(self, event: dict[str, Any]) -> None:
        """Raises ConnectionError if the broker is away."""
        try:
            if not self._client:
                raise aiomqtt.MqttError("not connected")
            await self._client.publish(self._topics.command, encode(Command(self._run, 0, event)))
        except aiomqtt.MqttError:
            raise ConnectionError("the broker is away, so nothing was sent; try again") from None

    def _failure(self, error: aiomqtt.MqttError) -> Failure:
        if isinstance(error, MqttConnectError) and error.rc != "Server unavailable":
            return login_refused(self._access, error.rc)
        # aiomqtt keeps only the text of the socket's error, which is still there as the context.
        return connection_failed(self._access, error.__context__ or error)

    async def _session(self) -> None:
        access, topics = self._access, self._topics
        async with aiomqtt.Client(
            access.host,
            access.port,
            username=access.username,
            password=access.password,
            tls_context=tls_context(access),
            timeout=_TIMEOUT,
            keepalive=2 * _TIMEOUT,
            max_queued_incoming_messages=_BACKLOG,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_LOG,
        ) as client:
            codes = await client.subscribe([(topics.snapshot, 0), (topics.traffic, 0)])
            if any(code >= _REFUSAL if isinstance(code, int) else code.is_failure for code in codes):
                raise subscription_refused(access)
            self._client, self._state.trouble = client, ""
            try:
                async for message in client.messages:
                    self._followed = True
                    with contextlib.suppress(WireError):
                        if message.topic.value == topics.traffic:
                            self._state.on_traffic(decode(Traffic, message.payload, self._run))
                        else:
                            self._state.on_snapshot(decode(Snapshot, message.payload, self._run))
                    if self._state.end:
                        return
            finally:
                self._client = None
