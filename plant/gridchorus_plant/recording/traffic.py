"""Turns the link emulator's running totals into the rows of links.csv."""

from operator import attrgetter, sub
from typing import Any

from gridchorus_wire.messages import LinkCount, Traffic

_COUNTS = ("sent", "dropped", "blocked", "duplicated", "delivered", "late")
LINK_COLUMNS = ("time_s", "from", "to", "up", *_COUNTS, "mean_delay_s", "max_delay_s")
_counts = attrgetter(*_COUNTS)


class TrafficLog:
    def __init__(self) -> None:
        self._totals: dict[tuple[str, str], LinkCount] = {}
        self._last = Traffic("", 0, 0, [])
        self.sent = {"messages": 0, "bytes": 0, "lost_to_full_queues": 0}
        """These totals of all links go into the summary."""

    @property
    def late_messages(self) -> int:
        return sum(count.late for count in self._totals.values())

    def rows(self, at: float, report: Traffic) -> list[list[Any]]:
        """Returns a row for each link, of what happened since its previous row."""
        last = self._last if self._last.bytes_sent <= report.bytes_sent else Traffic("", 0, 0, [])
        self.sent["bytes"] += report.bytes_sent - last.bytes_sent
        self.sent["lost_to_full_queues"] += report.overflowed - last.overflowed
        self._last = report
        rows = []
        for count in report.links:
            key = count.sender, count.receiver
            before = self._totals.get(key)
            if before is None or before.sent > count.sent:  # the emulator was restarted
                before = LinkCount(*key)
            self._totals[key] = count
            row = [at, *key, int(count.up), *map(sub, _counts(count), _counts(before)), "", ""]
            if delivered := count.delivered - before.delivered:
                mean = (count.delay_sum - before.delay_sum) / delivered
                row[-2:] = mean and round(mean, 9), count.delay_max and round(count.delay_max, 9)
            self.sent["messages"] += count.sent - before.sent
            rows.append(row)
        return rows
