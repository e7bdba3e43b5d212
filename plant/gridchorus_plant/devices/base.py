"""What a device declares. Integration, operating point, initial state and linear model all follow from it.

A dq vector is one complex number. Devices import no numpy, so that checking a scenario stays quick.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, NamedTuple, Protocol, Self

from gridchorus_wire.mistakes import Findings
from gridchorus_wire.primary import Primary, PrimaryControl
from gridchorus_wire.units import DERIVED, Quantity

Hertz = Annotated[float, Quantity("Hz", positive=True)]


@dataclass(frozen=True, kw_only=True)
class Nominal:
    frequency: Hertz
    voltage: Annotated[float, Quantity("V", positive=True)]

    @property
    def omega(self) -> float:
        return math.tau * self.frequency


class Equation(NamedTuple):
    """mass · dx/dt = rate, for one complex state x. With no mass it is algebraic."""

    unit: str
    mass: float
    rate: Any


class Circuit(NamedTuple):
    """The linear, stiff part of a device, which is integrated implicitly."""

    equations: dict[str, Equation]
    """Each state has one equation, under its name."""
    currents: Sequence[Any]
    """The device draws these currents from its terminals, in their order."""


class Dynamics(NamedTuple):
    """The slow, nonlinear part of a device, which is compiled and integrated explicitly.

    Each function takes one record `u`. It has the states, inputs and terminal voltages of the circuit, the
    device's `parameters`, and the names below. The rate of a state `s` is `u.d_s`. A device with a state
    `angle` lives in a frame of its own, that far ahead of the common one.
    """

    states: Mapping[str, str]
    """Each real state is named here, with its unit."""
    variables: Sequence[str]
    """These are further real values: setpoints, and whatever the functions work out."""
    equations: Callable[[Any], None]
    """This function sets the rates and the circuit's inputs."""
    meter: Callable[[Any], None] | None = None
    """This function runs after every integration step."""
    limit: Callable[[Any], bool] | None = None
    """This function corrects an input once the circuit is solved, and says whether to solve it again."""
    control: PrimaryControl | None = None
    """`equations` runs this control when it calls `primary_control(u.control, u)`."""
    inputs: Sequence[str] = ()
    """The functions set these complex values, and the circuit may use them."""
    frozen: tuple[str, ...] = ()
    """These states outlast a trip, and an operating point takes them as given."""
    refine: Callable[[Any], bool] | None = None
    """This function is like `limit`, for an input that would otherwise lag the circuit by a stage.

    It runs only where the step can be very short, since such a lag may be unstable there.
    """


class Signal(NamedTuple):
    """A real value that a device shows or takes: its name in the device's `dynamics`, and its unit."""

    variable: str
    unit: str


class Command(NamedTuple):
    """A value that an agent sets and the device holds. It is `initial` until the agent's first reply."""

    variable: str
    unit: str
    initial: float
    minimum: float = -math.inf
    maximum: float = math.inf
    switch: tuple[str, str] | None = None
    """A command that is 0 or 1 amounts to the events with these `do`, whenever the agent changes it."""

    def mistake(self, value: float) -> str | None:
        """Says what the command must be, if it cannot have this value."""
        if self.switch:
            return None if value in (0, 1) else "0 or 1"
        within = self.minimum <= value <= self.maximum
        return None if within else f"between {self.minimum:g} and {self.maximum:g} {self.unit}".rstrip()


class TripStage(NamedTuple):
    """Trips a device once sign · (its variable `quantity` − level) has been positive for `delay` seconds."""

    reason: str
    quantity: str
    sign: int
    level: float
    delay: float


class Relay(Protocol):
    """The settings of a synchronism check."""

    @property
    def wait(self) -> float | None:
        """Returns the seconds after which a close that still waits is refused."""

    @property
    def dead_bus(self) -> bool:
        """Says whether the breaker may close while nothing feeds one of its sides."""

    def obstacle(self, u: Any) -> str:
        """Says what keeps the breaker open, given its device's record."""


SYNCHRONISM = TripStage("synchronism", "permitted", 1, 0.5, 0.0)
"""This stage has the kernel stop after the very step in which a relay permits a waiting close."""

METERS = {
    "omega": Signal("omega", "rad/s"),
    "v": Signal("v", "V"),
    "p": Signal("p", "W"),
    "q": Signal("q", "var"),
}
"""Most devices keep their frequency, voltage and powers under these names."""

SECTIONS: dict[str, type["Device"]] = {}
"""Each kind of device is registered here, by its key under `grid`."""


@dataclass(frozen=True, kw_only=True)
class Device:
    """Anything on the grid. A subclass is a dataclass of settings, and its `section` registers it."""

    section: ClassVar[str]
    """A scenario lists devices of this kind under this key of `grid`."""
    noun: ClassVar[str]
    """Messages call a device by this word, and events and agents name one by this key."""
    switch_off: ClassVar[str] = ""
    """A trip amounts to the event with this `do`."""
    forms_grid: ClassVar[bool] = False
    """An island is live while a device that forms the grid is in service on it.

    Such a device has one terminal, a circuit state `output_current` and the variables of `meters`. The trace
    gets its frequency, voltage, powers and island, and the summary its `peak_…` variables.
    """
    meters: ClassVar[Mapping[str, Signal]] = METERS
    """These hold a grid former's true `omega`, `v`, `p` and `q`, in that order."""

    own_name: ClassVar[bool] = True
    """If false, a device may share its name with another kind, and its columns begin with its noun."""

    has_agent: bool = field(default=False, metadata=DERIVED)
    """Only a device that has an agent is given commands."""
    watched: bool = field(default=False, metadata=DERIVED)
    """A measure or an expectation names a column of the device, which must change nothing that it does."""

    def __init_subclass__(cls) -> None:
        if "section" in vars(cls):
            SECTIONS[cls.section] = cls

    @property
    def glyph(self) -> str:
        """Returns an SVG path within ±10 of the origin, to hang below one bus or to sit between two."""
        return "M-7 -7h14v14h-14z"

    @property
    def metered(self) -> bool:
        """A device may leave out its meters and columns while this is false."""
        return self.has_agent or self.watched

    @property
    def in_service(self) -> bool:
        raise NotImplementedError

    @property
    def terminals(self) -> dict[str, str]:
        """Returns the device's buses by their keys in a scenario. The voltage at `bus` is `x.v_bus`."""
        raise NotImplementedError

    @property
    def bus_name(self) -> str:
        """Returns the device's first bus, which for most kinds is the only one."""
        return next(iter(self.terminals.values()))

    @property
    def rated_power(self) -> float | None:
        """Returns the device's `rating` in VA. A grid former with none takes no part in sharing."""
        return getattr(self, "rating", None)

    @property
    def relay(self) -> Relay | None:
        """Returns the relay of a device whose breaker closes only in synchronism.

        Such a device defines `positioned`, has the variables `permitted` and `angle_deg`, and has
        `SYNCHRONISM` among its `trips` while it waits.
        """
        return None

    def positioned(self, closed: bool, closing: bool) -> Self:
        """Returns the device with its breaker closed, waiting to close, or neither."""
        raise NotImplementedError

    def heading(self, name: str) -> str:
        """Returns what the device's columns of the trace begin with, before the dot."""
        return name if self.own_name else f"{self.noun}:{name}"

    def fixed_frequency(self, grid: Nominal) -> float | None:
        """Returns the frequency in Hz that a grid former imposes on its island, if nothing can move it."""
        return None

    def check(self, grid: Nominal, base: float) -> Findings:
        """Yields the mistakes that no single value shows. `base` is V² over the grid formers' rating."""
        return iter(())

    def fastest_rate(self) -> float:
        """Returns the fastest own pole of the `dynamics`, in 1/s, which bounds the integration step."""
        return 0.0

    def circuit(self, x: Any, grid: Nominal) -> Circuit:
        """Returns equations that are linear in the states, terminal voltages and declared inputs in `x`."""
        raise NotImplementedError

    def dynamics(self) -> Dynamics | None:
        return None

    def parameters(self, grid: Nominal) -> dict[str, float]:
        """Returns what the `dynamics` need of the device's settings."""
        return {}

    def initial(self) -> dict[str, float]:
        """Returns the states that do not begin at zero."""
        return {}

    def near_rest(self) -> dict[str, float]:
        """Returns values of slow states from which the search for an operating point begins."""
        return {}

    def limit_reached(self, u: Any) -> str:
        """Names the limit that acts while the variable `limited` is set in the device's record."""
        return "its current limit"

    def readings(self) -> Mapping[str, Signal]:
        """Returns what an agent on the device measures. A device with no readings cannot have an agent.

        Those named like a field of `Measurement` fill that field, and the rest go into its `readings`.
        """
        return {}

    def commands(self, grid: Nominal) -> Mapping[str, Command]:
        """Returns what an agent may set. Exactly `omega`, `v`, `p` and `q` are given as `Setpoints`."""
        return {}

    def with_primary(self, primary: Primary, grid: Nominal) -> Self:
        """Returns a grid former with the P-ω and Q-V droops that its agent's law asks for."""
        return self

    def commanded(self, commands: Mapping[str, float]) -> Self:
        """Returns the device under its agent's commands, if those change its circuit."""
        return self

    def columns(self) -> Mapping[str, Signal]:
        """Returns the device's own columns of the trace, each headed `<heading>.<key>`."""
        return {}

    def unfed(self) -> Self:
        """Returns the device as it is on an island where nothing forms the grid."""
        return self

    def playing(self, key: str, value: float, grid: Nominal) -> Self:
        """Returns the device with one setting taken from a profile."""
        changes: dict[str, Any] = {key: value}
        return replace(self, **changes)

    def trips(self, grid: Nominal) -> Sequence[TripStage]:
        return ()


@dataclass(frozen=True, kw_only=True)
class Wiring(Nominal):
    """The nominal values of a grid, and the devices on it."""

    def devices(self) -> dict[str, dict[str, Device]]:
        """Returns the devices by their section under `grid`, and by name."""
        raise NotImplementedError


def series_rl(x: Any, voltage: Any, impedance: complex, omega: float) -> Equation:
    """Returns L di/dt = v − (R + jωL) i for the state `current`. Zero impedance stands for an open switch."""
    if not impedance:
        return Equation("A", 0, -x.current)
    return Equation("A", impedance.imag / omega, voltage - impedance * x.current)


def capacitor(own: Any, current: Any, capacitance: float, omega: float) -> Equation:
    """Returns C dv/dt = i − jωC v for a capacitor whose voltage is `own`."""
    return Equation("V", capacitance, current - 1j * omega * capacitance * own)
