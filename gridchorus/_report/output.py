"""Writes the file that `--out` names, in the format that its ending names."""

from collections.abc import Sequence
from pathlib import Path

from gridchorus._errors import InputError, refuse_existing
from gridchorus._report import captions, style
from gridchorus._report.pages import comparison_page, report_page
from gridchorus._report.view import View
from gridchorus._report.web import replace_file

_KINDS = ("html", "png", "svg", "pdf")


def check_target(out: Path, force: bool) -> None:
    if _kind(out) not in _KINDS:
        raise InputError(f"--out {out}: the ending chooses the format; use .html, .png, .svg or .pdf")
    refuse_existing(out, force)


def save_run(view: View, out: Path) -> None:
    if _kind(out) == "html":
        return _write(out, report_page(view).encode())
    from gridchorus._report.figures import render, run_figure

    return _write(out, render(run_figure(view), _kind(out)))


def save_comparison(views: Sequence[View], out: Path) -> None:
    if _kind(out) == "html":
        return _write(out, comparison_page(views).encode())
    from gridchorus._report.figures import comparison_figure, render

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
