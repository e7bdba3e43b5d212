"""The plant on the virtual clock, where a tick lasts until every agent has replied."""

import time
from collections.abc import Callable, Collection

from gridchorus_plant.plant import Opening
from gridchorus_plant.process.mqtt_loop import MqttLoop
from gridchorus_wire.participant import ORDER_INTERVAL, Failure

_PAUSE, _PAUSE_PER_AGENT = 0.05, 0.002
"""The plant asks again after these seconds, which are a few times what a round takes."""


class VirtualClockLoop(MqttLoop):
    def _play_round(self, opening: Opening) -> None:
        participants, tick = self._participants, opening.tick
        if opening.switched:
            if participants.closed < tick - 1:
                # A reply does not show that the outbox has arrived, and a killed agent cannot repeat it.
                self._publish(self._topics.round, self._round)
                self._await_answers((), lambda: participants.closed >= tick - 1)
            self._switch_agents(opening)
            self._await_members()
        answered = self._open_round(opening)
        if opening.measurements:
            self._await_answers(opening.measurements, answered)
        else:  # with no reply to wait for, only the link emulator can show that the Round was not lost
            self._await_answers((), lambda: answered() and participants.closed >= tick)

    def _await_answers(self, present: Collection[str], done: Callable[[], bool]) -> None:
        """Waits until `done`. MQTT may drop a message, so after each pause the plant asks again."""
        deadline = time.perf_counter() + self.plant.config.timeout
        pause = _PAUSE + _PAUSE_PER_AGENT * len(self._sample) + 4 * self._round_trip
        longest = max(pause, ORDER_INTERVAL)
        while not self._listen(min(time.perf_counter() + pause, deadline), done):
            if (now := time.perf_counter()) >= deadline:
                raise Failure(self._participants.blame(present, self._unanswered, now))
            self._repeats += 1
            pause = min(1.5 * pause, longest)
            if self._round and self._reported < self._round.tick:
                self._publish(self._topics.round, self._round)
            for name in self._samples.keys() & {*self._unanswered, *self._participants.stuck_on}:
                self._publish(self._sample[name], self._samples[name])

    def _incident(self, text: str) -> None:
        """Ends the run, since the virtual clock promises one exact trace."""
        raise Failure(text)
