"""Which process speaks for each agent, and whom to blame for a silence."""

import json
import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

from gridchorus_wire.messages import Hello

_RECENT = 3.0
"""A participant counts as silent after this many seconds. Idle ones say hello twice a second."""
_TAKEOVER = 1.0
"""On the wall clock, another process may speak for an agent after this many seconds of silence."""


@dataclass
class Member:
    title: str
    instance: str | None = None
    heard: float = -math.inf
    replied: int = -1
    """This is the last tick whose setpoints count."""
    missed: int = 0
    retired: set[str] = field(default_factory=set)
    controllers: list[dict[str, Any]] = field(default_factory=list)
    """The processes that spoke for the member said that they ran these, in this order."""

    def retire(self) -> None:
        if self.instance:
            self.retired.add(self.instance)
        self.instance = None


class Participants:
    def __init__(self, names: Iterable[str], wall: bool, timeout: float) -> None:
        self.agents = {name: Member(f"agent {name}") for name in names}
        self.links = Member("the link emulator")
        self._wall, self._timeout = wall, timeout
        self._recent = min(_RECENT, 0.75 * timeout)
        self.stuck_on: list[str] = []
        """The link emulator last said that it lacks the outboxes of these agents."""
        self.closed = -1
        """The link emulator is known to have every outbox up to this round."""

    def greet(self, member: Member, hello: Hello, now: float, started: bool) -> str | None:
        """Takes note of a hello. Returns what is wrong with it, if anything."""
        if hello.instance in member.retired:
            return None
        if hello.instance != member.instance:
            if hello.tick >= 0 and not started:
                return f"{member.title} is left over from an earlier run; restart it"
            if member.instance and not (self._wall and now - member.heard > _TAKEOVER):
                return f"{member.title} was started twice"
            member.instance, said = hello.instance, _controller(hello)
            if member.controllers[-1:] != [said]:
                member.controllers.append(said)
        member.heard = now
        if member is self.links:
            self.stuck_on = [name for name in hello.waiting if name in self.agents]
            self.closed = max(self.closed, hello.tick - bool(hello.waiting))
        return None

    def controllers(self) -> dict[str, dict[str, Any]]:
        """Returns what each agent ran last, with any others that it ran before under `earlier`."""
        said = {name: member.controllers for name, member in self.agents.items() if member.controllers}
        return {name: last | ({"earlier": rest} if rest else {}) for name, (*rest, last) in said.items()}

    def not_joined(self, alive: Iterable[str]) -> list[str]:
        members = [self.links, *(self.agents[name] for name in alive)]
        return [member.title for member in members if member.instance is None]

    def blame(self, present: Collection[str], unanswered: Collection[str], now: float) -> str:
        """Says why a round has not ended. All wait for one who is silent, so a missing reply says little."""
        members = [self.links, *(self.agents[name] for name in dict.fromkeys((*present, *self.stuck_on)))]
        silent = [member.title for member in members if now - member.heard > self._recent]
        if silent:
            who = "the broker" if len(silent) == len(members) else listing(silent)
            return f"no answer from {who} for {self._timeout:g} s"
        stuck = [f"agent {name}" for name in self.stuck_on or sorted(unanswered)]
        return (
            f"the messages of a round did not get through to or from {listing(stuck or [self.links.title])} "
            f"for {self._timeout:g} s, though everybody is running and was asked again; "
            "check the broker's access rules and its limits on the rate and size of messages"
        )


def _controller(hello: Hello) -> dict[str, Any]:
    """Returns what an agent says that it runs. One that does not say is foreign, whatever its `law`."""
    try:
        said: dict[str, Any] = json.loads(json.dumps(hello.controller, allow_nan=False))
    except (TypeError, ValueError, RecursionError):
        said = {}
    return {"kind": "foreign"} | said


def listing(titles: list[str]) -> str:
    return ", ".join(titles[:8]) + (f" and {len(titles) - 8} more" if len(titles) > 8 else "")
