"""Files in the forms that meters, weather services, simulators and home automation export."""

import os
import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from gridchorus import InputError
from gridchorus._scenario import Source, dump_spec, notes, profiles
from gridchorus._scenario.csv_files import table as csv_table
from grids import case
from support import cli

KW, KWH = (20, 40, 10, 30), (5, 10, 2.5, 7.5)
QUARTERS, HOURS, SECONDS = (0, 900, 1800, 2700), (0, 3600, 7200, 10800), (0, 1, 2, 3)
CLOCK = ("00:00", "00:15", "00:30", "00:45")
BERLIN = {"timezone": "Europe/Berlin"}


def table(header, row, *columns):
    return "\n".join([header, *(row.format(*cells) for cells in zip(*columns, strict=True)), ""])


def timed(*times, heading="time"):
    return table(f"{heading};load (kW)", "{};{}", times, KW)


def metered(times, values):
    return table("time,load (kWh)", "2025-01-01 {},{}", times, values)


@pytest.fixture
def load(tmp_path):
    def read(content, **keys):
        (tmp_path / "day.csv").write_text(content)
        profile = {"file": tmp_path / "day.csv", "column": "load", "load": "load1", "key": "p"}
        return case(profiles=[profile | keys])._spec

    return read


def assert_played(spec, times):
    series = spec.profiles[0].series
    assert series.times == pytest.approx(times, abs=1e-6)
    assert series.values == pytest.approx([1e3 * value for value in KW])


HOME = table("entity_id,load,last_changed", "sensor.house,{},2025-01-01T{}:00.000Z", KW, CLOCK)
UTILITY = "Name,A\nAccount Number,12\n\n" + table(
    "TYPE,DATE,START TIME,END TIME,load,UNITS,COST",
    "Electric usage,01/05/2025,{},{},{},kWh,$0.10",
    CLOCK,
    ("00:14", "00:29", "00:44", "00:59"),
    KWH,
)
SHAPE = "load\n0.5\n1.0\n0.25\n0.75\n"
SPRING = timed(*(f"2025-03-30 {time}" for time in ("01:30", "01:45", "03:00", "03:15")))
AUTUMN = [f"2025-10-26 {time}" for time in ("02:30", "02:45", "02:00", "02:15")]


@pytest.mark.parametrize(
    ("content", "keys", "times"),
    [
        (table(";0;1", "{};{};{}", SECONDS, (5, 6, 8, 9), KW), {"column": "1", "unit": "kW"}, SECONDS),
        (timed("00:00-00:15", "00:15-00:30", "00:30-00:45", "00:45-01:00"), {}, QUARTERS),
        (timed(*(f"2025-01-01 {time}-05:00" for time in CLOCK)), {}, QUARTERS),
        (timed(*(f"01.01.2025 0{h}:00 - 01.01.2025 0{h + 1}:00" for h in range(4))), {}, HOURS),
        (table("Nr,Zeit,load (kW)", "{},{},{}", (1, 2, 3, 4), QUARTERS, KW), {}, QUARTERS),
        (table("second,T_amb,load (kW)", "{},{},{}", SECONDS, (11.5, 11.7, 12.4, 13), KW), {}, SECONDS),
        (table("T_amb,load (kW),time (h)", "{},{},{}", (11.5, 11.7, 12.4, 13), KW, SECONDS), {}, HOURS),
        (
            timed(
                "2025-01-31;23:30",
                "2025-01-31;23:45",
                "2025-01-31;24:00",
                "2025-02-01;00:15",
                heading="Date;Time",
            ),
            {},
            QUARTERS,
        ),
        (timed(*(f"{time};31.01.2025" for time in CLOCK), heading="a;b"), {"time": ["b", "a"]}, QUARTERS),
        (timed(*(f"2025-01-31;{hour}" for hour in (21, 22, 23, 24)), heading="Date;Hour"), {}, HOURS),
        (
            timed(*(f"2019;1;1;0;{m}" for m in (0, 15, 30, 45)), heading="Year;Month;Day;Hour;Minute"),
            {},
            QUARTERS,
        ),
        (timed("2;28;22", "2;28;23", "3;1;0", "3;1;1", heading="Month;Day;Hour"), {}, HOURS),
        (timed(*(1735689600000 + 1000 * time for time in QUARTERS)), {}, QUARTERS),
        (timed(*(1735689600 * 10**9 + 10**9 * time for time in QUARTERS)), {}, QUARTERS),
        (timed(202501012330, 202501012345, 202501020000, 202501020015), {}, QUARTERS),
        (
            timed(*(f"Jan  1, 2025 00:00:0{s}.000000000 CET" for s in SECONDS), heading="frame.time"),
            {},
            SECONDS,
        ),
        (
            timed(*(f"2025-10-26 {t}" for t in ("02:30 UTC+2", "02:45 UTC+2", "02:00 UTC+1", "02:15 UTC+1"))),
            {},
            QUARTERS,
        ),
        (HOME, {"unit": "kW"}, QUARTERS),
        (table(",x,load (kW)", "{},{},{}", SECONDS, QUARTERS, KW), {}, QUARTERS),
        (table("\tload (kW)", "2025-01-01 {}\t{}", CLOCK, KW), {}, QUARTERS),
        (table("load (kW)", "{} kW", KW), {"every": 1}, SECONDS),
        (
            timed(
                *(f"2025{t}" for t in ("0131;23:30", "0131;23:45", "0201;00:00", "0201;00:15")), heading="d;c"
            ),
            {},
            QUARTERS,
        ),
        (table("time,load (kW)\ns,-", "{},{}", SECONDS, KW), {}, SECONDS),
        (table("time,load_j", "{},{}000", SECONDS, KW), {"column": "load_j"}, SECONDS),
        (HOME + "sensor.house,unavailable,2025-01-01T01:00:00.000Z\n", {"unit": "kW"}, QUARTERS),
        (UTILITY, {}, QUARTERS),
        (
            table(
                "load (kwh), Start, End",
                "{}, 2025-06-01T{}:00+01:00, 2025-06-01T{}:00+01:00",
                KWH,
                CLOCK,
                (*CLOCK[1:], "01:00"),
            ),
            {},
            QUARTERS,
        ),
        (table("Datum;Uhrzeit;load\n;;[kW]", "01.02.2025;{};{},0", CLOCK[::-1], KW[::-1]), {}, QUARTERS),
        (
            "Latitude (decimal degrees):\t47.1\n\n"
            + table("time,load,G(i)", "20200101:0{}10,{}000.0,1.5", range(4), KW)
            + "\nload: PV system power (W)\nInt: 1 means reconstructed\n",
            {},
            HOURS,
        ),
        (
            table(
                "Date/Time,load [J](Hourly)",
                " {}:00:00,{}",
                ("02/28  23", "02/28  24", "03/01  01", "03/01  02"),
                [3.6e6 * value for value in KW],
            ),
            {},
            HOURS,
        ),
        (metered(CLOCK, KWH), {"unit": "kWh"}, QUARTERS),
        (table("time,load (kWh)", "{},{}", (900, 1800, 2700, 3600), KWH), {"stamps": "end"}, QUARTERS),
        (table("load (kWh)", "{}", KWH), {"every": "15 min"}, QUARTERS),
        (SHAPE.replace(".", ","), {"every": 900, "scale": "40 kW"}, QUARTERS),
        ("load (%)\n50\n100\n25\n75\n", {"every": 900, "scale": "40 kW"}, QUARTERS),
        (table("t,load (kW)", "{},-{}0", SECONDS, KW), {"scale": -0.1}, SECONDS),
        (timed(*SECONDS) + "4;-999\n", {"missing": -999}, SECONDS),
        (SPRING, BERLIN, QUARTERS),
        (table("time;load (kW)", "{};{}", AUTUMN[::-1], KW[::-1]), BERLIN, QUARTERS),
    ],
)
def test_an_export_is_read_rightly(load, content, keys, times):
    assert_played(load(content, **keys), times)


@pytest.mark.parametrize(
    ("content", "cause", "remedy", "times"),
    [
        (
            timed(2025010122, 2025010123, 2025010200, 2025010201),
            "a date or seconds",
            {"time_format": "%Y%m%d%H"},
            HOURS,
        ),
        (timed(*CLOCK), "hours or in minutes", {"time_format": "%H:%M"}, QUARTERS),
        (timed(*(46082 + n / 96 for n in range(4))), "spreadsheet's date", {"time_format": "d"}, QUARTERS),
        (
            timed("01/02/2025 22:00", "01/02/2025 23:00", "02/02/2025 00:00", "02/02/2025 01:00"),
            "day or the month first",
            {"date_order": "day_first"},
            HOURS,
        ),
        (timed(*AUTUMN), "summer time ends", BERLIN, QUARTERS),
        (
            timed(*map("{} {}".format, AUTUMN, ("CEST", "CEST", "CET", "CET"))),
            "another time zone",
            BERLIN,
            QUARTERS,
        ),
        (
            timed("20180131:2200", "20180131:2300", "20070201:0000", "20070201:0100"),
            "typical year",
            {"every": "1 h"},
            HOURS,
        ),
        (
            table("n,x,load (kW)", "{},{},{}", SECONDS, QUARTERS, KW),
            "time: 'n' or time: 'x'",
            {"time": "x"},
            QUARTERS,
        ),
        (
            table("t,time,load (kW)", "{},{},{}", SECONDS, HOURS, KW),
            "time: 't' or time: 'time'",
            {"time": "time"},
            HOURS,
        ),
        (SHAPE, "no column holds rising times", {"every": "15 min", "scale": "40 kW"}, QUARTERS),
        (
            HOME + "sensor.roof,1,2025-01-01T02:00:00.000Z\n",
            "rows of 2 series",
            {"where": {"entity_id": "sensor.house"}, "unit": "kW"},
            QUARTERS,
        ),
        (
            UTILITY + "Gas,01/05/2025,01:00,01:14,1,therms,$1\n",
            "kWh and therms",
            {"where": {"UNITS": "kWh"}},
            QUARTERS,
        ),
        (
            metered((*CLOCK, "01:00"), (100, 105, 115, 117.5, 125)),
            "keeps rising",
            {"energy": "cumulative"},
            QUARTERS,
        ),
        (
            metered((*CLOCK[:3], "01:00"), KWH),
            "in doubt",
            {"time": "time", "every": 900},
            (0, 900, 1800, 3600),
        ),
        (
            metered((*CLOCK[:3], "01:00"), (5, 10, 5, 15)),
            "in doubt",
            {"stamps": "start"},
            (0, 900, 1800, 3600),
        ),
    ],
)
def test_a_doubt_is_refused_with_a_remedy_that_works(load, content, cause, remedy, times):
    with pytest.raises(InputError, match=cause) as refusal:
        load(content)
    assert next(iter(remedy)) in str(refusal.value)
    assert_played(load(content, **remedy), times)


@pytest.mark.parametrize(
    ("content", "keys", "cause"),
    [
        (metered(CLOCK, KWH), {"unit": "kW"}, "but `unit` says kW"),
        ("time,kWh used\n0,1\n", {"column": "kWh used", "unit": "kW"}, "speaks of energy"),
        (metered(CLOCK, (1, 2, 0, 1)), {"energy": "cumulative"}, "line 4: the meter's reading falls"),
        (metered(CLOCK[:1], KWH[:1]), {}, "one row"),
        (timed(*(f"25-01-0{day}" for day in (1, 2, 3, 4))), {}, "may have the year first"),
        (timed("00:00:00-00:15", "00:15:00-00:30", "00:30:00-00:45", "00:45:00-01:00"), {}, "third offset"),
        (timed(13, 12, 11, 10, heading="temperature"), {}, "no column holds rising times"),
        ("time,load (kW)\ns,MW\n0,1\n", {}, "its rows say MW"),
        (timed(*SECONDS), {"scale": "40 kW"}, "in kW already"),
        (timed(*SECONDS), {"time": "tim"}, "did you mean 'time'"),
        (timed(*SECONDS), {"time": "time", "every": 1}, "remove one"),
        (SHAPE, {"every": 1, "scale": "40 ms"}, "wrong kind of unit"),
        (SHAPE, {"every": 1, "scale": 2, "key": "loss", "load": None}, "with scale: 2"),
        (SHAPE.replace("1.0", ""), {"every": 1}, "line 3 is empty"),
        (SPRING, {"timezone": "Berlin"}, "no time zone 'Berlin'"),
        (SPRING.replace("03:00", "02:30"), BERLIN, "line 4: clocks in Europe/Berlin skip"),
        (HOME, {"where": {"entity_id": "sensor.hous"}}, "did you mean 'sensor.house'"),
    ],
)
def test_keys_that_contradict_the_file_are_refused(load, content, keys, cause):
    with pytest.raises(InputError, match=cause):
        load(content, **keys)


@pytest.mark.parametrize(
    ("content", "keys", "note"),
    [
        (SPRING, {}, "gap of 4,500 s before line 4, where most rows are 900 s apart; if summer time"),
        (SHAPE, {"every": 900}, "at most 1 W"),
        (timed("0030", "0045", "0100", "0115"), {}, "times of day, add time_format: '%H%M'"),
        (timed("9.30", "9.45", "10.00", "10.15"), {}, "times of day, add time_format: '%H.%M'"),
        (timed(*SECONDS, heading="x"), {}, "times from 'x', only because"),
        ("t,load (var)\n0,-999\n", {"key": "q"}, "missing: '-999'"),
    ],
)
def test_what_was_assumed_gets_a_note(load, content, keys, note):
    assert note in " ".join(map(str, notes(load(content, **keys))))


@pytest.mark.parametrize("seed", range(6))
def test_local_times_around_a_change_of_clocks_come_out_evenly_spaced(load, seed):
    draw = random.Random(seed)
    zone, day = [("Europe/Berlin", (3, 29)), ("America/New_York", (11, 1)), ("Australia/Lord_Howe", (4, 4))][
        seed % 3
    ]
    step, pattern = (
        draw.choice([600, 900, 1800]),
        draw.choice(["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%b %d %Y %I:%M %p"]),
    )
    times = range(0, 2 * 86400, step)
    start = datetime(2025, *day, tzinfo=UTC)
    stamps = [
        (start + timedelta(seconds=time)).astimezone(ZoneInfo(zone)).strftime(pattern) for time in times
    ]
    order = draw.choice([1, -1])
    series = (
        load(table("when,load", "{},{}", stamps[::order], times[::order]), timezone=zone).profiles[0].series
    )
    assert series.times == series.values == tuple(times)


def test_check_names_the_time_and_shows_the_first_rows_of_a_stored_scenario(load, tmp_path):
    spec = load(UTILITY, time=["DATE", "START TIME"], where={"UNITS": "kWh"}, scale=2, **BERLIN)
    (tmp_path / "stored.yaml").write_text(dump_spec(spec))
    shown = " ".join(cli("check", tmp_path / "stored.yaml").stdout.split())
    assert (
        "time from 'DATE' and 'START TIME', energy per interval in kWh, begins: 0 s 40 kW 900 s 80 kW"
        in shown
    )


def test_a_run_folder_plays_its_first_column_where_a_new_scenario_must_choose(load, tmp_path):
    content = table("time,load (kW),logged", "{},{},2025-01-01 00:00:0{}", QUARTERS, KW, SECONDS)
    with pytest.raises(InputError, match="time: 'time' or time: 'logged'"):
        load(content)
    (tmp_path / "scenario.yaml").write_text(
        "extends: case1\nprofiles: [{file: day.csv, column: load, load: load1, key: p}]"
    )
    (tmp_path / "summary.json").write_text("{}")
    assert "900 s 40 kW" in " ".join(cli("check", tmp_path / "scenario.yaml").stdout.split())


@pytest.mark.parametrize("times", [(0, 15, 30, 45), (30, 45, 100, 115)])
def test_times_of_day_may_have_lost_their_leading_zeros(load, times):
    assert_played(load(timed(*times), time_format="%H%M"), QUARTERS)
    assert_played(load(timed(*(100 * time for time in times)), time_format="%H%M%S"), QUARTERS)


def test_a_file_is_parsed_once_and_again_when_it_changes(load, tmp_path, monkeypatch):
    calls, read = [], profiles.read_column
    monkeypatch.setattr(profiles, "_PARSED", {})
    monkeypatch.setattr(profiles, "read_column", lambda *args, **keys: calls.append(1) or read(*args, **keys))
    first = [load(timed(*SECONDS), scale=scale).profiles[0] for scale in (1, 2, 3)]
    assert len(calls) == 1 and [one.series.values[0] for one in first] == [20e3, 40e3, 60e3]
    before = (tmp_path / "day.csv").stat()
    (tmp_path / "day.csv").write_text(timed(*SECONDS).replace("20", "21"))
    os.utime(tmp_path / "day.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert first[0].loaded(tmp_path).series.values[0] == 21e3


def test_a_file_is_split_into_cells_once_for_all_its_columns(tmp_path, monkeypatch):
    calls, fitted = [], csv_table._fitted
    monkeypatch.setattr(csv_table, "_fitted", lambda *args: calls.append(1) or fitted(*args))
    (tmp_path / "wide.csv").write_text("time,a,b\n0,1001,2001\n1,1002,2002\n2,1003,2003\n")
    played = [
        {"file": str(tmp_path / "wide.csv"), "column": column, "key": "p", "load": name}
        for column, name in (("a", "load1"), ("b", "load2"))
    ]
    spec = Source.read("case1").changed({"profiles": played}).resolve()
    assert [one.series.values for one in spec.profiles] == [(1001, 1002, 1003), (2001, 2002, 2003)]
    assert len(calls) == 3
