"""Decides who may read and write which topics, and writes those rules as Mosquitto's files."""

import base64
import hashlib
import secrets
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from gridchorus_wire.topics import FROM_AGENT, TO_AGENT, Topics, escape

_ITERATIONS = 101
"""This is Mosquitto's default. The passwords are random, so stretching them would add nothing."""
PLUGINS = ("mosquitto_password_file", "mosquitto_acl_file")
"""From Mosquitto 3.0 on, only these read the files `passwords` and `acl`."""


@dataclass(frozen=True)
class Account:
    read: tuple[str, ...]
    write: tuple[str, ...]
    password: str = field(default_factory=lambda: secrets.token_urlsafe(24), repr=False)


Accounts = dict[str, Account]
"""Maps each user name to its account."""


def agent_user(name: str) -> str:
    return f"agent-{escape(name)}"


def make_accounts(run: str, names: Sequence[str]) -> Accounts:
    """Returns accounts with new passwords for `plant`, `links`, `dashboard` and each named agent."""
    topics = Topics(run)
    any_agent = topics.any_agent
    accounts = {
        "plant": Account(
            read=(any_agent("reply"), any_agent("hello"), topics.traffic, topics.links_hello, topics.command),
            write=(
                any_agent("sample"),
                any_agent("order"),
                topics.round,
                topics.links_order,
                topics.snapshot,
            ),
        ),
        "links": Account(
            read=(any_agent("outbox"), topics.round, topics.links_order),
            write=(any_agent("inbox"), topics.traffic, topics.links_hello),
        ),
        "dashboard": Account(read=(topics.snapshot, topics.traffic), write=(topics.command,)),
    }
    for name in names:
        accounts[agent_user(name)] = Account(
            read=tuple(topics.agent(name, kind) for kind in TO_AGENT),
            write=tuple(topics.agent(name, kind) for kind in FROM_AGENT),
        )
    return accounts


def acl_file(accounts: Accounts) -> str:
    lines = []
    for user, account in accounts.items():
        lines.append(f"user {user}")
        lines += [f"topic read {topic}" for topic in account.read]
        lines += [f"topic write {topic}" for topic in account.write]
        lines.append("")
    return "\n".join(lines)


def password_file(accounts: Accounts) -> str:
    lines = []
    for user, account in accounts.items():
        salt = secrets.token_bytes(12)
        digest = hashlib.pbkdf2_hmac("sha512", account.password.encode(), salt, _ITERATIONS)
        lines.append(
            f"{user}:$7${_ITERATIONS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}\n"
        )
    return "".join(lines)


def mosquitto_conf(host: str, port: int, extra: Iterable[str] = (), plugins: Sequence[str] = ()) -> str:
    """Returns the settings of a Mosquitto whose working folder holds `acl` and `passwords`."""
    rules = ["password_file passwords", "acl_file acl"]
    if plugins:
        rules = [
            f"global_plugin {file}\nplugin_opt_{rule}" for file, rule in zip(plugins, rules, strict=True)
        ]
    lines = [
        f"listener {port} {host}",
        "allow_anonymous false",
        *rules,
        "persistence false",
        "# Nagle's algorithm would cost about 44 ms a hop.",
        "set_tcp_nodelay true",
        "# Messages beyond this are dropped silently, and some releases mishandle 0.",
        "max_queued_messages 1000000",
        "max_packet_size 16777216",
        "log_dest stderr",
        "log_type error",
        "log_timestamp false",
        *extra,
    ]
    return "\n".join(lines) + "\n"
