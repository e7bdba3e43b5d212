"""What to tell the user of the time that messages take from the plant to everybody and back.

A round crosses the broker four times, so it takes about two such round trips.
"""

from gridchorus_wire.participant import Access

_SLOW = 0.02
"""A round trip of this many seconds is slow. Nagle's algorithm costs about twice this."""


def round_trip_note(seconds: float, broker: Access, period: float, window: float | None) -> str | None:
    """Returns a warning if the round trip is too slow. `window` is given on the wall clock only."""
    found = f"a round trip through the broker takes {1000 * seconds:.0f} ms"
    remedy = "close other programs or run fewer agents"
    if not broker.no_delay:
        remedy = "use a nearer broker or make it send at once (for Mosquitto: set_tcp_nodelay true)"
    if window is None:
        if broker.no_delay or seconds < _SLOW:
            return None
        return f"{found}, and a tick takes about two; the trace is not affected; for speed, {remedy}"
    allowed = min(window, period / 2)
    if seconds <= allowed:
        return None
    return (
        f"{found}, where the period and window allow {1000 * allowed:g} ms, so deadlines will be missed; "
        f"{remedy}, lengthen the period and window, or use --clock virtual"
    )
