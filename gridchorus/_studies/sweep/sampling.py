"""Draws the values of `normal(MEAN,SD)` and `uniform(LOW,HIGH)`, each from a hash of seed, key and sample."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from statistics import NormalDist

from gridchorus._errors import InputError
from gridchorus._scenario import Source, Spec, dump_spec, scalars
from gridchorus._studies.ranges import is_random
from gridchorus._studies.sweep.axes import CALL, Axes
from gridchorus._studies.variants import changed, combinations, label_of, refusal
from gridchorus_wire.draws import uniform
from gridchorus_wire.mistakes import unknown
from gridchorus_wire.notes import Note
from gridchorus_wire.units import Quantity

SAMPLE, REDRAWS = "sample", "redraws"
_FORMS = {"normal": "normal(MEAN,SD)", "uniform": "uniform(LOW,HIGH)"}
_UNITS = ("", "%", "s", "W", "var", "VA", "V", "A", "Hz", "ohm", "H", "F", "J", "rad", "rad/s", "bit/s")
_TRIES = 50


@dataclass(frozen=True)
class Distribution:
    kind: str
    first: float
    second: float
    """These are the mean and the standard deviation, or the two ends, in SI units."""
    example: tuple[str, str]
    """This is one of the two as it was typed, and as a number in SI units."""

    def quantile(self, share: float) -> float:
        if self.kind == "normal":
            return NormalDist(self.first, self.second).inv_cdf(share)
        return self.first + (self.second - self.first) * share


def split_axes(axes: Axes, samples: int | None) -> tuple[Axes, dict[str, Distribution]]:
    """Returns the keys whose values are listed, and the distributions of those that are drawn."""
    drawn = {}
    for key, values in axes.items():
        try:
            if calls := [match for value in values if (match := CALL.fullmatch(value))]:
                if len(values) > 1:
                    raise ValueError("a distribution stands alone; leave out the other values")
                drawn[key] = _read(calls[0][1].lower(), calls[0][2])
        except ValueError as error:
            raise InputError(f"--vary {key}={','.join(values)}: {error}") from None
    if drawn and not samples:
        raise InputError(f"{min(drawn)} is drawn at random; say how often, as with --samples 100")
    if samples and not drawn:
        raise InputError(
            "--samples needs a key that is normal(MEAN,SD) or uniform(LOW,HIGH); "
            f"for seeds alone, give --vary seed=1:{samples}"
        )
    return {key: values for key, values in axes.items() if key not in drawn}, drawn


def draw(
    source: Source, listed: Axes, drawn: Mapping[str, Distribution], samples: int, noted: list[str]
) -> Iterator[dict[str, str]]:
    """Yields the values of each sample at each combination of the `listed` values, and adds to `noted`.

    A sample that the scenario refuses is drawn again, which truncates the distributions.
    """
    refused, count = list[str](), 0
    for fixed in combinations(listed):
        spec = _example(source, fixed, drawn)
        for sample in range(1, samples + 1):
            for attempt in range(_TRIES):
                values = fixed | {
                    key: f"{one.quantile(uniform('sample', spec.seed, key, sample, attempt)):.12g}"
                    for key, one in drawn.items()
                }
                try:
                    varied = changed(source, values).resolve()
                    break
                except InputError as error:
                    refused.append(str(error))
            else:
                cause = f"{_TRIES} draws in a row were refused; change the distribution, or list the values"
                raise InputError(f"nothing was run, because {cause}:\n{refused[-1]}")
            # With one seed for all, the intervals would hold for one pattern of losses alone.
            if is_random(varied) and "seed" not in listed:
                values["seed"] = str(int(uniform("seed of a sample", spec.seed, sample) * 2**31))
            count += 1
            yield values | {SAMPLE: str(sample), REDRAWS: str(attempt)}
    if refused:
        text = f"{len(refused):,} of {count + len(refused):,} draws were out of range and were drawn again"
        noted.insert(0, Note("redrawn", f"{text}, so the distribution is truncated. The first: {refused[0]}"))


def _example(source: Source, fixed: dict[str, str], drawn: Mapping[str, Distribution]) -> Spec:
    """Returns the scenario at one value of each distribution, once the key has accepted its unit."""
    typed = fixed | {key: one.example[0] for key, one in drawn.items()}
    try:
        spec = changed(source, typed).resolve()
    except InputError as error:
        raise refusal(typed, error) from None
    for key, one in drawn.items():
        with suppress(InputError):
            if dump_spec(changed(source, typed | {key: one.example[1]}).resolve()) == dump_spec(spec):
                continue
        text = "here this is relative to a rating or a nominal value; give the distribution in SI units"
        raise InputError(f"--vary {label_of({key: typed[key]})}: {text}")
    return spec


def _read(kind: str, arguments: str) -> Distribution:
    if kind not in _FORMS:
        raise ValueError(unknown("distribution", kind, _FORMS))
    if len(texts := [text.strip() for text in arguments.split(",")]) != 2:
        raise ValueError(f"write {_FORMS[kind]}, with a point for decimals")
    (first, unit), (second, other) = map(_in_si, texts)
    if unit != other and ((unit and other) or (second if unit else first)):
        raise ValueError("give both numbers the same kind of unit, or neither a unit")
    if kind == "normal" and second <= 0:
        raise ValueError("the standard deviation is not positive; give one above zero")
    if kind == "uniform" and first >= second:
        raise ValueError("LOW is not below HIGH; give the lower end first")
    of_first = bool(first) if kind == "normal" else abs(first) > abs(second)
    return Distribution(
        kind, first, second, (texts[0], repr(first)) if of_first else (texts[1], repr(second))
    )


def _in_si(text: str) -> tuple[float, str]:
    """Returns a typed number in SI units, and that unit."""
    for unit in _UNITS:
        with suppress(ValueError):
            return scalars.number(text, Quantity(unit, minimum=-inf)), unit
    cause = "has a unit that is not known here" if re.match(scalars.NUMBER, text) else "is not a number"
    raise ValueError(f"{text!r} {cause}; write one like 30kW, or a bare number in SI units")
