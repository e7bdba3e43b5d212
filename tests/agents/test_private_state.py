"""State that a law keeps outside its object is each agent's own, or the run in memory fails and names it."""

import importlib
import sys

import pytest

from gridchorus import Scenario

HELPER = """
SEEN = []
def count():
    SEEN.append(1)
    return len(SEEN)
"""
LAW = """
from __future__ import annotations
import enum, functools, importlib, itertools, logging, os, random, re, sqlite3, sys, threading
from collections import defaultdict
from dataclasses import dataclass, field
from random import gauss
from typing import NamedTuple, Protocol
import numpy as np
import tally_helper
from tally_helper import SEEN
from gridchorus_agents import Law, Primary, Setpoints

COUNT, BOARD, ARRAY, TICKS, OWN = 0, defaultdict(int), np.zeros(1), itertools.count(1), random.Random(1)
LOG, LOCK, WORD, MISSING, SQUARES = logging.getLogger("law"), threading.Lock(), re.compile("x"), object(), {}
ENDLESS, TABLE = (n for n in itertools.count()), sqlite3.connect(":memory:", check_same_thread=False)
TABLE.execute("create table t (x)")
push = SEEN.append

class Mode(enum.Enum):
    ON = "on"

    def note(self):
        NOTES.append(self)

class Counting(Protocol):
    def count(self): ...

class Counter(Counting):
    def count(self):
        BOARD["protocol"] += 1
        return BOARD["protocol"]

NOTES, FLOAT = [], np.dtype(float)

class Pair(NamedTuple):
    a: int
    b: int

@dataclass(frozen=True)
class Gains:
    k: float = 1.0

@dataclass(slots=True)
class Box:
    items: list = field(default_factory=list)

class Once(type):
    made = {}
    def __call__(cls):
        return Once.made.setdefault(cls, super().__call__())

class Single(metaclass=Once):
    n = 0

BOX, PAIRS = Box(), {Gains(): Pair(1, 2)}

def by_default(seen=[]):
    seen.append(1)
    return len(seen)

def counter():
    n = 0
    def step():
        nonlocal n
        n += 1
        return n
    return step

by_closure = counter()

@functools.lru_cache(maxsize=4)
def cached(key):
    return []

@functools.singledispatch
def dispatched(x):
    BOARD["dispatched"] += 1
    return BOARD["dispatched"]

class Base(Law):
    @dataclass(frozen=True)
    class Settings:
        mode: Mode = Mode.ON
        gains: Gains = Gains()

    kinds, n = [], 0

    def __init_subclass__(cls, **options):
        Base.kinds.append(cls.__name__)

    @classmethod
    def primary(cls, settings):
        BOARD["set-up"] = 1
        return Primary.p_omega(droop=1e-4, voltage_droop=1e-3, cutoff=30)

    def tell(self, now):
        return {}

    def act(self, now, inbox):
        self.step(now)
        return Setpoints(omega=self.site.omega, v=100)

class Counts(Base):
    records = tuple(
        "module item array iterator base kind default closure cache box single helper late named wrapped "
        "attribute own_closure protocol found".split()
    )

    def __init__(self, settings, site, first):
        super().__init__(settings, site, first)
        self.next = counter()

    def step(self, now):
        global COUNT
        import tally_late
        COUNT += 1; BOARD["n"] += 1; ARRAY[0] += FLOAT.type(1); Base.n += 1; Single().n += 1
        type(self).m = getattr(self, "m", 0) + 1
        counter.calls = getattr(counter, "calls", 0) + 1
        cached("x").append(1), BOX.items.append(1), push(1), SEEN.pop()
        self.module, self.item, self.array, self.iterator = COUNT, BOARD["n"], ARRAY[0], next(TICKS)
        self.base, self.kind, self.default, self.closure = Base.n, self.m, by_default(), by_closure()
        self.cache, self.box, self.single = len(cached("x")), len(BOX.items), Single().n
        self.helper, self.late = tally_helper.count(), tally_late.count()
        self.named = importlib.import_module("tally_named").count()
        self.wrapped, self.attribute, self.own_closure = dispatched(0), counter.calls, self.next()
        self.protocol, self.found = Counter().count(), len(sys.modules["tally_helper"].SEEN)
        with LOCK:
            LOG.debug("%s", SQUARES.setdefault(now.tick, now.tick**2))
        assert len(SEEN) == self.helper and WORD.match("x") and PAIRS[Gains()].b == 2
        assert self.settings.mode is Mode.ON and self.settings.gains == Gains()
        assert Base.kinds.count("Counts") == 1 and TABLE.execute("select 1").fetchone() and OWN.random()

class SetUp(Base):
    records = ("seen",)
    def step(self, now):
        self.seen = BOARD["set-up"]

class Draws(Base):
    def step(self, now):
        now.tick == 3 and gauss(0, 1)

class DrawsWithNumpy(Base):
    def step(self, now):
        np.random.normal()

class Generates(Base):
    def step(self, now):
        next(ENDLESS)

class Notes(Base):
    def step(self, now):
        Mode.ON.note()

class Stores(Base):
    def step(self, now):
        TABLE.execute("insert into t values (1)")

class Exports(Base):
    def step(self, now):
        os.environ["TALLY"] = str(now.tick)
"""
RESTART = [{"at": 0.1, "do": "kill_agent", "cig": "cig2"}, {"at": 0.15, "do": "start_agent", "cig": "cig2"}]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in ("helper", "late", "named"):
        (tmp_path / f"tally_{name}.py").write_text(HELPER)
    (tmp_path / "tally_law.py").write_text(LAW)
    (info := tmp_path / "tally-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: tally\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[gridchorus.laws]\ntally = tally_law:Counts\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("TALLY", "")
    yield tmp_path
    for name in [name for name in sys.modules if name.startswith("tally_")]:
        del sys.modules[name]


def scenario(law, events=()):
    return Scenario(
        {
            "extends": "case1",
            "duration": 0.25,
            "cig_defaults": {"control": {"law": law, "gains": {"k": 1}}},
            "cigs": {"cig3": None, "cig4": None},
            "communication": {"links": [["cig1", "cig2"]]},
            "events": list(events),
        }
    )


def counts(run, cig):
    assert run.status == "completed", run.summary["message"]
    records = importlib.import_module("tally_law").Counts.records
    return {name: run.trace[f"{cig}.{name}"][-1] for name in records}


def in_a_notebook():
    cells = {"__name__": "__main__"}
    exec(LAW.replace("from __future__ import annotations", ""), cells)
    return cells["Counts"]


@pytest.mark.parametrize("named_by", ["file", "module", "entry point", "class"])
def test_each_agent_run_and_restart_counts_for_itself(folder, named_by):
    names = {"file": f"{folder}/tally_law.py:Counts", "module": "tally_law:Counts", "entry point": "tally"}
    both = scenario(names.get(named_by) or in_a_notebook(), RESTART)
    for run in (both.simulate(), both.simulate()):
        for cig, rounds in (("cig1", 10), ("cig2", 4)):
            found = counts(run, cig)
            assert found == dict.fromkeys(found, rounds)


def test_the_transports_agree(folder):
    trip = [{"at": 0.05, "do": "trip_cig", "cig": "cig1"}, {"at": 0.1, "do": "connect_cig", "cig": "cig1"}]
    both = scenario(f"{folder}/tally_law.py:Counts", RESTART + trip)
    for transport in ("memory", "mqtt"):
        assert both.run(folder / transport, transport=transport).status == "completed"
    assert (folder / "memory/trace.csv").read_bytes() == (folder / "mqtt/trace.csv").read_bytes()


def test_copies_of_a_simulation_count_for_themselves(folder):
    first = scenario("tally_law:Counts").start()
    first.step()
    second = first.copy()
    second.step()
    for simulation in (second.copy(), first, second):
        while not simulation.done:
            simulation.step()
        found = counts(simulation.result(), "cig1")
        assert found == dict.fromkeys(found, 10)


def test_agents_do_not_see_what_set_up_left_in_the_file(folder):
    assert scenario(f"{folder}/tally_law.py:SetUp").simulate().trace["cig1.seen"][-1] == 0


@pytest.mark.parametrize(
    ("law", "state"),
    [
        ("Draws", "tick 3: a law keeps state in the global generator of `random`"),
        ("DrawsWithNumpy", "the global generator of `numpy.random`"),
        ("Generates", "`ENDLESS`, a generator"),
        ("Notes", "`NOTES`, which a method of Mode uses"),
        ("Stores", "the database `TABLE`"),
        ("Exports", "`os.environ`"),
    ],
)
def test_state_that_cannot_be_copied_fails_by_name(folder, law, state):
    run = scenario(f"tally_law:{law}").simulate()
    assert run.status == "failed" and state in run.summary["message"]
