"""What the plant's meters show, as the rows of a run's tables."""

import math
from collections.abc import Mapping
from typing import Any, Protocol

from gridchorus_plant.ports import Port
from gridchorus_plant.recording import waveforms
from gridchorus_plant.solver.network import Network

METER_COLUMNS = ("f_hz", "v_v", "p_w", "q_var")
"""Every grid former has these columns, and one for its `island`."""


class Output(Protocol):
    """Where the plant's rows go."""

    def row(self, values: list[float]) -> None: ...

    def waveform(self, values: list[float]) -> None: ...

    def buses(self, values: list[float]) -> None: ...


class Readout:
    def __init__(self, network: Network, ports: Mapping[str, Port]) -> None:
        self._network, self._ports = network, ports
        self.formers = [name for _, name in network.formers]
        self._names = list(dict.fromkeys([*self.formers, *ports]))
        self._live = list(network.buses.values())
        """These buses are fed, and were when their voltages were last worked out."""
        self._unfed: list[dict[str, Any]] = []
        self._rows = {"buses": 0, "waveforms": 0}
        """The rows given to the output are counted, so that a file that has lost some is known as damaged."""

    def locate(self) -> None:
        """Finds where the values are, which changes when the network allocates its memory anew."""
        network = self._network
        meters = (
            (key, signal.variable) for key, one in network.formers.items() for signal in one.meters.values()
        )
        self._meter_places = network.places(meters).reshape(-1, len(METER_COLUMNS))
        self._recorded = {
            f"{part.device.heading(key[1])}.{column}": network.place(key, signal.variable)
            for key, part in network.parts.items()
            for column, signal in part.device.columns().items()
        }

    def follow_wiring(self, time: float) -> None:
        """Reads the meters and finds the islands again, after anything has switched."""
        network = self._network
        self.meters: list[list[float]] = network.memory[self._meter_places].tolist()
        """Each grid former has its ω, V, P and Q here."""
        self.islands = {
            name: (network.island[network.buses[one.bus_name]] + 1) * one.in_service
            for (_, name), one in network.formers.items()
        }
        """The island of each grid former is numbered from 1, and is 0 while the device is off the grid."""
        self._status = [(self.islands.get(name), self._ports.get(name)) for name in self._names]
        islands = set(self.islands.values())
        self._fed = [bus for bus, island in enumerate(network.island) if island + 1 in islands]
        self._live = list(set(self._live).intersection(self._fed))
        self._note_unfed(time)

    def read(self) -> None:
        """Reads the meters, after the network has been integrated."""
        self._live = self._fed
        self.meters = self._network.memory[self._meter_places].tolist()

    def columns(self) -> list[str]:
        columns = ["time_s", *(f"{name}.{key}" for name in self.formers for key in METER_COLUMNS)]
        for name, (island, port) in zip(self._names, self._status, strict=True):
            keys = ["island"] * (island is not None) + (["alive", *port.records] if port else [])
            columns += (f"{name}.{key}" for key in keys)
        return [*columns, "bus_min_v", "bus_max_v", *self._recorded]

    def row(self, time: float) -> list[float]:
        row = [time]
        for omega, v, p, q in self.meters:
            row += omega / math.tau, v, p, q
        for island, port in self._status:
            if island is not None:
                row.append(island)
            if port:
                row.append(1 if port.alive else 0)
                row += port.records.values()
        volts = self._network.bus_voltages()
        if len(self._live) < len(volts):
            volts = [volts[bus] for bus in self._live] or [math.nan]
        row += min(volts), max(volts)
        return row + list(self.recorded().values()) if self._recorded else row

    def recorded(self) -> dict[str, float]:
        """Returns the values of the devices' own columns."""
        values = self._network.memory[list(self._recorded.values())].tolist()
        return dict(zip(self._recorded, values, strict=True))

    def record_buses(self, output: Output, time: float) -> None:
        output.buses([time, *self._network.bus_voltages()])
        self._rows["buses"] += 1

    def record_waveform(self, output: Output, time: float) -> None:
        output.waveform(waveforms.sample(self._network, time))
        self._rows["waveforms"] += 1

    def summary(self) -> dict[str, Any]:
        peaks = {}
        for key in self._network.formers:
            record = self._network.record(key)
            own = {name: float(record[name]) for name in record.dtype.names if name.startswith("peak_")}
            if own and math.isfinite(sum(own.values())):
                peaks[key[1]] = own
        return {"rows": dict(self._rows), "unfed": [dict(span) for span in self._unfed], "peaks": peaks}

    def _note_unfed(self, time: float) -> None:
        """Keeps the spans of time in which loads that are on have no grid former on their island."""
        fed, buses = set(self._fed), self._network.buses
        loads = [
            name
            for (section, name), part in self._network.parts.items()
            if section == "loads" and part.device.in_service and buses[part.device.bus_name] not in fed
        ]
        span = {"from_s": time, "to_s": None, "loads": loads, "some_fed": bool(fed)}
        if self._unfed and (last := self._unfed[-1])["to_s"] is None:
            if last | {"from_s": time} == span:
                return
            last["to_s"] = time
            if last["from_s"] == time:
                self._unfed.pop()
        if loads:
            self._unfed.append(span)
