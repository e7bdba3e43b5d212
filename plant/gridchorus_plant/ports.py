"""The plant's side of the agents: who takes part, what each measures, and what its device holds."""

import math
from collections.abc import Mapping
from itertools import pairwise
from operator import attrgetter

import msgspec
from msgspec.structs import astuple

from gridchorus_plant.config import AgentInterface
from gridchorus_plant.devices.base import Command
from gridchorus_plant.solver.network import Network
from gridchorus_wire.agent_clock import AgentClock
from gridchorus_wire.draws import standard_normal
from gridchorus_wire.lies import Falsifier, Lie
from gridchorus_wire.messages import SETPOINTS, Commands, Measurement, Setpoints, Values
from gridchorus_wire.participant import Failure

_USUAL = ("omega", "v", "p", "q", "limited")


class Port:
    """Connects one agent with its device, if it has one."""

    def __init__(self, name: str, interface: AgentInterface, network: Network, falsifier: Falsifier) -> None:
        self.name, self.device, self.clock = name, interface.device, interface.clock or AgentClock()
        device = network.parts[self.device].device if self.device else None
        self.readings = dict(device.readings()) if device else {}
        self.commands = dict(device.commands(network.grid)) if device else {}
        self._usual = tuple(self.readings) == _USUAL
        self.span = slice(0)
        """The values of its readings have this place among those of all ports."""
        self._falsifier = falsifier
        self.noise = {reading: size for reading, size in interface.noise.items() if size}
        idle = {key: command.initial for key, command in self.commands.items()}
        self.takes_setpoints = tuple(idle) == SETPOINTS
        self._idle = Setpoints(**idle) if self.takes_setpoints else Setpoints(omega=network.grid.omega), idle
        self.held: Setpoints = self._idle[0]
        self.held_commands: Values = idle
        """A device that takes no Setpoints holds these."""
        self.changed = False
        """This is true if `held_commands` has changed since the plant last looked."""
        self._replies: list[Values] = [{}]
        """These are the last reply whose orders the plant has taken, and the replies since."""
        self.asked: Values = {}
        """These are the latest commands that the agent itself gave, whatever has overridden them."""
        self.records = dict.fromkeys(interface.records, math.nan)
        self.alive, self.paused = True, False
        self.on_grid = not (device and device.forms_grid) or device.in_service
        self.life = 0
        """This counts the starts of the agent."""
        self.epoch = 0
        """This counts the times that the agent's controller had to begin afresh."""

    @property
    def takes_part(self) -> bool:
        return self.alive and self.on_grid and not self.paused

    def hold(self, commands: Commands, records: Mapping[str, float]) -> None:
        """Takes an agent's reply. A command that it leaves out holds. Raises Failure for one out of range."""
        if isinstance(commands, Setpoints):
            self.held = commands
        else:
            self._hold_commands(commands)
            self._replies.append(commands)
            self.asked = self.asked | commands
        for key in self.records:
            self.records[key] = records.get(key, math.nan)

    def override(self, commands: Commands) -> None:
        """Takes these commands as if the agent had given them in the reply that it has just given."""
        if isinstance(commands, Setpoints):
            self.held = commands
        else:
            self._hold_commands(commands)
            self._replies[-1] = self._replies[-1] | commands

    def take_orders(self) -> list[str]:
        """Returns the switching events, by their `do`, that the agent has asked for since the last call."""
        replies, self._replies = self._replies, self._replies[-1:]
        return [
            switch[int(value)]
            for before, reply in pairwise(replies)
            for name, value in reply.items()
            # Repeating a command is no new order, or no event could ever switch a device that has an agent.
            if (switch := self.commands[name].switch) and value != before.get(name)
        ]

    def mistake(self, commands: Values) -> str | None:
        """Describes a command that is out of its range."""
        for name, value in commands.items():
            if wanted := self.commands[name].mistake(value):
                return f"the command {name} = {value!r}, which must be {wanted}"
        return None

    def _hold_commands(self, commands: Values) -> None:
        if mistake := self.mistake(commands):
            raise Failure(f"agent {self.name} gave {mistake}")
        held = self.held_commands | commands
        self.changed |= held != self.held_commands
        self.held_commands = held

    def release(self) -> None:
        """Puts the device's commands back to those that it has before any reply."""
        (self.held, self.held_commands), self.asked = self._idle, {}

    def follow_device(self, network: Network, synchronised: bool) -> None:
        """Takes up what has become of the device. If `synchronised`, it joins the grid through a relay."""
        if not self.device:
            return
        device = network.parts[self.device].device
        if not device.forms_grid:
            self._follow_settings(device.commands(network.grid))
            return
        if self.on_grid and not device.in_service:  # it drops its commands, and returns with no memory
            self.release()
            self.start_afresh()
        elif device.in_service and not self.on_grid and synchronised:
            record = network.record(self.device)
            there = {name: float(record[device.meters[name].variable]) for name in ("omega", "v")}
            self.held = msgspec.structs.replace(self.held, **there)
        self.on_grid = device.in_service

    def _follow_settings(self, commands: Mapping[str, Command]) -> None:
        """A value that an event or a profile sets takes the place of the agent's, until it sets its own."""
        for name, command in commands.items():
            if command != self.commands[name] and not command.switch:
                self.commands[name] = command
                self.held_commands = self.held_commands | {name: command.initial}

    def start_afresh(self) -> None:
        self.epoch += 1
        self.records = dict.fromkeys(self.records, math.nan)

    def measurement(self, tick: int, time: float, values: list[float]) -> Measurement:
        """Names its own of the values that all ports read. What the device does not measure is NaN."""
        if self._usual:  # the commonest case, and the tick's path
            omega, v, p, q, limited = values[self.span]
            return Measurement(tick, time, omega, v, p, q, limited > 0, self.held)
        rest = dict(zip(self.readings, values[self.span], strict=True))
        omega, v, p, q = (rest.pop(name, math.nan) for name in _USUAL[:4])
        limited, charge = rest.pop("limited", 0), rest.pop("charge", None)
        return Measurement(tick, time, omega, v, p, q, limited > 0, self.held, charge, rest)

    def sensed(self, true: Measurement, lies: tuple[Lie, ...], seed: int) -> Measurement:
        """Returns the measurement as the agent gets it: with its noise, and then with any lie."""
        own = self.readings.keys() - true.readings.keys() - {"limited"}
        values: Values = {name: getattr(true, name) for name in own} | true.readings
        for reading, size in self.noise.items():
            values[reading] += size * standard_normal("sensor noise", seed, self.name, reading, true.tick)
        told = self._falsifier.falsify(values, [lie for lie in lies if lie.sensor == self.name], true.tick)
        return msgspec.structs.replace(true, **{name: told.pop(name) for name in own}, readings=told)


class Ports(dict[str, Port]):
    """Moves the readings and commands of all agents out of and into the network's memory at once."""

    def locate(self, network: Network) -> None:
        """Finds where the values are, which changes when the network allocates its memory anew."""
        start = 0
        for port in self.values():
            port.span = slice(start, start := start + len(port.readings))
        ports = [(port.device, port) for port in self.values() if port.device]
        self._readings, self._commands = (
            network.places((key, signal.variable) for key, port in ports for signal in of(port).values())
            for of in (attrgetter("readings"), attrgetter("commands"))
        )

    def measure(self, network: Network, tick: int, time: float) -> dict[str, Measurement]:
        """Returns what each agent's sensors truly read."""
        values, found = network.memory[self._readings].tolist(), {}
        for name, port in self.items():
            found[name] = port.measurement(tick, time, values)
        return found

    def write_commands(self, network: Network) -> None:
        held: list[float] = []
        for port in self.values():
            held += astuple(port.held) if port.takes_setpoints else port.held_commands.values()
        network.memory[self._commands] = held
