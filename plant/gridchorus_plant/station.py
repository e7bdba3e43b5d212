"""One CIG, as far as the plant keeps track of it between ticks."""

import cmath
import math

from gridchorus_plant.config import Unit
from gridchorus_plant.controls import control_for, unloaded
from gridchorus_plant.devices.base import Nominal
from gridchorus_plant.devices.firmware import Synchroniser
from gridchorus_plant.devices.inverter import Converter
from gridchorus_plant.solver.network import Network
from gridchorus_wire.agent_clock import AgentClock
from gridchorus_wire.messages import Setpoints


class Station:
    def __init__(self, name: str, unit: Unit, grid: Nominal) -> None:
        self.name, self.key, self.bus = name, ("cigs", name), unit.inverter.bus
        self._unit, self._control = unit, control_for(unit.primary, unit.inverter.primary)
        self.clock = unit.inverter.clock or AgentClock()
        self.has_battery = unit.inverter.battery is not None
        self.held = Setpoints(omega=grid.omega)
        self.records = dict.fromkeys(unit.records, math.nan)
        self.connected = unit.inverter.connected
        self.synchroniser: Synchroniser | None = None
        self.alive = True
        self.life = 0
        """Counts the starts of its agent."""
        self.epoch = 0
        """Counts the times that its law had to begin afresh."""

    @property
    def takes_part(self) -> bool:
        return self.alive and self.connected

    def device(self) -> Converter:
        return Converter(inverter=self._unit.inverter, control=self._control, closed=self.connected)

    def switch_agent(self, alive: bool) -> None:
        self.alive = alive
        self.life += alive
        self._forget_law()

    def switch(self, on: bool, network: Network, period: float) -> None:
        """Begins to synchronise, or opens the connector and de-energises the inverter."""
        if on:
            self.synchroniser = Synchroniser(network.grid, period)
        else:
            self.connected, self.synchroniser, self.held = False, None, Setpoints(omega=network.grid.omega)
            self._forget_law()
            network.reset(self.key)

    def synchronise(self, network: Network) -> bool:
        """One tick of it. On closing, hands the present voltage to the primary control and returns True."""
        assert self.synchroniser
        own, bus = network.record(self.key), network.nodes[network.buses[self.bus]]
        across = complex(bus) * cmath.exp(-1j * own["angle"])
        omega, v, close = self.synchroniser.steer(across, float(own["v"]), self.held.omega, self.held.v)
        self.held = Setpoints(omega=omega, v=v)
        if close:
            self.connected, self.synchroniser = True, None
            for name, value in self._control.initial(
                unloaded(network.grid, self._unit.inverter.rating, omega, v)
            ).items():
                own["control"][name] = value
        return close

    def _forget_law(self) -> None:
        self.epoch += 1
        self.records = dict.fromkeys(self.records, math.nan)
