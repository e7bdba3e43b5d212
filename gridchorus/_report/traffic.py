"""What links.csv says: loss and delay over time, and totals for each link."""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, field
from operator import itemgetter

import numpy as np

from gridchorus._errors import InputError
from gridchorus._report.thinning import Curve, Thinner
from gridchorus._results.store import Store

_CURVES = ("loss", "worst_loss", "blocked", "delay", "worst_delay")
_BUCKETS = 1500
_SHORT = 0.2
"""A report that an event cut to this many seconds has too few messages to tell which link is worst."""
_counts = itemgetter("sent", "dropped", "blocked", "delivered", "late")


@dataclass
class Totals:
    sent: int = 0
    dropped: int = 0
    blocked: int = 0
    delivered: int = 0
    late: int = 0
    delay_sum: float = 0.0
    delay_max: float = 0.0

    def add(self, counts: list[int], mean: float, longest: float) -> None:
        sent, dropped, blocked, delivered, late = counts
        self.sent += sent
        self.dropped += dropped
        self.blocked += blocked
        self.delivered += delivered
        self.late += late
        self.delay_sum += mean * delivered
        self.delay_max = max(self.delay_max, longest)


@dataclass
class Traffic:
    curves: dict[str, Curve] = field(default_factory=dict)
    """The curves are in % and ms."""
    totals: dict[tuple[str, str], Totals] = field(default_factory=lambda: defaultdict(Totals))


def read_traffic(store: Store) -> Traffic:
    """Raises InputError if links.csv is lost or damaged."""
    traffic, thinner = Traffic(), Thinner(np.full(len(_CURVES), 100.0), _BUCKETS)
    before = worst = 0.0
    try:
        for text, rows in itertools.groupby(store.link_rows(), itemgetter("time_s")):
            time, report, highest = float(text), Totals(), 0.0
            for row in rows:
                link = row["from"], row["to"]
                counts = [*map(int, _counts(row))]
                delays = float(row["mean_delay_s"] or 0), float(row["max_delay_s"] or 0)
                report.add(counts, *delays)
                traffic.totals[link].add(counts, *delays)
                highest = max(highest, counts[1] / max(counts[0], 1))
            worst, before = highest if time - before >= _SHORT else worst, time
            sent, delivered = report.sent or math.nan, report.delivered or math.nan
            losses = (
                100 * report.dropped / sent,
                100 * worst if report.sent else sent,
                100 * report.blocked / sent,
            )
            lags = (
                1e3 * report.delay_sum / delivered,
                1e3 * report.delay_max if report.delivered else delivered,
            )
            tick = round(time / store.setup.communication.period)
            thinner.add(np.array([tick]), np.array([[*losses, *lags]]))
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"links.csv in {store.folder} is damaged: {error}") from None
    traffic.curves = dict(zip(_CURVES, thinner.curves(), strict=True))
    return traffic
