"""The locality result as a page for a reviewer, and as the output of a notebook's cell."""

from gridchorus._locality import Finding, Spread
from gridchorus._locality.findings import Findings
from gridchorus._locality.pictures import graph_picture, spread_picture
from gridchorus._report.web import HERE, Html, join, table, tag
from gridchorus_wire.mistakes import counted

_PROBLEMS, _SPREADS = 10, 12
"""The page shows this many problems of each check, and this many trials."""
_HEAD = Html(
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
    """<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">"""
)
_STYLE = """
.side { display: flex; flex-wrap: wrap; align-items: start; gap: 12px 36px; }
.side > div { flex: 1 1 460px; min-width: 0; max-width: 520px; }
.side td:first-child { white-space: normal; }
.checks td { vertical-align: top; overflow-wrap: anywhere; }
.checks td:nth-child(2) { white-space: nowrap; }
.checks p, .checks ul { margin: 0; }
"""


def page_html(result: Findings) -> str:
    """Returns a page that is one file, loads nothing and runs no script."""
    style = tag("style", Html((HERE / "style.css").read_text(encoding="utf-8") + _STYLE))
    head = tag("head", _HEAD, tag("title", f"{result.scenario}: locality"), style)
    return f'<!doctype html>\n<html lang="en">{head}{tag("body", tag("main", _body(result)))}</html>\n'


def notebook_html(result: Findings) -> str:
    return str(tag("div", _body(result)))


def _body(result: Findings) -> Html:
    word, tone = ("Local", "good") if result.passed else ("Not shown to be local", "bad")
    outline = (
        f"{counted(len(result.laws), 'agent')}, {result.duration:g} s in rounds of "
        f"{1e3 * result.period:g} ms, seed {result.seed}, gridchorus {result.version}"
    )
    parts = [
        tag("h1", f"Locality of {result.scenario}"),
        tag("p", outline, kind="quiet"),
        tag("p", "A controller is local if it uses only its own measurements and its neighbours' messages."),
        tag("section", tag("p", tag("strong", word), " ", result.verdict), kind=f"verdict {tone}"),
    ]
    if result.checks:
        header = tag(
            "tr", *(tag("th", text) for text in ("Check", "Result", "What a pass means, and the evidence"))
        )
        parts += [tag("h2", "The checks"), tag("table", header, *map(_check, result.checks), kind="checks")]
        parts += [_heard(result), _spreads(result)]
    parts += [tag("h2", "What was not shown"), tag("ul", *(tag("li", text) for text in result.not_shown))]
    return join(parts)


def _check(found: Finding) -> Html:
    word = "Passed" if found.passed else "Not checked" if found.unchecked else "Failed"
    problems = found.problems[:_PROBLEMS]
    if more := len(found.problems) - len(problems):
        problems.append(f"and {more:,} more")
    return tag(
        "tr",
        tag("td", found.check),
        tag("td", tag("b", word, kind="good" if found.passed else "bad")),
        tag(
            "td",
            tag("p", found.meaning),
            tag("p", found.evidence, kind="quiet"),
            *(tag("p", problem, kind="bad") for problem in problems),
        ),
    )


def _heard(result: Findings) -> Html:
    senders: dict[str, list[str]] = {name: [] for name in result.laws}
    for (sender, receiver), count in result.heard.items():
        if count:
            senders[receiver].append(f"{sender} ({count:,})")
    rows = [[name, law, ", ".join(senders[name]) or "nobody"] for name, law in result.laws.items()]
    picture = graph_picture(list(result.laws), result.heard)
    return join(
        [
            tag("h2", "Who heard whom"),
            tag("p", "An arrow leads from sender to receiver. A dotted link carried nothing.", kind="quiet"),
            tag(
                "div",
                tag("div", picture),
                tag("div", table(["Agent", "Law", "Heard (messages)"], rows, 3)),
                kind="side",
            ),
        ]
    )


def _spreads(result: Findings) -> Html:
    heading = tag("h2", "How a disturbance spreads")
    if not result.spreads:
        return join([heading, tag("p", "No trial was completed.")])
    shown = sorted(result.spreads, key=lambda spread: not any(one.too_soon for one in spread.arrivals))
    about = (
        "Each trial raises some agents' measurements from round 1 on, and holds all others to the "
        "recording, so that only messages can carry the change. Grey marks the rounds before the links "
        "could bring it. A dot marks an agent's first reaction, and must not lie in the grey."
    )
    if len(shown) > _SPREADS:
        about += (
            f" These are {_SPREADS} of {len(shown)} trials, any failed ones first; locality.json has all."
        )
    figures = (_spread(spread, result.period) for spread in shown[:_SPREADS])
    return join([heading, tag("p", about, kind="quiet"), tag("div", *figures, kind="side")])


def _spread(spread: Spread, period: float) -> Html:
    sources = ", ".join(spread.sources) if len(spread.sources) < 5 else f"{len(spread.sources)} agents"
    cut = ", behind a cut" * any(one.hops is None for one in spread.arrivals)
    about = tag("span", f"followed for {spread.rounds:,} rounds", kind="quiet")
    title = tag("h3", f"From {sources} at {spread.tick * period:g} s{cut} ", about)
    return tag("div", title, spread_picture(spread))
