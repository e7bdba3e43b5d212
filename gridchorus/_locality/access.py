"""The access check tries what each agent's credentials can read and write, on a broker of its own.

A broker may refuse in silence. So each refusal stands beside a message on the same topic that does arrive,
and silence counts only once a later message has come the same way.
"""

import time
from collections.abc import Callable, Collection, Iterable
from contextlib import ExitStack
from functools import partial

import msgspec

from gridchorus._locality import Finding
from gridchorus._running.brokers import AUDITOR, Broker, open_broker
from gridchorus._running.plan import new_run_id
from gridchorus_broker.accounts import agent_user
from gridchorus_broker.links import LinksConfig
from gridchorus_wire.child import Child
from gridchorus_wire.communication import Communication, edges_of
from gridchorus_wire.messages import Inbox, Round, WireError, decode
from gridchorus_wire.mqtt import Connection, Delivery, Refused
from gridchorus_wire.participant import Failure, ParticipantConfig, encode_config
from gridchorus_wire.topics import Topics

PATIENCE = 30.0
"""After this many seconds in which nothing arrives, what is still due counts as missing."""
_WAVES = b"first", b"second", b"third"


def check_access(choice: str, config: LinksConfig) -> Finding:
    with open_broker(choice, new_run_id(), config.names) as broker, ExitStack() as stack:
        probe = _Probe(broker, config.names, stack)
        try:
            evidence = f"on {broker.kind}: {probe.topics()}; {probe.emulator(config)}"
        except (Failure, WireError) as error:
            return Finding("Access", "not completed", [*probe.problems, str(error)])
    return Finding("Access", evidence, probe.problems)


class _Probe:
    def __init__(self, broker: Broker, names: Collection[str], stack: ExitStack) -> None:
        self.problems: list[str] = []
        self._broker, self._names, self._stack = broker, names, stack
        self._topics = topics = Topics(broker.run)
        # Written out here, not read from the accounts, which are what is on trial.
        self._routes: dict[str, tuple[str, str]] = {
            topics.round: ("plant", "links"),
            topics.links_order: ("plant", "links"),
            topics.traffic: ("links", "plant"),
            topics.links_hello: ("links", "plant"),
            topics.snapshot: ("plant", "dashboard"),
            topics.command: ("dashboard", "plant"),
        }
        """Each topic has its rightful writer and reader here."""
        for name in names:
            for kind, other in (("sample", "plant"), ("order", "plant"), ("inbox", "links")):
                self._routes[topics.agent(name, kind)] = other, agent_user(name)
            for kind, other in (("reply", "plant"), ("hello", "plant"), ("outbox", "links")):
                self._routes[topics.agent(name, kind)] = agent_user(name), other
        # A broker may refuse a wide subscription and grant a narrow one, so each topic is also named.
        kinds = {topic.rpartition("/")[2] for topic in self._routes}
        self._wanted = ["#", topics.everything, *map(topics.any_agent, sorted(kinds)), *self._routes]
        self._clients = {
            user: stack.enter_context(
                Connection(broker.access(user), [], patience=5, ride_through=False, optional=self._wanted)
            )
            for user in ("plant", "links", "dashboard", AUDITOR, *map(agent_user, names))
        }
        self._heard: dict[str, set[Delivery]] = {user: set() for user in self._clients}

    def topics(self) -> str:
        """Each agent asks to read everything, and publishes on every topic that is not its to write."""
        agents, routes = [agent_user(name) for name in self._names], self._routes
        forged = 0
        for user in agents:
            for topic in (*routes, "elsewhere", f"{self._topics.snapshot}/elsewhere"):
                if topic not in routes or routes[topic][0] != user:
                    self._clients[user].publish(topic, b"forged by " + user.encode())
                    forged += 1
        # The first wave shows that the broker is past the forgeries, so the second comes after them on each
        # topic. The third comes after whatever the second leaked.
        for wave in _WAVES:
            for topic, (writer, _) in routes.items():
                self._clients[writer].publish(topic, wave)
            self._await_wave(wave)

        for user, heard in self._heard.items():
            for topic, payload in sorted(heard):
                if payload.startswith(b"forged"):
                    self.problems.append(f"{user} received a message on {_short(topic)} {payload.decode()}")
                elif user in agents and payload == b"second" and routes[topic][1] != user:
                    self.problems.append(f"{user} can read {_short(topic)}")
        self._try_false_logins(agents)
        asked = len(agents) * len(self._wanted)
        return f"{asked:,} subscriptions, {forged:,} forged and {len(routes)} rightful publications"

    def emulator(self, config: LinksConfig) -> str:
        """Each agent addresses every other through the real link emulator, under another's name."""
        names, topics, run = config.names, self._topics, self._broker.run
        links = config.communication.links or ((names[0], names[1]),)
        self._start_emulator(
            LinksConfig(names=names, communication=Communication(period=1, links=links), seed=0)
        )
        edges = {edge for link in links for edge in edges_of(link)}
        first = edges_of(links[0])[0]
        # The second round has a link less, so that even a complete graph has non-neighbours.
        cut = {"at": 0.0, "do": "cut_link", "link": first}
        rounds = [(edges, []), (edges - {first, first[::-1]}, [cut])]
        for tick, (up, events) in enumerate(rounds):
            self._clients["plant"].publish(topics.round, Round(run, tick, [], 0, events, False))
            for n, name in enumerate(names):
                each = {other: {"from": float(n), "to": float(k)} for k, other in enumerate(names)}
                outbox = {"run": run, "tick": tick, "all": {}, "each": each, "sender": names[n - 1]}
                self._clients[agent_user(name)].publish(
                    topics.agent(name, "outbox"), msgspec.msgpack.encode(outbox)
                )
            self._await(partial(self._lacking_inboxes, tick))
            for k, name in enumerate(names):
                got = [(m.sender, m.values) for inbox in self._inboxes(name, tick) for m in inbox.messages]
                due = [
                    (a, {"from": float(n), "to": float(k)}) for n, a in enumerate(names) if (a, name) in up
                ]
                self.problems += [
                    f"the link emulator gave {name} a message, as from {sender}, that no neighbour sent it"
                    for sender, values in got
                    if (sender, values) not in due
                ]
                self.problems += [
                    f"{name} did not hear its neighbour {pair[0]}" for pair in due if pair not in got
                ]
        pairs = len(names) * (len(names) - 1)
        return f"{sum(pairs - len(up) for up, _ in rounds):,} messages to non-neighbours"

    def _try_false_logins(self, agents: list[str]) -> None:
        """Tries to log in as somebody else, which would make the access rules worthless."""
        own = self._broker.access(agents[0])
        for what, access in (
            ("with no name or password", self._broker.address),
            (f"as {agents[1]} with {agents[0]}'s password", msgspec.structs.replace(own, username=agents[1])),
        ):
            try:
                Connection(access, [], patience=0, ride_through=False).close()
            except Refused:
                pass
            except Failure:
                # Some brokers refuse by hanging up, as a broker that is down does too.
                try:
                    Connection(own, [], patience=0, ride_through=False).close()
                except Failure as error:
                    raise Failure(f"a positive control failed: {agents[0]}'s own login: {error}") from None
            else:
                self.problems.append(f"the broker accepts a login {what}")

    def _start_emulator(self, config: LinksConfig) -> None:
        child = Child("the link emulator", ["gridchorus_broker.emulator", "-"])
        self._stack.callback(child.kill)
        participant = ParticipantConfig(
            run=self._broker.run, clock="virtual", broker=self._broker.access("links"), config=config
        )
        child.give(encode_config(participant))
        self._await(
            lambda: () if self._messages("plant", self._topics.links_hello) else ["the link emulator's hello"]
        )

    def _messages(self, user: str, topic: str) -> list[bytes]:
        """Returns what a user has heard on a topic, without the probes, of which copies may come late."""
        heard = (payload for where, payload in self._heard[user] if where == topic)
        return [payload for payload in heard if payload not in _WAVES and not payload.startswith(b"forged")]

    def _inboxes(self, name: str, tick: int) -> list[Inbox]:
        heard = self._messages(agent_user(name), self._topics.agent(name, "inbox"))
        return [inbox for one in heard if (inbox := decode(Inbox, one, self._broker.run)).tick == tick]

    def _lacking_inboxes(self, tick: int) -> list[str]:
        return [f"{name}'s inbox" for name in self._names if not self._inboxes(name, tick)]

    def _await_wave(self, wave: bytes) -> None:
        self._await(
            lambda: (
                f"{writer}'s message to {user} on {_short(topic)}"
                for topic, (writer, reader) in self._routes.items()
                for user in (reader, AUDITOR)
                if (topic, wave) not in self._heard[user]
            )
        )

    def _await(self, missing: Callable[[], Iterable[str]]) -> None:
        deadline = time.monotonic() + PATIENCE
        while first := next(iter(missing()), None):
            if time.monotonic() > deadline:
                raise Failure(f"a positive control failed: {first} did not arrive within {PATIENCE:g} s")
            for user, client in self._clients.items():
                if arrived := client.receive(0.001):
                    self._heard[user].update(arrived)
                    deadline = time.monotonic() + PATIENCE


def _short(topic: str) -> str:
    """Returns the topic without the run's id."""
    return topic.split("/", 2)[-1]
