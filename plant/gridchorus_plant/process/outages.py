"""Finds outages on the wall clock: spans in which a participant was silent though no event stopped it."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

Who = tuple[str, str]
"""A participant is given by the key and the value that name it in the log, such as ("agent", "cig2")."""
LINKS, BROKER = ("participant", "links"), ("participant", "broker")

_TOGETHER = 0.25
_RECONNECTING = 3.0
"""A silence is the broker's if it begins with the broker's, and ends within this many seconds of it."""


@dataclass
class _Silence:
    who: Who
    began: float
    missed_before: int
    waited: float = 0.0
    lasting: bool = False
    """A silence that has lasted is an outage. A shorter one is mere lateness."""
    ended: float = math.inf
    missed_after: int | None = None


class Outages:
    """Times are those of the run. `missed` always counts the deadlines that all agents have missed so far."""

    def __init__(self) -> None:
        self._open: dict[Who, _Silence] = {}
        self._lasting: list[_Silence] = []
        self._missed = 0

    def observe(
        self,
        time: float,
        waited: float,
        missed: int,
        heard: Collection[Who],
        awaited: Mapping[Who, float],
    ) -> None:
        """Takes note of the tick at `time`, in which the plant listened for `waited` seconds.

        `awaited` has those who owe an answer, each with the seconds after which its silence is an outage.
        An outage ends only when its participant is heard, even if no answer is owed any longer.
        """
        for who, silence in list(self._open.items()):
            if who in heard or not (who in awaited or silence.lasting):
                silence.ended, silence.missed_after = time, missed
                del self._open[who]
        for who, patience in awaited.items():
            if who not in heard:
                silence = self._open.setdefault(who, _Silence(who, time, self._missed))
                silence.waited += waited
                if silence.waited >= patience and not silence.lasting:
                    silence.lasting = True
                    self._lasting.append(silence)
        self._missed = missed

    def is_silent(self, who: Who) -> bool:
        return who in self._open

    @property
    def missed(self) -> int:
        """Returns how many deadlines were missed while any outage lasted."""
        total = counted = 0
        for one in sorted(self._lasting, key=lambda one: one.missed_before):
            until = max(self._missed if one.missed_after is None else one.missed_after, counted)
            total, counted = total + until - max(one.missed_before, counted), until
        return total

    def entries(self, latest: int = 0) -> list[dict[str, Any]]:
        """Returns the beginning and the end of each outage, or of the `latest`, as entries of the log."""
        lasting, found = self._lasting[-latest:], list[dict[str, Any]]()
        brokers = [one for one in lasting if one.who == BROKER]
        for one in lasting:
            if one.who == BROKER or not any(_explains(broker, one) for broker in brokers):
                times = {"fell_silent": one.began, "answered_again": one.ended}
                found += [{"at": at, "do": do, one.who[0]: one.who[1]} for do, at in times.items()]
        return sorted((entry for entry in found if entry["at"] < math.inf), key=lambda entry: entry["at"])


def _explains(broker: _Silence, other: _Silence) -> bool:
    together = broker.began - _TOGETHER <= other.began <= broker.ended
    return together and other.ended <= broker.ended + _RECONNECTING
