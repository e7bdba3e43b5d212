"""What the plant's meters show, as the rows of a run's tables."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from gridchorus_plant.recording import waveforms
from gridchorus_plant.solver.network import Network
from gridchorus_plant.station import Station
from gridchorus_wire.messages import CigState

_METERS = ("true_omega", "v", "p", "q")


class Output(Protocol):
    """Where the plant's rows go."""

    def row(self, values: list[float]) -> None: ...

    def waveform(self, values: list[float]) -> None: ...

    def buses(self, values: list[float]) -> None: ...


class Readout:
    def __init__(self, network: Network, stations: Mapping[str, Station]) -> None:
        self._network, self._stations = network, stations
        self._live = list(network.buses.values())
        """The buses that are fed, and were when their voltages were last worked out."""
        self._unfed: list[dict[str, Any]] = []
        self._rows = {"buses": 0, "waveforms": 0}
        """Given to the output so far, so that a file that has lost some is known for damaged."""

    def follow_wiring(self, time: float) -> None:
        """After anything has switched."""
        network, stations = self._network, self._stations.values()
        self._meter_places = network.places("cigs", *_METERS)
        self.meters: list[list[float]] = network.memory.take(self._meter_places).tolist()
        """ω, V, P and Q of each CIG."""
        self._islands = [(network.island[network.buses[s.bus]] + 1) * s.connected for s in stations]
        islands = set(self._islands)
        self._fed = [bus for bus, island in enumerate(network.island) if island + 1 in islands]
        self._live = list(set(self._live).intersection(self._fed))
        self._recorded = {
            f"{key[1]}.{column}": network.place(key, name)
            for key, part in network.parts.items()
            if part.layout.dynamics
            for column, name in part.layout.dynamics.recorded.items()
        }
        self._note_unfed(time)

    def read(self) -> None:
        """After the network has been integrated."""
        self._live = self._fed
        self.meters = self._network.memory.take(self._meter_places).tolist()

    def columns(self) -> list[str]:
        names = self._stations
        return [
            "time_s",
            *(f"{name}.{key}" for name in names for key in ("f_hz", "v_v", "p_w", "q_var")),
            *(f"{name}.{key}" for name in names for key in ("island", "alive", *names[name].records)),
            "bus_min_v",
            "bus_max_v",
            *self._recorded,
        ]

    def row(self, time: float) -> list[float]:
        row = [time]
        for omega, v, p, q in self.meters:
            row += omega / math.tau, v, p, q
        for station, island in zip(self._stations.values(), self._islands, strict=True):
            row += island, int(station.alive), *station.records.values()
        volts = self._network.bus_voltages()
        if len(self._live) < len(volts):
            volts = [volts[bus] for bus in self._live] or [math.nan]
        row += min(volts), max(volts)
        return row + list(self.recorded().values()) if self._recorded else row

    def recorded(self) -> dict[str, float]:
        """What devices add to the trace, by column."""
        values = self._network.memory[list(self._recorded.values())].tolist()
        return dict(zip(self._recorded, values, strict=True))

    def record_buses(self, output: Output, time: float) -> None:
        output.buses([time, *self._network.bus_voltages()])
        self._rows["buses"] += 1

    def record_waveform(self, output: Output, time: float) -> None:
        output.waveform(waveforms.sample(self._network, time))
        self._rows["waveforms"] += 1

    def cig_states(self, answering: Callable[[Station], bool]) -> dict[str, CigState]:
        found = zip(self._stations.values(), self.meters, self._islands, strict=True)
        return {
            station.name: CigState(omega / math.tau, v, p, q, island, station.alive, answering(station))
            for station, (omega, v, p, q), island in found
        }

    def summary(self) -> dict[str, Any]:
        peaks = self._network.memory[self._network.places("cigs", "peak_v", "peak_loading")].tolist()
        return {
            "rows": dict(self._rows),
            "unfed": [dict(span) for span in self._unfed],
            "peaks": {
                name: {"peak_v": v, "peak_loading": loading}
                for name, (v, loading) in zip(self._stations, peaks, strict=True)
                if math.isfinite(v + loading)
            },
        }

    def _note_unfed(self, time: float) -> None:
        """Keeps the spans of time in which loads that are on have no CIG on their island."""
        fed, buses = set(self._fed), self._network.buses
        loads = [
            name
            for (section, name), part in self._network.parts.items()
            if section == "loads"
            and part.device.in_service
            and buses[part.device.terminals["bus"]] not in fed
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
