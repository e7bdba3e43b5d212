"""Wrong scenarios: each gets place, cause and remedy, and nothing gets a traceback."""

import time

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gridchorus._errors import InputError
from gridchorus._scenario import Source, dump_spec, limits, load_spec, notes, shipped
from gridchorus._scenario.outline import outline

CASE1 = Source.read("case1")


def complaint(folder, content, changes=()):
    file = folder / "s.yaml"
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(InputError) as caught:
        load_spec(file, changes)
    return str(caught.value).replace(str(file), "s.yaml")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("cigs.cig1.clock.every=200 ms", "counts ticks; divide a time by communication.period"),
        ("events=[{at: 1, do: tamper, sensor: cig1, field: v, scale: 105 %}]", "5 % is 0.05"),
        ("duraton=5", "did you mean 'duration'?"),
        ("duration=", "no value"),
        ("duration=null", "'duration' is missing"),
        ("duration=.nan", "not finite"),
        ("duration=1e999", "too large"),
        ("duration=5 kg", "wrong kind of unit"),
        ("duration=1e9", "more than 100,000,000 ticks"),
        ("duration=1,5", "decimal comma; write '1.5'"),
        ("duration=1,500", "write '1.500' or '1500'"),
        ("seed=1.5", "not a whole number"),
        ("format=2", "reads format 1"),
        ("extends=case2", "write it in a file"),
        ("name=../x", "cannot be a path"),
        ("grid.step=1 ns", "give grid.step at least"),
        ("grid.lines.line1.r=-1", "negative"),
        ("grid.lines.line1={r: 0,23}", "decimal comma; write '0.23'"),
        ("grid.lines.line1={r:1}", "space after the colon"),
        ("grid.lines.line1={r: 0, x: 0}", "no impedance"),
        ("grid.lines.line1={x: 1, l: 1}", "cannot both be given"),
        ("grid.lines.new={from: bus1, to: bus1, r: 1}", "to itself"),
        ("grid.lines.new={from: a, to: b, r: 1}", "no line joins 'a', 'b'"),
        ("grid.loads.laod1=null", "no inherited entry"),
        ("grid.loads.load1.p=0", "draws nothing"),
        ("grid.loads.load1={r: 0, x: 0}", "short circuit"),
        ('grid.loads."a\tb"={bus: bus1, r: 1}', "control character"),
        ("cigs.cig2.bus=bus22", "did you mean 'bus2'?"),
        ("cigs.@x={bus: bus1}", "formulas"),
        ("cigs.cig1.control.frequency.pinning=0", "no CIG is pinned"),
        ("cig_defaults.filter.l=1 MH", "milli or mega"),
        ("cig_defaults.control.p_nom=1 mw", "milli or mega"),
        ("cig_defaults.control.average_voltage.period=30 ms", "not a multiple"),
        ("cig_defaults.control.law=papre", "did you mean 'paper'?"),
        ("cig_defaults.control.law=gone.py:X", "there is no file"),
        ("cig_defaults.limits.over_voltage=[{level: 10 %, delay: 1}]", "a level above 1"),
        ("cig_defaults.limits.under_frequency=[{level: 1, delay: 1}]", "a level below 1"),
        ("communication.loss=30", "write 30 % or 0.3"),
        ("communication.window=30 ms", "longer than the period"),
        ("communication.links.4=[cig2, cig1]", "linked already"),
        ("communication.links.4=[cig1, cig1]", "to itself"),
        ("communication.links.4=[cig1, CIG3]", "did you mean 'cig3'?"),
        ("communication.per_link=[{one_way: true, loss: 1}]", "needs a direction"),
        ("communication.per_link=[{link: [cig1, cig3], loss: 1}]", "no link from"),
        ("events.7.at=1", "no item '7'"),
        ("events=[{at: 1, do: cut}]", "unknown value 'cut'"),
        ("events=[{at: 1, do: open_line, line: l1}]", "unknown line"),
        ("events=[{at: 1, do: set_link}]", "sets nothing"),
        ("events=[{at: 1, do: set_load, load: load1}]", "sets nothing"),
        ("events=[{at: 1, do: partition, groups: [[cig1], [cig1]]}]", "named twice"),
        (
            "events=[{at: 2, do: set_load, load: load1, r: 0}, {at: 1, do: set_load, load: load1, x: 0}]",
            "short",
        ),
        ("events=[{at: 2, do: add_link, link: &l [cig1, cig3]}, {at: 1, do: cut_link, link: *l}]", "no link"),
        ("expect=[{metric: loading}]", "give min, max or both"),
        ("expect=[{metric: loading, min: 2, max: 1}]", "above max"),
        ("expect=[{metric: loading, max: 1, to: 61}]", "--set expect=[]"),
        ("expect=[{metric: loading, max: 1, from: 1.01, to: 1.02}]", "no tick falls"),
        ("expect=[{metric: mean_voltage, max: 1 %}]", "give this in V"),
    ],
)
def test_one_mistake_gets_one_message(change, message):
    with pytest.raises(InputError) as caught:
        CASE1.with_options([change]).resolve()
    assert str(caught.value).startswith("--set ")
    assert message in str(caught.value)
    assert "\n" not in str(caught.value)


def test_what_looks_odd_but_is_allowed():
    link = "link: [cig1, cig3]"
    events = (
        f"[{{at: 2, do: cut_link, {link}}}, {{at: 3, do: cut_link, {link}}}, {{at: 1, do: add_link, {link}}}]"
    )
    assert len(load_spec("case1", [f"events={events}", "grid.lines.line2.closed=false"]).events) == 3
    one_bus = ["grid.lines=null", "grid.loads.load2.bus=bus1", *(f"cigs.cig{i}.bus=bus1" for i in (2, 3, 4))]
    assert load_spec("case1", one_bus).grid.lines == {}


def test_all_problems_come_at_once_and_each_once(tmp_path):
    text = """extends: case1
seed: 1
seed: 2
cig_defaults:
  filter: {r: -1, c: null}
cigs:
  cig2: {bus: nowhere}
events:
  - {at: soon, do: trip_cig, cig: cig9}
"""
    lines = complaint(tmp_path, text).splitlines()
    assert [tuple(line.strip().split(": ")[:2]) for line in lines[1:]] == [
        ("s.yaml, line 3", "seed"),
        ("s.yaml, line 5", "cig_defaults.filter.r"),
        ("s.yaml, line 5", "cig_defaults.filter.c"),
        ("s.yaml, line 7", "cigs.cig2.bus"),
        ("s.yaml, line 9", "events.0.at"),
        ("s.yaml, line 9", "events.0.cig"),
    ]


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(25))
CROWD = "extends: case1\ncigs:\n  a: &a {}\n" + "".join(f"  c{i}: *a\n" for i in range(limits.CIGS))
FILES = {
    "empty": "# nothing",
    "line 2: a tab": "grid:\n\tvoltage: 400",
    "line 1: a no-break space": "format:\xa01\nseed: 1",
    "another letter case": "extends: case1\nseed: 1\nSeed: 2",
    "second document": "seed: 1\n---\nseed: 2",
    "means nothing here": "seed: !!python/name:os.getcwd",
    "extending itself": "extends: s.yaml",
    "did you mean 'case1'": "extends: cas1",
    "there is no CIG": "extends: case1\ncigs: {cig1: ~, cig2: ~, cig3: ~, cig4: ~}",
    "another code page": "name: Подстанция".encode("cp1251"),
    "two are mixed": "name: Süd".encode() + b" \xe9",
    "define it first": "a: &a [*a]",
    "larger than 4 MB": "#" * (limits.FILE_BYTES + 1),
    "nested more than": "a: " + "[" * 100_000,
    "aliases": BOMB,
    "500,000 values": "a: [" + "1," * limits.VALUES + "]",
    "limit of 2,000": CROWD,
}


@pytest.mark.parametrize("message", FILES)
def test_bad_files_are_refused_quickly(message, tmp_path):
    start = time.process_time()
    assert message in complaint(tmp_path, FILES[message])
    assert time.process_time() - start < 3


def test_extends_has_a_depth_limit(tmp_path):
    for level in range(limits.EXTENDS):
        (tmp_path / f"{level}.yaml").write_text(f"extends: {level - 1}.yaml" if level else "extends: case1")
    assert load_spec(tmp_path / f"{limits.EXTENDS - 1}.yaml").duration == 60
    assert "levels of extends" in complaint(tmp_path, f"extends: {limits.EXTENDS - 1}.yaml")


FUZZ = settings(
    max_examples=150, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
RICH = CASE1.with_options(
    [
        "cig_defaults.limits={current: 1.2, over_voltage: [{level: 1.1, delay: 1}]}",
        "communication.per_link=[{link: [cig1, cig2], burst: {enter: 0.1}}]",
        "events.2={at: 1, do: partition, groups: [[cig1]]}",
        "events.3={at: 1, do: add_link, link: [cig1, cig3]}",
        "expect=[{metric: loading, from: 1, to: 2, max: 1}]",
    ]
)
KEYS = """
name description duration seed format grid grid.step grid.voltage grid.frequency grid.lines grid.lines.line1
grid.lines.line1.to grid.loads.load1 grid.loads.load1.p grid.loads.load1.l cigs cigs.cig1 cigs.cig1.bus
cig_defaults cigs.cig2.control cig_defaults.control cig_defaults.control.law
cig_defaults.control.average_voltage.period cig_defaults.limits.over_voltage.0 communication
communication.period communication.links communication.links.0.1 communication.per_link.0
communication.per_link.0.link events events.0 events.0.at events.0.do events.0.q events.2.groups
events.3.link expect expect.0 expect.0.metric expect.0.to expect.0.max
"""
WORDS = st.sampled_from(
    ["cig1", "bus1", "pfqv", "heal", "r", "do", "law", "1 ms", "1e-30", "1e15", "null", ""]
)
# Without a colon, no text can name a module for the reader to import as a law.
TEXT = st.text(st.characters(exclude_characters=":"), max_size=8)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | WORDS | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS | TEXT, inner, max_size=3),
    max_leaves=5,
)
PIECES = [
    *(bytes([byte]) for byte in b"\t\n\r\0\xff\x85 ,:#&*!|>'\"%@?[]{}-\\0"),
    b"<<: ",
    b"---\n",
    b"&a ",
    b"*a ",
    b'"\\U',
    b"%YAML 3.0\n",
]


def refused_or_sound(read, folder):
    try:
        spec = read().resolve()
    except InputError as error:
        assert str(error).encode()
        return
    assert outline(spec).encode() and isinstance(notes(spec), list)
    (folder / "dump.yaml").write_text(dump_spec(spec), encoding="utf-8")
    assert load_spec(folder / "dump.yaml") == spec


@FUZZ
@given(st.dictionaries(st.sampled_from(KEYS.split()) | TEXT, VALUES, min_size=1, max_size=2))
@pytest.mark.slow
def test_fuzzed_values(tmp_path, changes):
    refused_or_sound(lambda: RICH.changed(changes), tmp_path)


@settings(FUZZ, max_examples=80)
@given(st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 9), st.sampled_from(PIECES)), max_size=3))
@pytest.mark.slow
def test_fuzzed_bytes(tmp_path, edits):
    data = bytearray(shipped()["case1"].read_bytes())
    for start, length, piece in edits:
        data[start : start + length] = piece
    (tmp_path / "s.yaml").write_bytes(data)
    refused_or_sound(lambda: Source.read(tmp_path / "s.yaml"), tmp_path)


@settings(FUZZ, max_examples=20)
@given(st.text(st.characters(exclude_categories=["Cs"])), st.text("aé🏭 \xa0'\"\\#:,{}[]&*-.01", max_size=20))
def test_any_text_survives_a_dump(tmp_path, description, name):
    changes = {"description": description, "grid.loads": {f"{name}x": {"bus": "bus1", "r": 0.1 + 0.2}}}
    spec = CASE1.changed(changes).resolve()
    (tmp_path / "dump.yaml").write_text(dump_spec(spec), encoding="utf-8")
    assert load_spec(tmp_path / "dump.yaml") == spec
