"""The paper's central claim: individual voltage control buys a smaller spread with worse sharing."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from gridchorus._report.figures import render
from gridchorus._scenario import Source, shipped
from gridchorus._scenario.metrics import METRICS
from gridchorus._studies.ranges import read_ranges
from gridchorus._studies.runner import Options, search_in
from gridchorus._studies.tune import search

FILES = ("trade-off", "trade-off.pdf", "trade-off.png", "trade-off.csv")
_GAINS = [f"cig_defaults.control.individual_voltage.{power}.kp=50:20000" for power in "pq"]


def draw_trade_off(cases: Sequence[Mapping[str, float]], folder: Path, runs: int, force: bool) -> None:
    """Draws the front, with the metrics of the four `cases` at the time at which `trade_off` ends."""
    source = Source.read(shipped()["trade_off"])
    spec, ranges = source.resolve(), read_ranges(source, _GAINS)
    with (
        search_in(Options(folder / FILES[0], force), spec, "tune", "paper", ()) as runner,
        runner.stage("Trade-off", runs),
    ):
        tried = search.Tuner(runner, source, list(spec.measures), 1).search(ranges, runs, spec.seed)
    metrics = [measure.signal for measure in spec.measures.values()]
    marked = {f"Case {n}": [case[metric] for metric in metrics] for n, case in enumerate(cases, 1)}
    figure = search.draw_front(tried, marked, [(METRICS[name].title, METRICS[name].unit) for name in metrics])
    for kind in ("pdf", "png"):
        (folder / f"trade-off.{kind}").write_bytes(render(figure, kind))
    search.write_candidates(folder / "trade-off.csv", tried, list(spec.measures))
