"""The traffic check holds each delivered message to the graph, its sender's outbox and declared fields."""

from collections import Counter
from collections.abc import Collection, Mapping

from gridchorus._locality import Finding
from gridchorus._locality.graph import Edge, Graph
from gridchorus._locality.recording import Recording
from gridchorus_wire.agent_clock import AgentClock
from gridchorus_wire.messages import Message
from gridchorus_wire.mistakes import counted


def count_deliveries(recording: Recording) -> Counter[Edge]:
    return Counter(
        (message.sender, name)
        for name, turns in recording.turns.items()
        for turn in turns.values()
        for message in turn.inbox.messages
    )


def check_traffic(
    recording: Recording,
    graph: Graph,
    fields: Mapping[str, Collection[str]],
    clocks: Mapping[str, AgentClock] = {},
) -> Finding:
    """Checks every delivered message. `fields` has the names that each agent declares."""
    problems = [
        f"at tick {tick} {name} got a message from {message.sender} {fault}"
        for name, turns in recording.turns.items()
        for tick, turn in turns.items()
        for message in turn.inbox.messages
        if (
            fault := _fault(
                message, name, tick, recording, graph, fields, clocks.get(name, AgentClock()).every
            )
        )
    ]
    heard = count_deliveries(recording)
    evidence = (
        f"{heard.total():,} messages on {counted(len(heard), 'directed link')} "
        f"in {len(recording.present):,} rounds, "
        "each held to the graph, its sender's outbox and the law's fields"
    )
    return Finding("Traffic", evidence, problems)


def _fault(
    message: Message,
    receiver: str,
    tick: int,
    recording: Recording,
    graph: Graph,
    fields: Mapping[str, Collection[str]],
    every: int,
) -> str | None:
    edge = message.sender, receiver
    said = recording.turns.get(message.sender, {}).get(message.tick)
    if said is None or message.tick > tick:
        return f"that it had not published: it is dated tick {message.tick}"
    arrived = max(message.tick, tick - every + 1)  # it may have waited for a slower clock
    if not graph.stands(edge, message.tick, arrived):
        return "over a link that was not there"
    if tick < message.tick + graph.at(message.tick)[edge]:
        return "sooner than the link's delay allows"
    if undeclared := message.values.keys() - fields[message.sender]:
        return f"with {', '.join(sorted(map(repr, undeclared)))}, which its law does not declare"
    published = said.outbox.all | said.outbox.each.get(receiver, {})
    false = {
        field: message.values.get(field) for field in graph.falsified(edge, message.tick) & published.keys()
    }
    if message.values != published | false:
        return f"that reads {message.values}, where it published {published}"
    return None
