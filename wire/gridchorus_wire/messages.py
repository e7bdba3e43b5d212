"""Every message of a run. docs/protocol.md describes them for other languages."""

import math
from collections.abc import Callable
from typing import Any, Literal, TypeVar

import msgspec
from msgspec import Struct
from msgspec.structs import astuple

Status = Literal["completed", "diverged", "failed", "interrupted"]
Values = dict[str, float]

AGENT_LIMIT = 65_536
"""One message from an agent may have this many bytes."""


# The three that a round makes by the thousand form no cycles, so the garbage collector need not count them.
class Setpoints(Struct, frozen=True, kw_only=True, gc=False, forbid_unknown_fields=True):
    """What a grid former's primary control holds until it is told otherwise."""

    omega: float  # ω*, rad/s
    v: float = 0.0  # V*, line-to-line RMS volts
    p: float = 0.0  # P*, W
    q: float = 0.0  # Q*, var


Commands = Setpoints | Values
"""An agent gives Setpoints to a device that takes those four, and values by name to any other."""
SETPOINTS = Setpoints.__struct_fields__


class Measurement(Struct, frozen=True, gc=False):
    """What an agent measures of its own device at one tick."""

    tick: int
    time: float  # s
    omega: float  # rad/s
    v: float  # Line-to-line RMS volts at the filter capacitor
    p: float  # W, as the primary control sees it: filtered under `Primary.p_omega`
    q: float  # var, as the primary control sees it
    limited: bool
    """This is true while the current limit is acting, or a battery's limiter."""
    held: Setpoints
    charge: float | None = None
    """The charge of the device's battery is between 0 and 1, or None if it has no battery."""
    readings: Values = {}
    """Some kinds of device have further readings, by name."""

    def __hash__(self) -> int:  # a law may cache by measurement, and `readings` has no hash
        return hash((self.tick, self.omega, self.v))


class Message(Struct, frozen=True, gc=False):
    """What one neighbour said, and at which tick it said it."""

    sender: str
    tick: int
    values: Values


class Envelope(Struct):
    run: str
    tick: int


class Sample(Envelope):
    """Plant to agent: opens a round."""

    instance: str
    """The process that is to answer. Any other stands by."""
    epoch: int
    """The epoch changes when the controller must start afresh."""
    measurement: Measurement
    settings: dict[str, Any] | None = None
    """While `set_control` events are in force, this has all that they have changed."""


class Outbox(Envelope, forbid_unknown_fields=True):
    """Agent to link emulator. Each neighbour gets `all`, overlaid with its entry in `each`."""

    all: Values
    each: dict[str, Values] = {}


class Inbox(Envelope):
    """Link emulator to agent."""

    messages: list[Message]


class Reply(Envelope, forbid_unknown_fields=True):
    """Agent to plant: closes a round."""

    setpoints: Setpoints | None = None
    records: Values = {}
    deaf: bool = False
    """The inbox had not come by the agent's deadline."""
    commands: Values = {}
    """A device that takes no Setpoints gets these."""
    retuned: bool = False
    """The agent has followed the `settings` of its Sample."""


class Round(Envelope):
    """Plant to link emulator: opens a round."""

    absent: list[str]
    first: int
    """This many link events came before `events`, which are repeated until they are acknowledged."""
    events: list[dict[str, Any]]
    report: bool


class LinkCount(Struct, array_like=True):
    """The totals of one direction of one link since the emulator started."""

    sender: str
    receiver: str
    up: bool = True
    sent: int = 0
    dropped: int = 0
    """These messages were dropped by injected loss."""
    blocked: int = 0
    """These were stopped by a cut, or found no agent to receive them."""
    duplicated: int = 0
    delivered: int = 0
    late: int = 0
    """These reached the emulator after their round had closed, on the wall clock."""
    delay_sum: float = 0.0
    delay_max: float = 0.0
    """This is the longest delay since the previous report."""


class Traffic(Envelope):
    """Link emulator to plant."""

    applied: int
    links: list[LinkCount]
    bytes_sent: int = 0
    """All links have carried this many bytes, counted as a link's bandwidth counts them."""
    overflowed: int = 0
    """This many of the messages counted as dropped met a full queue."""
    notes: list[str] = []
    """Each note tells of a key in an outbox that was ignored."""


class Hello(Envelope):
    """Agent or link emulator to plant, while it has nothing to do. `tick` is its last round, or -1."""

    instance: str
    waiting: list[str] = []
    """The agents whose outboxes the link emulator lacks."""
    error: str = ""
    controller: dict[str, Any] = {}
    """An agent says here what it runs, for the summary."""


class Order(Envelope):
    """Plant to participant, twice a second: what should be running."""

    alive: bool = True
    life: int = 0
    """The life counts the agent's `start_agent` events."""
    end: Status | None = None


class CigState(Struct):
    f: float
    v: float
    p: float
    q: float
    island: int
    """The island is 0 while the CIG is off the grid."""
    alive: bool
    answering: bool


class AgentState(Struct):
    alive: bool
    answering: bool


class Snapshot(Envelope):
    """Plant to observers, ten times a second. `tick` is -1 until everybody has joined."""

    cigs: dict[str, CigState]
    buses: Values
    """Each bus has the magnitude of its voltage here."""
    events: list[dict[str, Any]]
    """The latest that were applied, trips included."""
    event_count: int
    lag: float
    """This tick began late by this many seconds."""
    misses: int
    waiting: list[str]
    end: Status | None = None
    devices: Values = {}
    """These are the trace's columns for batteries and for all devices but CIGs."""
    trips: list[dict[str, Any]] = []
    """The latest trips are repeated here, for an observer that has missed some `events`."""
    agents: dict[str, AgentState] = {}
    """These are the agents that are not on a CIG."""
    outages: list[dict[str, Any]] = []
    """These are the beginnings and ends of the latest outages. `events` has none of them."""
    misses_in_outages: int = 0
    late_messages: int = 0


class Command(Envelope):
    """Observer to plant: an event for the next tick. Its `at` is ignored."""

    event: dict[str, Any]


class WireError(Exception):
    """A message that must not be acted on. The text completes "<sender> sent ..."."""


M = TypeVar("M", bound=Envelope)

encode = msgspec.msgpack.Encoder().encode
_DECODERS: dict[type, Any] = {kind: msgspec.msgpack.Decoder(kind) for kind in Envelope.__subclasses__()}
_FROM_AGENTS = (Outbox, Reply, Hello)


def decode(kind: type[M], payload: bytes, run: str, ignored: Callable[[str], None] = lambda key: None) -> M:
    """Reads a message or raises WireError. `ignored` is told each unknown key of a Reply or an Outbox."""
    from_agent = kind in _FROM_AGENTS
    if from_agent and len(payload) > AGENT_LIMIT:
        raise WireError(f"a message of {len(payload)} bytes, where the limit is {AGENT_LIMIT}")
    try:
        try:
            message: M = _DECODERS[kind].decode(payload)
        except msgspec.ValidationError:
            known = _without_unknown_keys(msgspec.msgpack.decode(payload), kind, ignored)
            message = msgspec.convert(known, kind)
    except (ValueError, RecursionError, TypeError) as error:
        raise WireError(f"an unreadable {kind.__name__.lower()}: {str(error)[:200]}") from None
    if message.run != run:
        raise WireError(f"a message from another run ({message.run[:40]!r})")
    if from_agent and not _finite(message):
        raise WireError(f"NaN or infinity in its {kind.__name__.lower()}")
    return message


def _without_unknown_keys(data: Any, kind: type[Struct], ignored: Callable[[str], None]) -> Any:
    if not isinstance(data, dict):
        return data
    for key in data.keys() - kind.__struct_fields__:
        ignored(str(key))
        del data[key]
    if "setpoints" in data:
        _without_unknown_keys(data["setpoints"], Setpoints, lambda key: ignored(f"setpoints.{key}"))
    return data


def _finite(message: Envelope) -> bool:
    if isinstance(message, Reply):
        commands = astuple(message.setpoints) if message.setpoints else message.commands.values()
        numbers = [*commands, *message.records.values()]
    elif isinstance(message, Outbox):
        numbers = [*message.all.values()]
        for own in message.each.values():
            numbers += own.values()
    else:
        return True
    return all(map(math.isfinite, numbers))
