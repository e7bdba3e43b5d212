"""CSV files as people save them give the same profile, or a message that names the cause."""

import pytest

from gridchorus import InputError
from gridchorus._scenario import notes
from gridchorus._scenario.outline import outline_rows
from grids import case

PLAIN = "time,other,latency\n0,1,12.5\n1.5,2,1250\n60,3,40\n"
RIGHT = (0, 1.5, 60), (0.0125, 1.25, 0.04)


@pytest.fixture
def load(tmp_path):
    def read(content, **keys):
        (tmp_path / "wifi.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        profile = {"file": tmp_path / "wifi.csv", "column": "latency", "unit": "ms", "key": "delay"}
        return case(profiles=[profile | keys])._spec

    return read


def stamped(*times):
    return "when;latency\n" + "".join(
        f"{t};{v}\n" for t, v in zip(times, ("12,5", "1250", "40"), strict=True)
    )


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-16"),
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        ("Messung über WLAN\r\r" + PLAIN.replace("\n", "\r")).encode("cp1252"),
        ("Задержка сети\n" + PLAIN).encode("cp1251"),
        "sep=;\ntime;other;latency\n0;1;12,5\n1,5;2;1.250\n;;\n60;3;40\n",
        "Site 4,latency,2026\n\n" + PLAIN + "\n# end of log\n",
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "   "),
        'time, other, " Latency (ms) "\n0, 1, 12.5\n1.5, 2,"1,250"\n60, 3, 40 ms\n',
        PLAIN.replace("latency", "latency_ms"),
        ",time,latency\n0,0,12.5\n1,1.5,1250\n2,60,40\n",
        '"","time","latency"\n"1",0,12.5\n"2",1.5,1250\n"3",60,40\n',
        ",t,latency\n0,0,12.5\n4,1.5,1250\n9,60,40\n",
        "No.,Time (s),latency\n1,0,12.5\n2,1.5,1250\n3,60,40\n",
        stamped("09:00:00 CET", "09:00:01.5 CET", "09:01:00 CET"),
        ",,\n,time (min),latency\n,0,12.5\n,0.025,1.25e3\n,1,40\n",
        "time_ms,latency\n0,12.5\n700,\n900,n/a\n1500,1250\n60000,40\n",
        stamped(1800000000, "1800000001,5", 1800000060),
        stamped("2026-01-31T23:59:30Z", "2026-01-31T23:59:31.5Z", "2026-02-01T01:00:30+01:00"),
        stamped("31.01.2026 23:59:30", "31.01.2026 23:59:31,5", "01.02.2026 00:00:30"),
        stamped("1/31/2026 11:59:30 PM", "1/31/2026 11:59:31.5 PM", "2/1/2026 12:00:30 AM"),
        stamped("09:00:00", "09:00:01.5", "09:01:00"),
        "latency,time\n12.5,0\n1250,1.5\n40,60\n",
        stamped(1800000000000, 1800000001500, 1800000060000),
    ],
)
def test_every_spelling_gives_the_same_values(load, content):
    series = load(content).profiles[0].series
    assert (series.times, series.values) == RIGHT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (PLAIN.replace("latency", "latenz"), "unknown column 'latency'; did you mean 'latenz'"),
        (PLAIN.replace("other", "latency"), "2 columns are headed"),
        (PLAIN.replace("12.5", "12,5"), "line 2 has more cells"),
        (PLAIN.replace("1250", "-3"), "line 3: '-3 ms' is negative"),
        (PLAIN.replace("1250", "timeout"), "line 3: 'timeout' is not a number"),
        (PLAIN.replace("60,", "1,"), "line 4: '1' is not after"),
        (PLAIN.replace("latency", "latency (s)"), "but `unit` says ms"),
        (PLAIN + "Total,6,1302.5\n", "line 5: 'Total' is not a number"),
        (stamped("09:00:00", "noon", "09:01:00"), "line 3: 'noon' is not a time"),
        ("time;latency\n0;1.250\n", "add decimal: comma or decimal: point"),
        ("time (s) latency other\n0 1 2\n", "line 2 has fewer cells"),
        ("time latency other\n0 1 2\n1   2\n", "line 3 has fewer cells"),
        *(
            (f"{time},latency\n0,1\n", "unit of the times")
            for time in ("t (d)", "time_hrs", "millis", "tick")
        ),
        (stamped("00:00.0", "00:01.5", "01:00.0"), "hours or in minutes"),
        (stamped("01:59:30 CET", "01:59:31 CET", "03:00:30 CEST"), "line 4: .* another time zone"),
        ("time;latency\n0;1,250\n", "add decimal: comma or decimal: point"),
        (
            stamped("01/02/2026 10:00:00", "01/02/2026 11:00:00", "01/03/2026 09:00:00"),
            "day or the month first",
        ),
        (stamped("10:00", "10:15", "10:30"), "hours or in minutes"),
        ("time,latency\n0,\n", "has no values"),
        (b"PK\x03\x04\0\0\xff", "workbook"),
        ("", "no column"),
        ("time,latency\n", "no column 'latency' with rows"),
        ("time,latency\n46082.41,5\n", "spreadsheet's date"),
    ],
)
def test_what_is_unclear_is_refused(load, content, cause):
    with pytest.raises(InputError, match=rf"wifi\.csv: .*{cause}"):
        load(content)


@pytest.mark.parametrize("heading", ["p_mw", "p (kW) in all", "kw_roof", "p_kvar", "p (pu)", "p_min"])
def test_a_heading_that_hints_at_another_unit_is_not_read_as_watts(load, heading):
    keys = {"column": heading, "key": "p", "load": "load1"}
    with pytest.raises(InputError, match="leaves the unit in doubt; add `unit`"):
        load(f"time,{heading}\n0,2\n", **keys, unit=None)
    assert load(f"time,{heading}\n0,2\n", **keys, unit="MW").profiles[0].series.values == (2e6,)


@pytest.mark.parametrize(("heading", "unit"), [("rtt ms", None), ("rtt_min", "ms")])
def test_the_last_word_of_a_heading_is_a_unit_unless_it_is_min(load, heading, unit):
    assert load(f"time,{heading}\n0,2\n", column=heading, unit=unit).profiles[0].series.values == (0.002,)


def test_unix_times_count_from_a_first_row_that_has_no_value(load):
    assert load("time,latency\n1800000000,\n1800000005,1\n").profiles[0].series.times == (5,)


@pytest.mark.parametrize(("decimal", "value"), [("comma", 0.00125), ("point", 1.25)])
def test_the_decimal_mark_can_be_named(load, decimal, value):
    assert load("time;latency\n0;1,250\n", decimal=decimal).profiles[0].series.values == (value,)


def test_values_hold_or_are_joined_by_lines(load):
    held, joined = (load(PLAIN, between=how).profiles[0].series for how in ("hold", "linear"))
    assert [held.at(time) for time in (-1, 0.75, 1.5, 99)] == [0.0125, 0.0125, 1.25, 0.04]
    assert [joined.at(time) for time in (-1, 0.75, 99)] == pytest.approx([0.0125, 0.63125, 0.04])


def test_what_a_profile_lacks_gets_a_note(load):
    found = " ".join(notes(load("time,latency\n2,5\n3,\n4.001,6\n4.002,7\n")))
    for part in ("no value in 1 row,", "begins at 2 s", "ends at 4.002 s", "passes over 1 of its rows"):
        assert part in found


def test_the_outline_and_notes_count_what_profiles_play(tmp_path):
    (tmp_path / "day.csv").write_text("time,house,sun\n0,9e5,25e3\n60,0,0\n")
    played = [
        ("house", "load", "load1", "p"),
        ("sun", "generator", "pv", "p"),
        ("sun", "generator", "pv", "q"),
    ]
    profiles = [
        {"file": tmp_path / "day.csv", "column": c, kind: name, "key": k} for c, kind, name, k in played
    ]
    scenario = case(grid__generators__pv={"bus": "bus2", "rating": 30e3}, profiles=profiles[:2])
    rows, found = outline_rows(scenario._spec), " ".join(notes(scenario._spec))
    assert "drawing 964.0 kW" in rows["loads"] and "delivering 25.0 kW" in rows["generators"]
    assert "check the units" in found and "beyond its rating" not in found
    later = {"at": 5, "do": "set_generator", "generator": "pv", "q": -20e3}
    for change in ({"profiles": profiles}, {"events": [later]}):
        assert "beyond its rating" in " ".join(notes(scenario.changed(change)._spec))


def test_the_energy_of_each_hour_may_be_given_as_power(load):
    keys = {"column": "p", "unit": "kW", "key": "p", "load": "load1"}
    assert load("time,p (kWh)\n0,20\n3600,40\n", **keys).profiles[0].series.values == (20e3, 40e3)
    with pytest.raises(InputError, match="kWh"):
        load("time,p (kWh)\n0,20\n900,40\n", **keys)
