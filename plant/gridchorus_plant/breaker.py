"""The breaker of a line or a machine, which opens at once and closes only when its relay permits."""

from typing import Any

from gridchorus_plant.devices.base import Device
from gridchorus_plant.solver.network import Network
from gridchorus_plant.state import Key
from gridchorus_wire.units import SLACK


class Breaker:
    """Holds the true position of the contacts. The `State` has the position that was last ordered."""

    def __init__(self, key: Key, device: Device) -> None:
        assert device.relay
        self.key, self._sync = key, device.relay
        self.subject = {device.noun: key[1]}
        """This names the device in an event or an entry of the log."""
        self.closed, self.closing = device.in_service, False
        self._waiting_since: float | None = None

    def device(self, ordered: Device) -> Device:
        """Takes up the latest order, and returns the device as it is."""
        self.closed &= ordered.in_service
        self.closing = ordered.in_service and not self.closed
        if not self.closing:
            self._waiting_since = None
        return ordered.positioned(self.closed, self.closing)

    def overdue(self, time: float) -> bool:
        """Says whether a close has waited for as long as it may."""
        since, wait = self._waiting_since, self._sync.wait
        return since is not None and wait is not None and time - since >= wait * (1 - SLACK)

    def check(self, network: Network, time: float) -> dict[str, Any] | None:
        """Closes if the relay permits. Returns an entry for the log, if there is anything new to say."""
        record, entry = network.record(self.key), {"at": time, **self.subject}
        if record["permitted"]:
            self.closed = True
            return entry | {"do": "synchronised", "angle_deg": round(float(record["angle_deg"]), 2)}
        if first := self._waiting_since is None:
            self._waiting_since = time
        if self.overdue(time):
            return entry | {"do": "close_refused", "reason": self._sync.obstacle(record)}
        return entry | {"do": "close_waiting", "reason": self._sync.obstacle(record)} if first else None
