"""Connects a participant to the broker. It blocks in one thread, uses QoS 0 and retains nothing."""

import contextlib
import math
import secrets
import select
import ssl
import sys
import threading
import time
from collections.abc import Sequence
from typing import Self

from paho.mqtt.reasoncodes import ReasonCode

from gridchorus_wire._buffered import BufferedClient
from gridchorus_wire.messages import Envelope, encode
from gridchorus_wire.participant import Access, Failure

Delivery = tuple[str, bytes]

_HANDSHAKE = 5.0
_POLL = 0.1
_FIRST_PAUSE, _LONGEST_PAUSE, _GROWTH = 0.05, 2.0, 1.5
REFUSAL_GRACE = 10.0
"""A broker that has let us in before may refuse us for this many seconds, as one that restarts does."""
_FD_SETSIZE = 1024
_HOUSEKEEPING = 0.5


class Refused(Failure):
    """The broker is there and said no, which waiting seldom mends."""


class Backoff:
    """Paces the attempts to connect during one outage, and ends them.

    A broker may be out of reach for `patience` seconds, and may refuse for `grace` seconds on end.
    """

    def __init__(self, patience: float, grace: float) -> None:
        self._patience, self._grace = patience, grace
        self._began = time.monotonic()
        self._refused_at = math.inf
        self._pause = _FIRST_PAUSE

    def pause_after(self, error: Failure) -> float:
        """Returns the seconds until the next attempt. Raises `error` if there is to be none."""
        now = time.monotonic()
        if isinstance(error, Refused):
            self._refused_at = min(self._refused_at, now)
            left = self._refused_at + self._grace - now
        else:
            self._refused_at = math.inf
            left = self._began + self._patience - now
        if left <= 0:
            raise error
        self._pause = min(self._pause * _GROWTH, _LONGEST_PAUSE)
        return min(self._pause, left)


def login_refused(access: Access, code: object) -> Refused:
    return Refused(f"{_where(access)} refused user {access.username!r} ({code}); check name and password")


def subscription_refused(access: Access) -> Refused:
    return Refused(f"{_where(access)} refused a subscription of user {access.username!r}; check its ACL")


def connection_failed(access: Access, error: BaseException) -> Failure:
    if isinstance(error, ssl.SSLCertVerificationError):
        return Refused(f"{_where(access)} has a certificate that is not trusted: {error.verify_message}")
    return Failure(f"cannot reach {_where(access)}: {getattr(error, 'strerror', None) or error}")


def _where(access: Access) -> str:
    return f"the broker at {access.host}:{access.port}"


def tls_context(access: Access) -> ssl.SSLContext | None:
    if not access.tls:
        return None
    context = ssl.create_default_context(cadata=access.ca)
    if access.ca:
        # From 3.13 on, Python would refuse an authority with no key usage, which Mosquitto's manual makes.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


class _Session:
    """Holds one TCP connection that is logged in and subscribed, and raises OSError when it is lost."""

    def __init__(
        self, access: Access, subscriptions: Sequence[str], optional: Sequence[str], keepalive: int
    ) -> None:
        self._answers: list[ReasonCode] = []
        self._next_ping = 0.0
        # A new id each time: two clients with one id would evict each other for ever.
        self.client = client = BufferedClient(f"gc{secrets.token_hex(10)}", access)
        client.on_connect = lambda _client, _data, _flags, code, _properties: self._answers.append(code)
        client.on_subscribe = lambda _client, _data, _id, codes, _properties: self._answers.extend(codes)
        client.username_pw_set(access.username, access.password)
        if context := tls_context(access):
            client.tls_set_context(context)
        client.connect(access.host, access.port, keepalive)
        self._watched = (client.raw.fileno(),)
        try:
            if code := self._refusal(1):
                if code == "Server unavailable":
                    raise ConnectionRefusedError("it says that it is unavailable")
                raise login_refused(access, code)
            if subscriptions:
                client.subscribe([(topic, 0) for topic in subscriptions])
                if self._refusal(len(subscriptions)):
                    raise subscription_refused(access)
            if optional:
                client.subscribe([(topic, 0) for topic in optional])
                self._refusal(len(optional))
        except BaseException:
            client.raw.close()
            raise

    def pump(self, timeout: float) -> None:
        client = self.client
        now = time.monotonic()
        if now > self._next_ping:
            self._next_ping = now + _HOUSEKEEPING
            if client.loop_misc() or client.socket() is None:
                raise TimeoutError("the broker has stopped answering")
        client.flush()
        if self._watched[0] < _FD_SETSIZE or sys.platform == "win32":
            if select.select(self._watched, self._watched if client.outgoing else (), (), timeout)[0]:
                client.read()
        else:  # poll has no such limit, but counts in whole milliseconds
            poller = select.poll()
            poller.register(self._watched[0], select.POLLIN | (select.POLLOUT if client.outgoing else 0))
            if poller.poll(1000 * timeout):
                client.read()

    def _refusal(self, answers: int) -> ReasonCode | None:
        deadline = time.monotonic() + _HANDSHAKE
        while len(self._answers) < answers:
            if time.monotonic() > deadline:
                raise TimeoutError("no MQTT answer")
            try:
                self.pump(_POLL)
            except OSError as error:
                if any(code.is_failure for code in self._answers):
                    break
                if isinstance(error, ConnectionResetError):
                    raise ConnectionResetError(
                        "it hung up during the login, which is how some brokers refuse a name or password"
                    ) from None
                raise
        codes, self._answers = self._answers, []
        return next((code for code in codes if code.is_failure), None)


class Connection:
    """Waits up to `patience` seconds for the broker to come up, and `grace` seconds for it to stop refusing.

    With `ride_through`, a lost connection is made again in the background, and messages are dropped
    meanwhile. The caller's own deadline ends that wait, except that `receive` raises a lasting refusal.
    Without `ride_through`, the loss is a Failure. `optional` are subscriptions that the broker may refuse.
    """

    def __init__(
        self,
        access: Access,
        subscriptions: Sequence[str],
        *,
        patience: float,
        ride_through: bool,
        grace: float = 0.0,
        optional: Sequence[str] = (),
    ) -> None:
        self._access = access
        self._subscriptions, self._optional = subscriptions, optional
        self._ride_through = ride_through
        # The wall clock must notice a dead path soon. The virtual clock must bear a law in a debugger.
        self._keepalive = 3 if ride_through else min(max(int(patience), 120), 65_535)
        self._closed = False
        self._redialled = -math.inf
        self.losses = 0
        self._session: _Session | None = None
        self.trouble: Failure | None = None
        """This says why there is no connection at present."""
        self._given_up: Failure | None = None
        self._dial(Backoff(patience, grace))

    def publish(self, topic: str, message: Envelope | bytes) -> None:
        """Queues a message. It has left by the next `receive`."""
        if session := self._session:
            try:  # noqa: SIM105 (`suppress` is slow, and this is the tick's path)
                session.client.send(topic, message if isinstance(message, bytes) else encode(message))
            except OSError:
                pass  # the next `receive` meets it again

    def flush(self) -> None:
        """Sends what is queued now, for a caller that has more to do before its next `receive`."""
        if session := self._session:
            try:  # noqa: SIM105
                session.client.flush()
            except OSError:
                pass

    def receive(self, timeout: float) -> list[Delivery]:
        """Returns what has arrived, after at most `timeout` seconds. It may return early with nothing."""
        timeout = _HOUSEKEEPING if timeout > _HOUSEKEEPING else max(timeout, 0.0)
        session = self._session
        if session is None:
            if self._given_up:
                raise self._given_up
            time.sleep(min(timeout, 0.01))
            return []
        try:
            session.pump(0.0 if session.client.arrived else timeout)
        except OSError as error:
            self._session = None
            session.client.raw.close()
            lost = Failure(f"lost the broker: {error.strerror or error}")
            if not self._ride_through:
                raise lost from None
            self.trouble = lost
            self.losses += 1
            threading.Thread(target=self._redial, daemon=True).start()
        arrived, session.client.arrived = session.client.arrived, []
        return arrived

    def close(self) -> None:
        self._closed = True
        if session := self._session:
            with contextlib.suppress(OSError):
                # Closing with unread input resets the connection, and the broker may drop our last words.
                session.client.disconnect()
                deadline = time.monotonic() + 0.2
                while time.monotonic() < deadline:
                    session.pump(0.05)
            session.client.raw.close()
            self._session = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        self.close()
        # Whoever has waited in vain without a connection would otherwise blame the others.
        if isinstance(error, Failure) and self.trouble and error is not self.trouble:
            raise Failure(f"{error}: {self.trouble}") from None

    def _dial(self, backoff: Backoff) -> None:
        while not self._closed:
            try:
                session = _Session(self._access, self._subscriptions, self._optional, self._keepalive)
            except (OSError, Refused) as error:
                self.trouble = error if isinstance(error, Refused) else connection_failed(self._access, error)
            else:
                self.trouble, self._session = None, session
                if self._closed:
                    session.client.raw.close()
                return
            time.sleep(backoff.pause_after(self.trouble))

    def _redial(self) -> None:
        # A broker that lets us in only to drop us gets no more than an attempt in each longest pause.
        time.sleep(max(self._redialled + _LONGEST_PAUSE - time.monotonic(), 0))
        self._redialled = time.monotonic()
        try:
            self._dial(Backoff(math.inf, REFUSAL_GRACE))
        except Refused as error:
            self._given_up = error
