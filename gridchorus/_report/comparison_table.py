"""The table of a comparison as CSV and LaTeX. A run that did not complete has no values at its end."""

from collections.abc import Sequence

from gridchorus._report import captions, latex
from gridchorus._report.csv_text import csv_text
from gridchorus._report.view import View
from gridchorus._results.sharing import weights
from gridchorus._results.summary import Values
from gridchorus._results.tables import SHOWN
from gridchorus._results.wording import show, with_unit
from gridchorus._scenario.metrics import METRICS


def as_csv(views: Sequence[View]) -> str:
    """Returns a row for each run, in SI units or as ratios."""
    rows = []
    for label, view in zip(captions.labels(views), views, strict=True):
        summary, sent, end = view.summary, view.summary.sent, _at_end(view)
        row: dict[str, object] = {"run": label, "status": summary.status, "passed": summary.passed}
        row |= {"verdict": captions.verdict(summary).word, "settled": _settled(view), "end_s": summary.time_s}
        row |= {name: end.get(name) for name in METRICS}
        row |= {f"worst_{name}": summary.metrics.worst.get(name) for name in METRICS}
        row |= {"messages_sent": sent and sent.messages, "bytes_sent": sent and sent.bytes}
        row |= dict(zip(("p_weights", "q_weights"), weights(view.setup), strict=True))
        row["notes"] = "; ".join([*captions.machine_warnings([view]), *captions.notes(view)])
        rows.append(row | {f"measures.{k}" if k in row else k: v for k, v in summary.measures.items()})
    return csv_text(rows)


def as_latex(views: Sequence[View]) -> str:
    """Returns a row for each run, with its metrics at the end and its measures."""
    measures = dict.fromkeys(name for view in views for name in view.setup.measures)
    titles = [latex.stacked(*METRICS[name].title.rsplit(" ", 1)) for name in SHOWN]
    rows = []
    for label, view in zip(captions.labels(views), views, strict=True):
        summary, end, own = view.summary, _at_end(view), view.setup.measures
        rows.append(
            [
                *(label, captions.verdict(summary).word),
                *(show(name, end.get(name)) if end else "–" for name in SHOWN),
                "yes" if _settled(view) else "no",
                f"{summary.sent.messages:,}" if summary.sent else "unknown",
                *(with_unit(summary.measures.get(k), own[k].unit) if k in own else "" for k in measures),
            ]
        )
    caption = " ".join(["The metrics at the end of each run.", *captions.warnings(views)])
    return latex.table(["Run", "Verdict", *titles, "Settled", "Messages", *measures], rows, 2, caption)


def _at_end(view: View) -> Values:
    intervals = view.summary.metrics.intervals
    return intervals[-1].last if intervals and view.summary.completed else {}


def _settled(view: View) -> bool:
    return bool(_at_end(view)) and view.summary.metrics.intervals[-1].settled
