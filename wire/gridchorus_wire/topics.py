"""Topic names. The topic, which the broker guards, says who sent a message and of what kind it is."""

from urllib.parse import quote


def escape(name: str) -> str:
    """Returns a name as one topic level or user name, in which no wildcard, separator or space survives."""
    return quote(name, safe="")


class Topics:
    def __init__(self, run: str) -> None:
        self._root = f"gridchorus/{escape(run)}"
        self.everything = f"{self._root}/#"
        self.round = f"{self._root}/links/round"
        self.links_order = f"{self._root}/links/order"
        self.traffic = f"{self._root}/links/traffic"
        self.links_hello = f"{self._root}/links/hello"
        self.snapshot = f"{self._root}/plant/snapshot"
        self.command = f"{self._root}/plant/command"

    def agent(self, name: str, kind: str) -> str:
        """Returns an agent's topic, where `kind` is one of `TO_AGENT` or `FROM_AGENT`."""
        return f"{self._root}/agents/{escape(name)}/{kind}"

    def any_agent(self, kind: str) -> str:
        return f"{self._root}/agents/+/{kind}"


TO_AGENT = ("sample", "inbox", "order")
FROM_AGENT = ("outbox", "reply", "hello")
