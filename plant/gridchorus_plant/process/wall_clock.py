"""The plant on the wall clock, where a tick ends at its deadline whoever has replied."""

import time
from collections import Counter
from typing import Any

from gridchorus_plant.plant import Opening
from gridchorus_plant.process.mqtt_loop import MAX_NOTES, MqttLoop


class WallClockLoop(MqttLoop):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._deadlines = 0
        self._incidents: Counter[str] = Counter()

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
            "deadlines": {
                "total": self._deadlines,
                "missed": sum(missed.values()),
                "missed_by": missed,
                "late_messages": self.recorder.traffic_log.late_messages,
            },
            "incidents": dict(self._incidents),
        }

    def _play_round(self, opening: Opening) -> None:
        self._switch_agents(opening)
        answered = self._open_round(opening)
        self._deadlines += len(self._unanswered)
        self._listen(self.pacer.due(opening.tick + 1), answered)
        for name in self._unanswered:
            self._participants.agents[name].missed += 1
        self._unanswered = set()

    def _incident(self, text: str) -> None:
        """Counts the incident, and carries on."""
        if text in self._incidents or len(self._incidents) < MAX_NOTES:
            self._incidents[text] += 1
