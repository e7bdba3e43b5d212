"""Runs amqtt, the broker for machines without Mosquitto. It reads its accounts from standard input."""

import asyncio
import hmac
import logging
import os
import sys
from functools import cache
from typing import Any

import msgspec
from amqtt.broker import Broker
from amqtt.contexts import Action
from paho.mqtt.client import topic_matches_sub

from gridchorus_broker.accounts import Accounts
from gridchorus_wire.lifeline import watch_lifeline

_matches = cache(topic_matches_sub)


class _Broker(Broker):  # type: ignore[misc]
    """Enforces the accounts as Mosquitto does: it grants any subscription, and filters what it delivers.

    It overrides private methods, so pyproject.toml pins amqtt's minor version. A plugin would not do. It
    yields while amqtt walks the subscriptions, and a client that comes or goes just then loses the message.
    """

    def __init__(self, accounts: Accounts, address: str) -> None:
        super().__init__({"listeners": {"default": {"type": "tcp", "bind": address}}, "plugins": {}})
        self._accounts = accounts

    async def _authenticate(self, session: Any, _listener: Any) -> bool:
        account, given = self._accounts.get(session.username), (session.password or "").encode()
        if not (account and hmac.compare_digest(account.password.encode(), given)):
            return False
        session.account = account  # a refused login with the same client id overwrites `username`
        return True

    async def _topic_filtering(self, session: Any, topic: str, action: Any) -> bool:
        rules = session.account.write if action == Action.PUBLISH else session.account.read
        return action == Action.SUBSCRIBE or any(_matches(rule, topic) for rule in rules)

    async def _broadcast_message(self, session: Any, topic: str, *message: Any) -> None:
        """Checks the writer here too, since amqtt sends a client's will unchecked."""
        if await self._topic_filtering(session, topic, Action.PUBLISH):
            await super()._broadcast_message(session, topic, *message)

    async def retain_message(self, *_message: Any) -> None:
        """Retains nothing. The protocol has no use for it, and amqtt would replay it to any subscriber."""

    async def _client_message_loop(self, session: Any, handler: Any) -> None:
        """Passes on all that a client sent before it left. amqtt would drop what is still queued."""
        disconnected = handler.wait_disconnect

        async def drained() -> Any:
            packet = await disconnected()
            while not session.delivered_message_queue.empty():
                await asyncio.sleep(0)
            return packet

        handler.wait_disconnect = drained
        await super()._client_message_loop(session, handler)


async def _serve(accounts: Accounts, address: str) -> None:
    await _Broker(accounts, address).start()  # asyncio sets TCP_NODELAY on every connection
    await asyncio.Event().wait()


if __name__ == "__main__":
    logging.disable()
    given = msgspec.json.decode(sys.stdin.buffer.readline(), type=Accounts)
    watch_lifeline(lambda: os._exit(0))
    asyncio.run(_serve(given, sys.argv[1]))
