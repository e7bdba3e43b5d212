"""The plant on the wall clock, where a tick ends at its deadline whoever has replied."""

import time
from collections import Counter
from operator import itemgetter
from typing import Any

from gridchorus_plant.plant import Opening
from gridchorus_plant.process.mqtt_loop import MAX_NOTES, MqttLoop
from gridchorus_plant.process.outages import BROKER, LINKS, Outages, Who
from gridchorus_wire.messages import Snapshot, Status

_AGENT_SILENCE, _STARTING_SILENCE, _LINKS_SILENCE = 0.4, 10.0, 1.0
"""A silence is an outage after this many seconds. An agent that an event has started needs time to come up,
and the link emulator may have nothing to say between its reports."""
_LEAST_TICKS = 3
_RECENT_OUTAGES = 20


class WallClockLoop(MqttLoop):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._deadlines = 0
        self._incidents: Counter[str] = Counter()
        self._outages = Outages()
        self._observed_at = self._anything_at = 0.0

    def prepare(self) -> None:
        super().prepare()
        self._observed_at = time.perf_counter()

    def idle_until(self, moment: float) -> None:
        if time.perf_counter() < moment:
            self._listen(moment, lambda: False)

    def transport_summary(self) -> dict[str, Any]:
        missed = {name: member.missed for name, member in self._participants.agents.items()}
        if self._connection and self._connection.losses:
            self._incidents["the plant lost the broker"] = self._connection.losses
            if self._connection.trouble:
                self._incidents[str(self._connection.trouble)] = 1
        return super().transport_summary() | {
            "events": sorted([*self.plant.log, *self._outages.entries()], key=itemgetter("at")),
            "deadlines": {
                "total": self._deadlines,
                "missed": sum(missed.values()),
                "missed_by": missed,
                "missed_in_outages": self._outages.missed,
                "late_messages": self.recorder.traffic_log.late_messages,
            },
            "incidents": dict(self._incidents),
        }

    def _play_round(self, opening: Opening) -> None:
        self._switch_agents(opening)
        answered = self._open_round(opening)
        before = self._missed()
        self._deadlines += (asked := len(self._unanswered))
        self._listen(self.pacer.due(opening.tick + 1), answered)
        for name in self._unanswered:
            self._participants.agents[name].missed += 1
        self._observe(inbox_arrived=self._missed() - before < asked)
        self._unanswered = set()

    def _missed(self) -> int:
        return sum(member.missed for member in self._participants.agents.values())

    def _observe(self, inbox_arrived: bool) -> None:
        """Notes who was heard in this tick. An inbox that arrived in time is word from the link emulator."""
        agents, period = self._participants.agents, self.plant.config.period
        since, self._observed_at = self._observed_at, time.perf_counter()
        heard: set[Who] = {("agent", name) for name, member in agents.items() if member.heard > since}
        if inbox_arrived or self._participants.links.heard > since:
            heard.add(LINKS)
        if self._anything_at > since:
            heard.add(BROKER)
        awaited = dict.fromkeys((LINKS, BROKER), max(_LINKS_SILENCE, _LEAST_TICKS * period))
        for name, port in self.plant.ports.items():
            if port.takes_part and (name in self._unanswered or self._outages.is_silent(("agent", name))):
                patience = _AGENT_SILENCE if agents[name].instance else _STARTING_SILENCE
                awaited["agent", name] = max(patience, _LEAST_TICKS * period)
        # Time in which the plant itself stood still is nobody else's silence.
        waited = min(self._observed_at - since, period)
        self._outages.observe(self.plant.time, waited, self._missed(), heard, awaited)

    def _handle(self, topic: str, payload: bytes, now: float) -> None:
        self._anything_at = now
        super()._handle(topic, payload, now)

    def _take_snapshot(self, end: Status | None) -> Snapshot:
        snapshot = super()._take_snapshot(end)
        snapshot.outages, snapshot.misses_in_outages = (
            self._outages.entries(_RECENT_OUTAGES),
            self._outages.missed,
        )
        snapshot.late_messages = self.recorder.traffic_log.late_messages
        return snapshot

    def _incident(self, text: str) -> None:
        """Counts the incident, and carries on."""
        if text in self._incidents or len(self._incidents) < MAX_NOTES:
            self._incidents[text] += 1
