"""Writes the file that `--out` names, in the format that its ending names."""

from collections.abc import Sequence
from pathlib import Path

from gridchorus._errors import InputError, refuse_existing
from gridchorus._report import captions, comparison_table, style
from gridchorus._report.overlay import overlays
from gridchorus._report.pages import comparison_page, report_page
from gridchorus._report.view import View
from gridchorus._report.web import replace_file

_KINDS = ("html", "png", "svg", "pdf")
_TABLES = ("csv", "tex")


def check_target(out: Path, force: bool, *, tables: bool = False) -> None:
    """Raises InputError unless `out` may be written, as a page, a figure or, with `tables`, a table."""
    if _kind(out) not in _KINDS + _TABLES * tables:
        more = ", or .csv or .tex for the table" * tables
        raise InputError(f"--out {out}: the ending chooses the format; use .html, .png, .svg or .pdf{more}")
    refuse_existing(out, force)


def save_run(view: View, out: Path) -> None:
    if _kind(out) == "html":
        return _write(out, report_page(view).encode())
    from gridchorus._report.figures import render, run_figure

    return _write(out, render(run_figure(view), _kind(out)))


def save_comparison(
    views: Sequence[View], out: Path, overlay: bool = False, signals: Sequence[str] = ()
) -> None:
    """Writes a page, a table or a figure. With `overlay` or `signals`, a figure overlays the runs."""
    if _kind(out) in _TABLES:
        if overlay or signals:
            raise InputError(f"{out} is a table; leave out --overlay and --signal, which are for plots")
        text = comparison_table.as_csv(views) if _kind(out) == "csv" else comparison_table.as_latex(views)
        return _write(out, text.encode())
    if _kind(out) == "html":
        return _write(out, comparison_page(views, signals).encode())
    from gridchorus._report.figures import comparison_figure, render
    from gridchorus._report.overlay_figure import overlay_figure

    if overlay or signals:
        figure = overlay_figure(views, overlays(views, signals))
    else:
        figure = comparison_figure(views, list(style.PANELS), captions.labels(views))
    return _write(out, render(figure, _kind(out)))


def refuse_damage(views: Sequence[View], out: Path) -> None:
    """Raises InputError, once `out` is written, if a table is damaged. Removing that table is the remedy."""
    damage = [
        why
        for view in views
        for name, why in view.lost.items()
        if view.store.folder and (view.store.folder / f"{name}.csv").exists()
    ]
    if damage:
        remedy = f"{out} shows the rest. Restore what is damaged, or remove it to do without it."
        raise InputError("\n".join([*damage, remedy]))


def _kind(out: Path) -> str:
    return out.suffix.lower().removeprefix(".")


def _write(out: Path, content: bytes) -> None:
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        replace_file(out, content)
    except OSError as error:
        raise InputError(f"cannot write {out}: {error.strerror}; choose another --out") from None
