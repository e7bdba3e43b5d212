"""A CIG's connector, which opens at once and closes only once the inverter is synchronised."""

import cmath

from gridchorus_plant.config import Unit
from gridchorus_plant.controls import control_for, unloaded
from gridchorus_plant.devices.firmware import Synchroniser
from gridchorus_plant.devices.inverter import Converter
from gridchorus_plant.ports import Port
from gridchorus_plant.solver.network import Network
from gridchorus_wire.messages import Setpoints


class Switchgear:
    def __init__(self, name: str, unit: Unit) -> None:
        self.key, self._inverter = ("cigs", name), unit.inverter
        self._control = control_for(unit.primary, unit.inverter.primary)
        self.closed = unit.inverter.connected
        self.synchroniser: Synchroniser | None = None

    def device(self) -> Converter:
        return Converter(inverter=self._inverter, control=self._control, closed=self.closed)

    def follow(self, on: bool, network: Network, port: Port, period: float) -> None:
        """Begins to synchronise, or opens the connector and de-energises the inverter, if `on` is new."""
        if on == (self.closed or bool(self.synchroniser)):
            return
        if on:
            self.synchroniser = Synchroniser(network.grid, period)
        else:
            self.closed, self.synchroniser, port.on_grid = False, None, False
            port.release()
            port.start_afresh()
            network.reset(self.key)

    def synchronise(self, network: Network, port: Port) -> bool:
        """Steers the inverter for one tick. On closing, starts its primary control and returns True."""
        assert self.synchroniser
        own, bus = network.record(self.key), network.nodes[network.buses[self._inverter.bus]]
        across = complex(bus) * cmath.exp(-1j * own["angle"])
        omega, v, close = self.synchroniser.steer(across, float(own["v"]), port.held.omega, port.held.v)
        port.held = Setpoints(omega=omega, v=v)
        if close:
            self.closed, self.synchroniser = True, None
            cig = unloaded(network.grid, self._inverter.rating, omega, v)
            for name, value in self._control.initial(cig).items():
                own["control"][name] = value
        return close
