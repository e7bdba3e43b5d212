"""Runs made of signals whose answers are known."""

from dataclasses import replace

import numpy as np

from gridchorus._results import table
from gridchorus._results.judge import judge
from gridchorus._results.setup import setup_of
from gridchorus._results.store import Store
from grids import case


def judged(duration=10, period=0.001, f=None, v=None, p=1, **changes):
    """Returns a run of four CIGs, all with the frequency and voltage that these functions of time give."""
    spec = case(duration=duration, events=[], communication__period=period, **changes)._spec
    spec = replace(spec, start="steady")  # so that the law's stages do not divide the run
    time = np.arange(spec.ticks + 1) * period
    one = {"f_hz": f(time) if f else 50, "v_v": v(time) if v else 400, "p_w": p, "q_var": 1, "island": 1}
    columns = {"time_s": time} | {f"{cig}.{key}": x + 0 * time for cig in spec.cigs for key, x in one.items()}
    trace = table.Table("trace", list(columns), np.column_stack(list(columns.values())))
    summary = {"status": "completed", "message": "", "finished": True, "time_s": duration}
    judge(store := Store(setup_of(spec, spec), summary, {"trace": trace}, ()))
    return store
