"""The grids, seeds and faults of the benchmark. Any change to what it measures needs a new `VERSION`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

VERSION = 1
PERIOD = 0.05
FAULT_BEGINS, LOAD_STEPS, FAULT_ENDS, END = 20.0, 21.0, 26.0, 46.0
SAMPLE = 0.1
"""Curves have the highest value of each span of this many seconds, from `FAULT_BEGINS` on."""
DELAYS = tuple(round(n * PERIOD, 3) for n in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64))
LOSSES = (0.1, 0.3, 0.5, 0.7, 0.9, 0.97)
LIE = 3.0
"""A lie is this many times as large as the field's own response to the load step."""

LEADER = "cig1"
LOAD_STEP, LIAR = "load_step", "liar"
FAULTS = {
    "loss": "Loss",
    "delay": "Delay",
    "jamming": "Jamming",
    "partition": "Partition",
    "dead_agent": "Dead agent",
    "rejoin": "Rejoin",
    LIAR: "Liar",
}

Data = dict[str, Any]

# Case 1's inverter, and its lines. All ratings are equal, so that one `control` block suits every CIG.
_CIG = {
    "rating": 45e3,
    "filter": {"r": 0.1, "l": 1.35e-3, "c": 50e-6},
    "connector": {"r": 0.03, "l": 0.35e-3},
    "voltage_loop": {"kp": 0.1, "ki": 420, "feedforward": 0.75},
    "current_loop": {"kp": 15, "ki": 20000},
}
_LINES = ({"r": 0.23, "x": 0.10}, {"r": 0.35, "x": 0.58}, {"r": 0.30, "x": 0.25})
_LOADS = ((24e3, 11e3), (12e3, 4e3), (28e3, 12e3), (16e3, 8e3), (20e3, 6e3))
_LOAD_CHANGE = (18e3, 6e3)


class Case(NamedTuple):
    """One run on a grid with a seed. Every case has the load step."""

    kind: str
    detail: str = ""
    events: tuple[Data, ...] = ()
    links: Mapping[str, Any] = {}
    """All links have these faults for the whole run, the start-up included."""

    @property
    def name(self) -> str:
        return f"{self.kind} {self.detail}".strip()


@dataclass(frozen=True)
class Grid:
    """A grid with a CIG and a load on every bus. Buses are numbered from 1."""

    name: str
    lines: tuple[tuple[int, int], ...]

    @property
    def size(self) -> int:
        return max(map(max, self.lines))

    def scenario(self) -> Data:
        """Returns the scenario without its control. Each CIG talks to the two before and the two after it."""
        buses = range(1, self.size + 1)
        pairs = {tuple(sorted((n, (n + ahead - 1) % self.size + 1))) for n in buses for ahead in (1, 2)}
        lines = {
            f"line{n + 1}": {"from": f"bus{a}", "to": f"bus{b}"} | _LINES[n % len(_LINES)]
            for n, (a, b) in enumerate(self.lines)
        }
        loads = {f"load{n}": {"bus": f"bus{n}", "p": _load(n)[0], "q": _load(n)[1]} for n in buses}
        return {
            "format": 1,
            "name": self.name,
            "duration": END,
            "grid": {"frequency": 50, "voltage": 400, "step": "auto", "lines": lines, "loads": loads},
            "cig_defaults": _CIG,
            "cigs": {f"cig{n}": {"bus": f"bus{n}"} for n in buses},
            "communication": {"period": PERIOD, "links": [[f"cig{a}", f"cig{b}"] for a, b in sorted(pairs)]},
        }


class Trial(NamedTuple):
    """A grid with a seed. The seed draws the losses, and chooses the loads that step and the CIG at fault."""

    grid: Grid
    seed: int

    @property
    def name(self) -> str:
        return f"{self.grid.name}, seed {self.seed}"

    @property
    def victim(self) -> str:
        """The CIG that dies, leaves or lies. With seed 1 it is the leader."""
        return f"cig{1 + (self.seed - 1) * self.grid.size // 3}"

    def load_step(self) -> Iterator[Data]:
        """Yields the steps of every fourth load, which rise with an odd seed and fall with an even one."""
        for n in range(self.seed + 1, self.grid.size + 1, 4):
            p, q = _load(n)
            p, q = (p + _LOAD_CHANGE[0], q + _LOAD_CHANGE[1]) if self.seed % 2 else (p / 4, q / 4)
            yield {"at": LOAD_STEPS, "do": "set_load", "load": f"load{n}", "p": p, "q": q}

    def faults(self, lies: Mapping[str, float]) -> Iterator[Case]:
        """Yields the faults that end. `lies` has the size of the lie for each field that the law sends."""
        span, size = {"at": FAULT_BEGINS, "for": FAULT_ENDS - FAULT_BEGINS}, self.grid.size
        yield Case("dead_agent", "", (span | {"do": "kill_agent", "cig": self.victim},))
        yield Case("rejoin", "", (span | {"do": "trip_cig", "cig": self.victim},))
        if not lies:
            return
        half = [f"cig{(self.seed - 1 + n) % size + 1}" for n in range(size // 2)]
        bursts = {"at": FAULT_BEGINS + 0.2, "for": 1.8, "every": 2.0, "until": FAULT_ENDS}
        yield Case("loss", "", (span | {"do": "set_link", "loss": 0.5},))
        yield Case("delay", "", (span | {"do": "set_link", "delay": 0.2},))
        yield Case("jamming", "", (bursts | {"do": "set_link", "loss": 1.0},))
        yield Case("partition", "", (span | {"do": "partition", "groups": [half]},))
        for field, lie in lies.items():
            # One sign offsets the load step, so by itself it would flatter a law that believes it.
            for way, add in (("too high", lie), ("too low", -lie)):
                false = {"sender": self.victim, "field": field, "add": add}
                yield Case(LIAR, f"in {field}, {way}", (span | {"do": "tamper"} | false,))

    def lasting(self) -> dict[str, dict[float, Case]]:
        """Returns the cases in which a `delay` or a `loss` never ends, from the mildest.

        Only the smallest grid has them. Delay draws nothing at random, so only its first seed has that.
        """
        if self.grid != GRIDS[0]:
            return {}
        delays = {one: Case("lasting_delay", f"of {1e3 * one:g} ms", links={"delay": one}) for one in DELAYS}
        losses = {one: Case("lasting_loss", f"of {100 * one:g} %", links={"loss": one}) for one in LOSSES}
        return ({"delay": delays} if self.seed == 1 else {}) | {"loss": losses}


def lie_sizes(largest: Mapping[str, float], swings: Mapping[str, float]) -> dict[str, float]:
    """Returns the lie for each field, from how large it was and how far it moved without a fault.

    A swing does not depend on a field's unit or offset, so ω and ω − ω_nom get the same lie. A field that
    stands still is falsified by a tenth of its value, or by 1 if that is zero.
    """
    return {
        field: float(f"{LIE * swings[field] if swings[field] > 1e-6 * size else size / 10 or 1:.3g}")
        for field, size in sorted(largest.items())
    }


def _load(bus: int) -> tuple[float, float]:
    return _LOADS[(bus - 1) % len(_LOADS)]


def _chain(*buses: int) -> tuple[tuple[int, int], ...]:
    return tuple(pairwise(buses))


GRIDS = (
    Grid("chain4", _chain(1, 2, 3, 4)),
    Grid("mesh8", _chain(*range(1, 9), 1) + _chain(2, 6)),
    Grid("feeder16", _chain(*range(1, 9)) + _chain(7, 9, 10, 11, 12) + _chain(2, 16, 15, 14, 13)),
)


@dataclass(frozen=True)
class Suite:
    quick: bool

    @property
    def name(self) -> str:
        return f"{VERSION}-quick" if self.quick else str(VERSION)

    @property
    def grids(self) -> tuple[Grid, ...]:
        return GRIDS[:1] if self.quick else GRIDS

    @property
    def seeds(self) -> tuple[int, ...]:
        return (1, 2) if self.quick else (1, 2, 3)

    @property
    def trials(self) -> list[Trial]:
        return [Trial(grid, seed) for grid in self.grids for seed in self.seeds]
