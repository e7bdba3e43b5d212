"""The interface of a control law."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from gridchorus_agents._basis import Basis
from gridchorus_wire.cost import Cost
from gridchorus_wire.messages import Measurement, Message, Setpoints
from gridchorus_wire.primary import Primary
from gridchorus_wire.units import SLACK


@dataclass(frozen=True, kw_only=True)
class Site:
    """What an agent knows of where it is."""

    name: str
    rating: float
    """This is the rating of the agent's device in VA, or 0 if there is none."""
    voltage: float
    """This is the nominal voltage, in line-to-line RMS volts."""
    omega: float
    """This is the nominal frequency, in rad/s."""
    period: float
    """The agent's ticks are this many seconds apart."""
    preset: Mapping[str, float] = field(default_factory=dict)
    """Under `start: steady`, each float of the law is set to its resting value here at tick 0."""
    device: str = "cig"
    """The agent's device is of this kind, such as "cig" or "line". With no device, this is empty."""
    cost: Cost | None = None
    """This is what it costs to run the agent's device, if the scenario says so."""

    def reached(self, time: float, now: Measurement) -> bool:
        """Says whether the run has come to `time`, decided on whole ticks."""
        return (now.tick if now.tick > 0 else 0) >= time / self.period - SLACK


class Law(ABC):
    """One agent's controller, in Python. Each tick it is asked to `tell`, then to `act`.

    A law does no I/O and reads no clock. It is made anew, with no memory, when its agent starts and
    when its CIG joins the grid; `first.held` then has the setpoints to take over from.
    """

    Settings: ClassVar[type[Any]]
    """The fields of this dataclass are the keys under `control` in a scenario."""
    fields: ClassVar[tuple[str, ...]] = ()
    """These name all values that the law sends to neighbours."""
    needs: ClassVar[tuple[str, ...] | None] = None
    """Every neighbour must send these fields. With None, each must send exactly the law's own."""
    records: ClassVar[tuple[str, ...]] = ()
    """These float attributes are written to the trace, as `<agent>.<name>`."""
    devices: ClassVar[tuple[str, ...] | None] = None
    """The law suits these kinds of device, as `Site.device` names them. With None, `primary` means a CIG."""
    two_way: ClassVar[bool] = False
    """If true, the law needs every link in both directions."""
    uses_cost: ClassVar[bool] = False
    """If true, the law dispatches by `Site.cost`, which all its agents must have, or none."""
    state_variables: ClassVar[tuple[str, ...] | None] = None
    """These attributes hold all that the law acts on in later ticks. With None, every float counts."""

    def __init__(self, settings: Any, site: Site, first: Measurement) -> None:
        self.settings = settings
        self.site = site

    @classmethod
    def primary(cls, settings: Any) -> Primary:
        """Returns the primary control that the inverter runs between ticks. Only a CIG's law needs one."""
        raise NotImplementedError("a CIG's law must define primary")

    @abstractmethod
    def tell(self, now: Measurement) -> Mapping[str, float]:
        """Returns what every neighbour is told this round."""

    def tell_each(self) -> Mapping[str, Mapping[str, float]]:
        """Returns further values for single neighbours, by name. It is called after `tell`."""
        return {}

    @abstractmethod
    def act(self, now: Measurement, inbox: Sequence[Message]) -> Setpoints | Mapping[str, float]:
        """Returns a grid former's new Setpoints, or any other device's commands by name.

        `inbox` has what arrived this round, oldest first, duplicates included.
        """

    def retune(self, settings: Any) -> None:
        """Takes the new settings of a `set_control` event. Override it to renew what follows from them."""
        self.settings = settings

    # The rest is optional, and runs where the scenario is set up, never in an agent.

    @classmethod
    def defaults(cls, basis: Basis) -> dict[str, Any]:
        """Returns values for the keys that a scenario leaves out, written as in a scenario."""
        return {}

    @classmethod
    def aims(cls, settings: Any) -> tuple[str, ...] | None:
        """Returns which of "frequency", "voltage", "p_sharing" and "q_sharing" the law tries to get right."""
        return None

    @classmethod
    def cautions(cls, group: Mapping[str, Any], hears: Mapping[str, Collection[str]]) -> Iterable[str]:
        """Yields the ways in which the graph does not suit the law. `hears` has each agent's senders."""
        return ()

    @classmethod
    def problems(cls, group: Mapping[str, Any], period: float) -> Iterable[tuple[str, str, str]]:
        """Yields mistakes in the settings of this law's agents, as (agent, dotted key, cause and remedy)."""
        return ()

    @classmethod
    def for_graph(cls, settings: Any, lambda_2: float, lambda_n: float) -> Any:
        """Returns the settings with gains filled in from the Laplacian's extreme non-zero eigenvalues."""
        return settings

    @classmethod
    def shares(cls, settings: Any, rating: float) -> tuple[float, float]:
        """Returns this grid former's weights in the intended sharing of P and of Q."""
        return rating, rating

    @classmethod
    def milestones(cls, settings: Any) -> Iterable[float]:
        """Returns the times at which the law changes what it does. Results are reported before each."""
        return ()

    # These help `steady`, `modes` and `start: steady`. A smooth law with one resting state needs none.

    @classmethod
    def started(cls, settings: Any) -> Any:
        """Returns the settings for `start: steady`, with ramps over and every stage on.

        With None, the settings stay and the law's clock is put ahead instead.
        """
        return None

    @classmethod
    def cycle(cls, settings: Any, period: float) -> int | None:
        """Returns the ticks after which the law repeats what it does. With None, that is found by trying."""
        return None

    @classmethod
    def integrators(cls, settings: Any) -> Mapping[str, float | None]:
        """Returns the attributes that choose among a law's resting states, if it has many.

        A time says that all linked CIGs integrate the same error from then on, as long as no message is late
        or lost and no agent restarts. None says that history may have left any value.
        """
        return {}

    def needs_run(self, now: Measurement, has_past: bool) -> str | None:
        """Says why only a run can tell whether the law rests at `now`, as when a flag may have been set."""
        return None
