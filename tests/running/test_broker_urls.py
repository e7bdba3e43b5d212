"""Broker URLs, by parsing alone: nothing here connects to anything."""

import random
import string
from urllib.parse import quote

import pytest

from gridchorus import InputError
from gridchorus._running.brokers import parse_url


@pytest.mark.parametrize(
    "login",
    [
        "me:#hunter2",
        "me:1234#hunter2",
        "me:?hunter2",
        "me:1234?hunter2",
        "me:12/hunter2",
        "me:x@hunter2#",
        "me#:hunter2",
        "me:hunter2\t!",
        "me:hunter2%ff",
    ],
)
def test_a_login_that_would_be_misread_is_refused_and_not_shown(login):
    with pytest.raises(InputError, match="# as %23") as refusal:
        parse_url(f"mqtt://{login}@broker.invalid:1884")
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("rest", [":0", "?tls=true", "#", "/topic", ":70000"])
def test_no_part_of_a_url_is_ignored(rest):
    with pytest.raises(InputError):
        parse_url(f"mqtt://broker.invalid{rest}")


def test_any_password_is_read_whole_or_refused_and_an_escaped_one_is_read():
    def parts(password):
        access = parse_url(f"mqtts://me:{password}@broker.invalid/")
        return access.host, access.port, access.username, access.password

    draw = random.Random(0)
    for _ in range(2000):
        password = "".join(draw.choices("#/?@:[]\\ 12aü" * 4 + string.punctuation, k=draw.randint(1, 6)))
        right = "broker.invalid", 8883, "me", password
        assert parts(quote(password, safe="")) == right
        if "%" not in password:
            try:
                assert parts(password) == right
            except InputError:
                assert set(password) & set("#/?[]")
