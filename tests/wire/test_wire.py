"""The message reader refuses what it cannot use, and does nothing worse."""

import contextlib
import math

import msgpack
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridchorus_plant.events import EVENT_TYPES
from gridchorus_wire import messages as m
from gridchorus_wire.events import event_from_data

KINDS = m.Envelope.__subclasses__()
GOOD = {
    m.Reply: {"run": "r", "tick": 3, "setpoints": {"omega": 314.0, "p": 1}, "records": {"x": 1.0}},
    m.Outbox: {"run": "r", "tick": 3, "all": {"x": 1.0}, "each": {"b": {"y": 2.0}}},
    m.Hello: {"run": "r", "tick": -1, "instance": "i", "waiting": ["a"]},
    m.Command: {"run": "r", "tick": 0, "event": {"do": "heal"}},
}
scalars = (
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=5)
    | st.binary()
)
anything = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3),
)
fuzz = settings(derandomize=True, deadline=2000, max_examples=300)


def refuses_or_reads(kind, payload):
    with contextlib.suppress(m.WireError):
        message = m.decode(kind, payload, "r")
        assert (type(message), message.run, type(message.tick)) == (kind, "r", int)
        if kind is m.Reply:
            assert math.isfinite(message.setpoints.omega)


@fuzz
@given(st.sampled_from(KINDS), st.binary(max_size=60))
def test_any_bytes(kind, payload):
    refuses_or_reads(kind, payload)


@fuzz
@given(st.sampled_from(list(GOOD)), st.integers(0), st.binary(max_size=5), st.integers(0, 4))
def test_a_good_message_damaged(kind, place, patch, cut):
    payload = msgpack.packb(GOOD[kind])
    place %= len(payload)
    refuses_or_reads(kind, payload[:place] + patch + payload[place + cut :])


@fuzz
@given(st.sampled_from(list(GOOD)), st.data(), anything)
@pytest.mark.slow
def test_any_value_in_any_field(kind, data, value):
    refuses_or_reads(kind, msgpack.packb(GOOD[kind] | {data.draw(st.sampled_from(list(GOOD[kind]))): value}))


@fuzz
@given(
    st.sampled_from(list(EVENT_TYPES)),
    st.dictionaries(st.sampled_from(["link", "cig", "groups", "burst", "r"]), anything),
)
def test_any_event(do, keys):
    with contextlib.suppress(ValueError):
        assert event_from_data({"at": 0, "do": do, **keys}).do == do


@pytest.mark.parametrize(
    "value",
    [b"\x91" * 60000 + b"\x01", b"\xdd\xff\xff\xff\xff", b"\xdf\x7f\xff\xff\xff", b"\xdb\xff\xff\xff\xff"],
    ids=range(4),
)
@pytest.mark.parametrize(("kind", "key"), [(m.Hello, "waiting"), (m.Outbox, "other"), (m.Command, "event")])
def test_deep_nesting_and_false_lengths(kind, key, value):
    with pytest.raises(m.WireError):
        m.decode(kind, b"\x83" + msgpack.packb({"run": "r", "tick": 0})[1:] + msgpack.packb(key) + value, "r")


@pytest.mark.parametrize("kind", GOOD)
def test_unknown_keys_are_passed_over_so_that_later_releases_can_add_some(kind):
    assert m.decode(kind, msgpack.packb(GOOD[kind] | {"new": [1]}), "r").tick == GOOD[kind]["tick"]


def test_a_measurement_can_be_the_key_of_a_cache():
    a, b, c = (m.Measurement(0, 0, 314, 400, p, 0, False, m.Setpoints(omega=314)) for p in (1, 1, 2))
    assert len({a, b, c}) == 2
