"""Lists what a scenario does not represent, and how much power that is."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from gridchorus._importing.cells import Row

_WIDTH = 108
_SHOWN = 3


@dataclass
class Power:
    """These sums are in VA at nominal voltage. An element counts by the sign of its P, or else of its Q."""

    drawn: complex = 0j
    delivered: complex = 0j
    unknown: int = 0
    """This many elements are not in the sums."""

    def add(self, powers: Iterable[complex] | None) -> None:
        self.unknown += powers is None
        for power in powers or ():
            if (power.real or power.imag) > 0:
                self.drawn += power
            else:
                self.delivered -= power

    def __str__(self) -> str:
        sums = {"drawn": self.drawn, "delivered": self.delivered}
        parts = [f"{in_kilo(power)} {verb}" for verb, power in sums.items() if power]
        return "; ".join(parts + ([f"{self.unknown} of unknown power"] if self.unknown else []))


@dataclass
class Omissions:
    elements: dict[str, list[str]] = field(default_factory=dict)
    """The elements are grouped by what is not represented of them."""
    powers: dict[str, Power] = field(default_factory=dict)
    total: Power = field(default_factory=Power)

    def add(self, what: str, element: Row | str, drawn: Sequence[complex] | None = ()) -> None:
        """Lists an element under `what`. `drawn` is the power that goes missing, or None if unknown."""
        listed = self.elements.setdefault(what, [])
        if listed[-1:] != [str(element)]:
            listed.append(str(element))
        self.powers.setdefault(what, Power()).add(drawn)
        self.total.add(drawn)

    def summary(self) -> str:
        """Returns the list for the terminal, with a few elements of each kind."""
        lines = ["Not represented (the file lists every element):"]
        for what, elements in self.elements.items():
            more = f" and {len(elements) - _SHOWN} more" if len(elements) > _SHOWN else ""
            lines.append(self._item(what, elements[:_SHOWN]) + more)
        return "\n".join([*lines, self._total()])

    def comment(self) -> str:
        lines = ["Not represented:"]
        for what, elements in self.elements.items():
            item = self._item(what, elements)
            lines += textwrap.wrap(item, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)
        return "".join(f"# {line}\n" for line in [*lines, *textwrap.wrap(self._total(), _WIDTH)])

    def _item(self, what: str, elements: Sequence[str]) -> str:
        power = str(self.powers[what])
        return printable(f"- {what}{power and f' ({power})'}: {', '.join(elements)}")

    def _total(self) -> str:
        return f"Left out in all: {str(self.total) or in_kilo(0)}."


def printable(text: str) -> str:
    return "".join(char if char.isprintable() else "?" for char in text)


def in_kilo(power: complex) -> str:
    p, q = (f"{x + 0:.3g}" if abs(x) < 100 else f"{x:,.0f}" for x in (power.real / 1e3, power.imag / 1e3))
    return f"{p} kW and {q} kvar"
