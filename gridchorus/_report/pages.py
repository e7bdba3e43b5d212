"""report.html, and the page that compares runs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridchorus._report import captions, timeline
from gridchorus._report.conditions import Condition, paused
from gridchorus._report.overlay import overlays
from gridchorus._report.style import colours
from gridchorus._report.thinning import Curve
from gridchorus._report.traffic import Totals
from gridchorus._report.view import View
from gridchorus._report.web import HERE, Html, fill, join, page, setup_data, table, tag
from gridchorus._results import wording
from gridchorus._results.excursions import EXCURSIONS
from gridchorus._results.remarks import remarks
from gridchorus._results.sharing import weights
from gridchorus._results.tables import interval_table, measures_table, sharing_table

_INTERVALS = 60
"""Beyond this many, neighbours share a row, which keeps the worst of them."""
_NO_TRACE = "There is no trace."


def report_page(view: View) -> str:
    setup, summary = view.setup, view.summary
    word, sentence, tone = captions.verdict(summary)
    marks = {True: tag("b", "Met", kind="good"), False: tag("b", "Missed", kind="bad")}
    findings = [tag("li", marks[row.met], " ", wording.expectation(row)) for row in summary.expectations]
    findings += [tag("li", tag("b", "Note"), " ", remark) for remark in remarks(view.store)]
    header, (last, worst) = captions.whole_runs([view])
    whole = [["At the end", *last[2:-2]], [worst[0], *worst[2:-2]]] * bool(view.end)
    body = fill(
        HERE / "report.html",
        warnings=_warnings([view]),
        name=setup.name,
        outline=_outline(view),
        description=setup.description,
        tone=tone,
        word=word,
        sentence=sentence,
        findings=join(findings),
        whole=_table(["", *header[2:-2]], whole, 1, _NO_TRACE),
        weights="P is weighed by {}, and Q by {}.".format(*weights(setup)),
        measures=_measures([view], ["Value"]),
        intervals=join([_joined([view]), _table(*interval_table(view.store, _INTERVALS), 1, _NO_TRACE)]),
        peaks=_peaks(view),
        events=_events(view.events),
        links=_links(view),
        facts=join(join([tag("dt", key), tag("dd", value)]) for key, value in _facts(view)),
        scenario=_scenario(view),
    )
    data = _data(view, setup.name) | _diagram_data(view)
    return page(f"{setup.name}: {word.lower()}", body, [HERE / "runs.js"], {"runs": [data]})


def comparison_page(views: Sequence[View], signals: Sequence[str] = ()) -> str:
    labels = captions.labels(views)
    notes = [
        tag("li", tag("b", label), " ", text)
        for label, view in zip(labels, views, strict=True)
        for text in (view.setup.description, *captions.notes(view))
        if text
    ]
    title = wording.listed(labels, 6)
    body = fill(
        HERE / "compare.html",
        warnings=_warnings(views),
        title=title,
        whole=table(*captions.whole_runs(views), left=2),
        sharing=table(*sharing_table([view.store for view in views], labels), left=3),
        notes=join(notes),
        measures=_measures(views, labels),
        intervals=join([_joined(views), _intervals_side_by_side(views, labels)]),
    )
    data = {
        "runs": list(map(_data, views, labels)),
        "colours": colours(len(views)),
        "overlays": [one._asdict() | _packed({"curves": one.curves}) for one in overlays(views, signals)],
    }
    return page(title, body, [HERE / "runs.js", HERE / "overlay.js"], data)


def _data(view: View, label: str) -> dict[str, Any]:
    data = setup_data(view.setup)
    for former in data["formers"]:
        former["dead"] = view.dead.get(former["agent"], [])
    for agent in data["agents"]:
        agent["off"] = view.off.get(agent["former"], [])
        agent |= {"dead": view.dead[agent["name"]], "paused": view.held.get(paused(agent["name"]), [])}
        agent["silent"] = view.held.get(Condition("silent", f"agent {agent['name']} silent"), [])
    waveforms = view.waveforms
    return data | {
        "label": label,
        "end": view.end,
        "energised": view.energised,
        "thinned": view.thinned,
        "dark": view.dark,
        "lost": list(view.lost),
        "curves": _packed(view.curves | {key: [curve] for key, curve in view.traffic.curves.items()}),
        "waveforms": waveforms and waveforms._asdict() | {"curves": _packed(waveforms.curves)},
        "moments": [{"at": at, "text": wording.listed(texts, 6, "\n")} for at, texts in view.events.moments],
        "lanes": [lane._asdict() for lane in view.lanes],
    }


def _diagram_data(view: View) -> dict[str, Any]:
    buses = view.buses
    return {
        "elements": [pair for pair in view.held.items() if not isinstance(pair[0], Condition)],
        "buses": buses
        and {
            "names": buses.names,
            "times": buses.times.tolist(),
            "volts": buses.volts.astype("<f4").tobytes(),
        },
    }


def _packed(curves: dict[str, list[Curve]]) -> dict[str, list[tuple[bytes, bytes] | None]]:
    def pack(curve: Curve) -> tuple[bytes, bytes] | None:
        if np.isnan(curve.values).all():
            return None
        return curve.ticks.astype("<u4").tobytes(), curve.values.astype("<f4").tobytes()

    return {key: list(map(pack, group)) for key, group in curves.items()}


def _table(header: Sequence[str], rows: Sequence[Sequence[str]], left: int, otherwise: str) -> Html:
    return table(header, rows, left) if rows else tag("p", otherwise, kind="quiet")


def _warnings(views: Sequence[View]) -> Html:
    return join(tag("p", text, kind="warning") for text in captions.warnings(views))


def _measures(views: Sequence[View], labels: Sequence[str]) -> Html:
    header, rows = measures_table([view.store for view in views], labels)
    lacking = any(value is None for view in views for value in view.summary.measures.values())
    hint = tag(
        "p", "“none” is no zero: the measure has no value, as when it never settles." * lacking, kind="quiet"
    )
    return (
        tag("section", tag("h2", "Measures"), hint, table(header, rows), kind="measures") if rows else Html()
    )


def _joined(views: Sequence[View]) -> Html:
    many = any(len(view.summary.metrics.intervals) > _INTERVALS for view in views)
    text = f"Where a run has over {_INTERVALS} intervals, neighbours share a row, with the worst of them all."
    return tag("p", text * many, kind="quiet")


def _intervals_side_by_side(views: Sequence[View], labels: Sequence[str]) -> Html:
    pairs = []
    for label, view in zip(labels, views, strict=True):
        header, rows = interval_table(view.store, _INTERVALS)
        for last, worst in zip(rows[::2], rows[1::2], strict=True):
            end = float(last[0].partition(" s")[0].rpartition("–")[2])
            pairs.append((end, [[last[0], label, *last[1:]], [worst[0], "", *worst[1:]]]))
    rows = [row for _, pair in sorted(pairs, key=lambda pair: pair[0]) for row in pair]
    return _table([header[0], "Run", *header[1:]], rows, 2, _NO_TRACE)


def _peaks(view: View) -> Html:
    grid, cigs = view.setup.grid, view.summary.metrics.cigs
    limits = {"peak_v": grid.voltage * (1 + grid.bands.voltage), "peak_loading": 1, "peak_current": 1}
    limits |= dict.fromkeys(EXCURSIONS, 0)
    formats = {"peak_v": ("V", ".1f"), "peak_loading": ("%", ".0f"), "peak_current": ("%", ".0f")}

    def cell(value: float | None, key: str) -> str:
        if value is None:
            return "not recorded"
        text = wording.with_unit(value, *formats.get(key, ("s", "g")))
        return tag("b", text, kind="bad") if value > limits[key] else text

    # Those beyond a limit come first, so that they are in sight however many devices there are.
    names = sorted(cigs, key=lambda name: all(cigs[name].get(key, 0) <= most for key, most in limits.items()))
    rows = [[name, *(cell(cigs[name].get(key), key) for key in limits)] for name in names]
    header = [
        "Device",
        "Peak voltage",
        "Peak loading",
        "Peak current",
        *(what.capitalize() for what in EXCURSIONS.values()),
    ]
    return _table(header, rows * bool(view.end), 1, _NO_TRACE)


def _events(events: timeline.Events) -> Html:
    rows = [(at, [str(n), f"{at:g} s", "; ".join(texts)]) for n, (at, texts) in enumerate(events.moments, 1)]
    for text, times in events.repeats.items():
        rows.append((times[0], ["", f"{times[0]:g}–{times[-1]:g} s", f"{len(times):,} times: {text}"]))
    rows.sort(key=lambda row: row[0])
    return _table(["Mark", "Time", "What happened"], [row for _, row in rows], 3, "No events.")


def _outline(view: View) -> str:
    setup = view.setup
    laws = list(dict.fromkeys(agent.law for agent in setup.all_agents.values()))
    others = {"other grid former": len(setup.formers) - len(setup.cigs), "other agent": len(setup.agents)}
    counts = (
        {"CIG": len(setup.cigs)} | others
        if setup.cigs
        else {k.removeprefix("other "): n for k, n in others.items()}
    )
    return " · ".join(
        [
            *(f"{count} {noun}{'s' * (count > 1)}" for noun, count in counts.items() if count),
            f"{setup.grid.voltage:g} V, {setup.grid.frequency:g} Hz",
            f"law: {wording.listed(laws, 3) or 'none'}",
            f"a round every {setup.communication.period * 1e3:g} ms",
        ]
    )


def _links(view: View) -> Html:
    def row(link: tuple[str, str], t: Totals) -> list[str]:
        shares = [f"{100 * count / max(t.sent, 1):.1f} %" for count in (t.dropped, t.blocked, t.late)]
        delays = [t.delay_sum / max(t.delivered, 1), t.delay_max]
        times = [f"{1e3 * delay:.1f} ms" if t.delivered else "none" for delay in delays]
        return [" → ".join(link), f"{t.sent:,}", f"{t.delivered:,}", *shares, *times]

    header = ["Link", "Sent", "Delivered", "Lost", "Blocked", "Late", "Mean delay", "Longest delay"]
    rows = [row(*item) for item in view.traffic.totals.items()]
    total = tag("p", wording.sent(view.summary))
    if "links" in view.lost:
        return join([total, tag("p", captions.lost_table(view, "links"), kind="bad")])
    return join([total, _table(header, rows, 1, "No traffic was recorded.")])


def _facts(view: View) -> list[tuple[str, str]]:
    summary = view.summary
    facts = [("Seed", str(view.setup.seed))]
    how = {"Clock": summary.clock, "Transport": summary.transport, "Broker": summary.broker}
    facts += [(key, value) for key, value in how.items() if value]
    if summary.timing.elapsed_s is not None:
        facts.append(("Took", f"{summary.timing.elapsed_s:.1f} s"))
    if summary.timing.max_lag_s is not None:
        facts.append(("Clock at its latest", f"{summary.timing.max_lag_s * 1e3:.1f} ms behind"))
    if summary.clock == "wall":
        facts.append(
            ("A repeat", "has the same events, on the virtual clock and so without missed deadlines")
        )
    if versions := summary.versions:
        facts.append(("Versions", ", ".join(f"{name} {number}" for name, number in versions.items())))
    files = {one.law.rpartition(":")[0] for one in view.setup.all_agents.values() if ".py:" in one.law}
    for ran in dict.fromkeys(map(wording.controller, summary.controllers.values())):
        agents = [name for name, one in summary.controllers.items() if wording.controller(one) == ran]
        facts.append((f"Ran on {wording.listed(agents, 4)}", ran))
    if files := files | {profile.file for profile in view.setup.profiles}:
        facts.append(("Also needs", f"{', '.join(sorted(files))} from the run folder"))
    return facts


def _scenario(view: View) -> str:
    if not view.store.folder:
        return "# This run wrote no files."
    try:
        return (view.store.folder / "scenario.yaml").read_text(encoding="utf-8", errors="replace")
    except FileNotFoundError:
        return "# The run folder has no scenario.yaml."
