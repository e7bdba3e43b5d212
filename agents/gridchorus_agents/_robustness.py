"""Finds out whether a graph is robust enough for W-MSR, as LeBlanc et al. (2013) define that."""

from collections.abc import Collection, Iterator, Mapping

_LARGEST = 12
"""The test takes 3^n steps for n agents, so it is made for no more agents than this."""


def robustness_caution(hears: Mapping[str, Collection[str]], f: int) -> Iterator[str]:
    """Yields a caution unless the graph is (f + 1, f + 1)-robust, which f liars call for."""
    count, fewest = len(hears), min(hears, key=lambda name: len(hears[name]))
    degree, needed = len(hears[fewest]), f"f: {f} needs a ({f + 1}, {f + 1})-robust graph"
    remedy = f"link each to at least {count // 2 + f} others" if count > 2 * f else "lower f"
    if count == 1 or degree >= count // 2 + f:  # which is enough on any graph
        return
    if degree < 2 * f:
        yield f"{needed}, and {fewest} hears fewer than {2 * f} others; {remedy}"
    elif sets := _closed_sets(hears, f + 1, _candidates(hears)):
        a, b = (", ".join(names) for names in sets)
        yield f"{needed}, and here ({a}) and ({b}) may never agree, and so not share P; {remedy}"
    elif count > _LARGEST:
        yield f"{needed}, which cannot be tested on more than {_LARGEST} agents; to be sure, {remedy}"


def _candidates(hears: Mapping[str, Collection[str]]) -> list[int]:
    """Returns sets of agents as bit masks: all sets of a small graph, or else the two ends of the list."""
    everyone = 2 ** len(hears) - 1
    if len(hears) <= _LARGEST:
        return list(range(1, everyone))
    return [mask for n in (2, 3, len(hears) // 2) for mask in (2**n - 1, everyone - (2**n - 1))]


def _closed_sets(hears: Mapping[str, Collection[str]], r: int, masks: list[int]) -> list[list[str]]:
    """Returns two disjoint sets that show the graph not to be (r, r)-robust, or else nothing."""
    bits = {name: 1 << n for n, name in enumerate(hears)}
    senders = {bits[name]: sum(bits[other] for other in others) for name, others in hears.items()}
    weak: list[tuple[int, int]] = []
    for mask in masks:
        reached = sum((heard & ~mask).bit_count() >= r for bit, heard in senders.items() if bit & mask)
        if reached < min(r, mask.bit_count()):
            for other, also in weak:
                if not mask & other and reached + also < r:
                    return [[name for name in hears if bits[name] & one] for one in (other, mask)]
            weak.append((mask, reached))
    return []
