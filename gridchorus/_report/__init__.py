"""Pictures of a run."""

import html
import io
from pathlib import Path
from typing import TYPE_CHECKING

from gridchorus._results.store import Store

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figure(folder: Path) -> "Figure":
    import numpy as np
    from matplotlib.figure import Figure

    store = Store(folder)
    table = np.vstack([np.empty((0, len(store.columns) or 1)), *store.blocks()])
    result = Figure(figsize=(9, 9), layout="constrained")
    for axes, key in zip(result.subplots(4, sharex=True), ("f_hz", "v_v", "p_w", "q_var"), strict=True):
        axes.plot(table[:, 0], store.per_cig(table, key))
        axes.set_ylabel(key)
    return result


def write_report(folder: Path) -> None:
    picture = io.StringIO()
    figure(folder).savefig(picture, format="svg")
    title = html.escape(Store(folder).setup.name)
    (folder / "report.html").write_text(
        f"<!doctype html><title>{title}</title>{picture.getvalue()}", encoding="utf-8"
    )
