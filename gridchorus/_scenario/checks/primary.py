"""Tries each CIG's primary control in plain Python, so that a mistake in it is bad input."""

import cmath
from collections.abc import Iterator
from dataclasses import asdict
from types import SimpleNamespace
from typing import Any

from gridchorus._scenario.model import Cig, Spec
from gridchorus._scenario.reader import Unreadable
from gridchorus_agents import Law
from gridchorus_agents.registry import describe
from gridchorus_plant.controls import control_for, unloaded

UNITS = ("", "V", "A", "W", "var", "rad", "rad/s")


def primary_mistakes(law: type[Law], cig: Cig, spec: Spec) -> Iterator[str]:
    try:
        control = control_for(law.primary(cig.control.settings), cig.primary)
    except ValueError as error:
        what = "this primary control" if cig.primary else f"the Primary of {law.__name__}"
        yield f"{what} cannot run: {error}"
        return
    inverter = unloaded(spec.grid, cig.rating, spec.grid.omega, spec.grid.voltage)
    try:
        yield from _equation_mistakes(control, inverter) if cig.primary else ()
        yield from too_fast("its primary control", control.fastest_rate(inverter), spec)
    except Unreadable:
        raise
    except Exception as error:
        yield f"{type(control).__name__} failed: {describe(error.with_traceback(_innermost(error)))}"


def too_fast(what: str, rate: float, spec: Spec) -> Iterator[str]:
    """Yields a mistake if a pole at `rate` is too fast for the explicit integration of slow states."""
    step = spec.grid.shortest_step(spec.communication.period)
    if rate * step > 2:
        text = f"{what} has a pole at {rate:g}/s, too fast for steps of {step:g} s"
        yield f"{text}; slow it down, or give grid.step at most {0.1 / rate:.2g} s"


def _equation_mistakes(control: Any, cig: Any) -> Iterator[str]:
    title, states = type(control).__name__, dict.fromkeys(control.states, 0.0)
    if odd := set(control.states.values()) - set(UNITS):
        yield f"{title}.states has the unit {min(odd)!r}; use one of {', '.join(map(repr, UNITS))}"
    if extra := control.initial(cig).keys() - states:
        yield f"{title}.initial gives {min(extra)!r}, which `states` does not declare"
    if both := asdict(control).keys() & states:
        yield f"{title} has both a parameter and a state named {min(both)!r}; rename one"
    own = SimpleNamespace(**asdict(control) | states | dict(control.initial(cig)))
    wanted = [("own", own, {f"d_{name}" for name in states}), ("cig", cig, {"omega", "v_ref"})]
    before = {name: dict(vars(record)) for name, record, _ in wanted}
    control.equations(own, cig)
    for name, record, outputs in wanted:
        after, free = vars(record), outputs | {"p_seen", "q_seen"}
        if missing := outputs - after.keys():
            yield f"{title}.equations does not set {name}.{min(missing)}"
        elif wrong := [key for key in after if key not in free and after[key] is not before[name].get(key)]:
            yield f"{title}.equations sets {name}.{wrong[0]}, which is not its to set; use a local variable"
        elif not all(cmath.isfinite(after[key]) for key in outputs):
            yield f"{title}.equations gives NaN or infinity for an unloaded CIG"


def _innermost(error: Exception) -> Any:
    traceback = error.__traceback__
    while traceback and traceback.tb_next:
        traceback = traceback.tb_next
    return traceback
