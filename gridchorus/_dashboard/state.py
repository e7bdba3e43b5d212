"""What the dashboard knows of its run, in bounded memory."""

import contextlib
import time
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridchorus._dashboard import actions
from gridchorus._dashboard.expectations import LiveExpectations, final_standings
from gridchorus._dashboard.log import Log
from gridchorus._errors import InputError
from gridchorus._report.captions import verdict
from gridchorus._report.diagram import elements
from gridchorus._results import wording
from gridchorus._results.store import FolderStore
from gridchorus._results.summary import Deadlines
from gridchorus._running.dashboard_job import folder_text
from gridchorus_plant.events import describe
from gridchorus_wire.messages import AgentState, CigState, LinkCount, Snapshot, Traffic
from gridchorus_wire.participant import Clock
from gridchorus_wire.units import time_of

_SAMPLES = 1200
"""This many samples cover two minutes of real time."""
_TRAFFIC_WINDOW = 1.0
"""Rates are measured over this many seconds of the run."""
_SILENCE = 2.0
_FEW_DEADLINES = 200
"""This many deadlines are too few to judge the machine by."""
_BIASED = (
    "Late messages have biased this run. Law paper never makes up for one, "
    "so its voltage may stay off for good. The scenario playground has a law that recovers."
)
_COLUMNS = {"f": "f_hz", "v": "v_v", "p": "p_w", "q": "q_var", "island": "island"}


class State:
    def __init__(self, folder: Path, clock: Clock) -> None:
        self.folder, self.clock = folder, clock
        self.folder_text = folder_text(folder)
        self.setup = FolderStore(folder).setup
        self.log = Log(folder / "scenario.yaml")
        self.end: str | None = None
        self.trouble = ""
        self._period = self.setup.communication.period
        self._samples: deque[dict[str, Any]] = deque(maxlen=_SAMPLES)
        self._latest: Snapshot | None = None
        self._tick = -1
        self._heard = 0.0
        self._deadlines = 0.0
        """The deadlines so far are reckoned from the agents that each snapshot shows at work."""
        self._reports: deque[Traffic] = deque()
        self._expectations = LiveExpectations(folder, self.setup)

    @property
    def time(self) -> float:
        return time_of(max(self._tick, 0), self._period)

    def on_snapshot(self, snapshot: Snapshot) -> None:
        self._latest, self._heard, self.end = snapshot, time.monotonic(), snapshot.end
        self.log.follow(snapshot)
        if snapshot.tick <= self._tick:
            return
        formers = {name: {key: getattr(cig, key) for key in _COLUMNS} for name, cig in snapshot.cigs.items()}
        for name in (name for name in self.setup.formers if f"{name}.island" in snapshot.devices):
            formers[name] = {key: snapshot.devices[f"{name}.{column}"] for key, column in _COLUMNS.items()}
        off = {self.setup.formers[name].agent for name, one in formers.items() if not one["island"]}
        setups, agents = self.setup.all_agents, {}
        states: dict[str, CigState | AgentState] = {**snapshot.cigs, **snapshot.agents}
        for name, agent in states.items():
            if not agent.alive or name in self.log.state.paused:
                agents[name] = "paused" if agent.alive else "dead"
                continue
            agents[name] = "alive" if agent.answering or name in off else "silent"
            if name not in off:
                clock = setups[name].clock
                self._deadlines += (snapshot.tick - self._tick) / (clock.every if clock else 1)
        self._tick = snapshot.tick
        sample = {"tick": self._tick, "formers": formers, "agents": agents, "devices": snapshot.devices}
        self._samples.append(sample)

    def on_traffic(self, traffic: Traffic) -> None:
        reports = self._reports
        if reports and sum(c.sent for c in traffic.links) < sum(c.sent for c in reports[-1].links):
            reports.clear()  # the link emulator was restarted, and counts from zero
        reports.append(traffic)
        while len(reports) > 2 and (traffic.tick - reports[1].tick) * self._period >= _TRAFFIC_WINDOW:
            reports.popleft()

    def ended(self) -> str | None:
        """Returns the run's status once it is over, from its folder if the last snapshot was missed."""
        if not self.end and self._silent():
            with contextlib.suppress(InputError):
                summary = FolderStore(self.folder).summary
                self.end = summary.status if summary.finished else None
        return self.end

    def running(self) -> bool:
        return bool(self._samples) and not self.ended()

    def checked(self, action: Mapping[str, Any]) -> dict[str, Any]:
        """Returns an action as an event for the plant. Raises InputError."""
        return actions.checked(self.log.spec, self.log.state, self.time, action)

    def since(self, tick: int, events: int) -> dict[str, Any]:
        """Returns what a page lacks that has the samples up to `tick` and knows of so many events."""
        latest, end, log = self._latest, self.ended(), self.log
        deadlines = self._deadlines_so_far()
        news: dict[str, Any] = {
            "folder": self.folder_text,
            "end": end,
            "report": bool(end) and (self.folder / "report.html").exists(),
            "trouble": self.trouble or ("The plant is silent." if self._samples and self._silent() else ""),
            "warning": self._warning(deadlines),
            "waiting": latest.waiting if latest else ["the plant"],
            "samples": [sample for sample in self._samples if sample["tick"] > tick],
            "buses": latest.buses if latest else {},
            "lag": latest.lag if latest else 0,
            "misses": deadlines.missed,
            "late": deadlines.late_messages,
            "outages": [{**entry, "text": describe(entry)} for entry in latest.outages] if latest else [],
            "expectations": self._expectations.standings(),
            "links": self._links(),
            "eventCount": log.count,
        }
        if news["report"]:
            with contextlib.suppress(InputError):
                summary = FolderStore(self.folder).summary
                news |= {"verdict": verdict(summary)._asdict(), "expectations": final_standings(summary)}
        if events != log.count:
            news["events"] = [{**entry, "text": describe(entry)} for entry in log.latest]
            news["trips"] = wording.listed([f"{describe(trip)} at {trip['at']:g} s" for trip in log.trips], 3)
            news["elements"] = elements(log.state)
        if events != log.count or log.state.played:
            news |= actions.choices(log.state, self.time)
        return news

    def _deadlines_so_far(self) -> Deadlines:
        if not (latest := self._latest):
            return Deadlines(total=0, missed=0)
        total = max(round(self._deadlines), latest.misses)
        return Deadlines(total, latest.misses, latest.late_messages, latest.misses_in_outages)

    def _warning(self, deadlines: Deadlines) -> str:
        """Returns what must be said above all else, if lateness has changed the run."""
        machine = wording.machine_warning(deadlines) * (self._deadlines > _FEW_DEADLINES)
        fragile = any(agent.law == "paper" for agent in self.setup.all_agents.values())
        bias = _BIASED * bool(fragile and (deadlines.late_messages or deadlines.missed))
        return " ".join(filter(None, [bias, machine]))

    def _silent(self) -> bool:
        return time.monotonic() - self._heard > _SILENCE

    def _links(self) -> list[dict[str, Any]]:
        """Returns each link direction's state, and what it carried lately."""
        if not self._reports:
            return [{"ends": edge, "up": link.up} for edge, link in self.log.state.graph.links.items()]
        first, last = self._reports[0], self._reports[-1]
        before = {(count.sender, count.receiver): count for count in first.links}
        seconds, rows = (last.tick - first.tick) * self._period, []
        for count in last.links:
            ends = count.sender, count.receiver
            earlier = before.get(ends, LinkCount(*ends))
            rows.append(
                {
                    "ends": ends,
                    "up": count.up,
                    "seconds": seconds,
                    "sent": count.sent - earlier.sent,
                    "dropped": count.dropped - earlier.dropped,
                    "delivered": count.delivered - earlier.delivered,
                    "delay": count.delay_sum - earlier.delay_sum,
                }
            )
        return rows
