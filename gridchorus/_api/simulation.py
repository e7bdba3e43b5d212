"""A run that is stepped from Python."""

import copy
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Self

from msgspec.structs import asdict

from gridchorus._api.run import Run
from gridchorus._errors import InputError
from gridchorus._running.review import review
from gridchorus._running.step_review import review_step
from gridchorus._running.stepped import SteppedRun
from gridchorus._scenario import Spec
from gridchorus._scenario.added_events import AddedEvents
from gridchorus_wire.messages import Commands, Measurement, Setpoints
from gridchorus_wire.mistakes import unknown
from gridchorus_wire.units import first_tick


class Simulation:
    """A run that is stepped tick by tick. `with` is optional, and ends its programs' processes at once."""

    def __init__(self, spec: Spec) -> None:
        self._spec, self._run, self._events = spec, SteppedRun(spec), AddedEvents(spec)
        self._overridden = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._run.simulation.agents.close()

    def __repr__(self) -> str:
        state = self._run.ending[0] if self._run.ending else f"of {self._spec.duration:g} s"
        return f"<Simulation {self._spec.name!r} at {self.time:g} s, {state}>"

    @property
    def time(self) -> float:
        """Returns the time of the tick that `step` plays next."""
        return self._run.simulation.plant.time

    @property
    def done(self) -> bool:
        """Says whether the run has reached its duration, diverged or failed. `result` says which."""
        return self._run.ending is not None

    @property
    def measurements(self) -> dict[str, Measurement]:
        """Returns the true measurement of each agent at this time."""
        return self._run.simulation.plant.measure()

    def apply(self, event: Mapping[str, Any]) -> None:
        """Adds an event, written as in a scenario. Without `at`, it acts in the next step."""
        self._refuse_if_done()
        if not isinstance(event, Mapping):
            raise InputError('an event is a mapping, like {"do": "load_off", "load": "load1"}')
        plant, checked = self._run.simulation.plant, self._events.check({"at": self.time, **event})
        if first_tick(checked.at, plant.network.step) < plant.tick * plant.steps:
            raise InputError(f"the event is at {checked.at:g} s, and it is {self.time:g} s; leave `at` out")
        if self._spec.too_late(checked):
            raise InputError(f"the event is at {checked.at:g} s, after the last tick; lengthen the duration")
        try:
            plant.schedule(checked)
        except ValueError as error:
            raise InputError(str(error)) from None
        self._events.add(checked)

    def step(self, setpoints: Mapping[str, Commands] | None = None) -> None:
        """Plays one tick. `setpoints` replace what the controllers of those agents ask for in it."""
        self._refuse_if_done()
        overrides = {name: self._checked(name, given) for name, given in (setpoints or {}).items()}
        self._overridden |= bool(overrides)
        self._run.play_round()
        self._run.integrate(overrides)

    def copy(self) -> Self:
        """Returns a simulation that goes on exactly as this one would, and on its own."""
        new = copy.copy(self)
        new._run, new._events = self._run.copy(), self._events.copy()
        return new

    def result(self) -> Run:
        """Returns the run so far. Before the end its status is `interrupted`, and stepping may go on."""
        store = self._run.result()
        if self._overridden:  # the scenario has only the laws' own setpoints
            review_step(store, None)
        else:
            review(store, self._events.scenario)
        return Run._of(store)

    def _refuse_if_done(self) -> None:
        if ending := self._run.ending:
            raise InputError(
                f"the run is over: {ending[1] or f'it lasts {self.time:g} s'}; check `done` first"
            )

    def _checked(self, name: str, given: Any) -> Commands:
        ports = self._run.simulation.plant.ports
        if (port := ports.get(name)) is None:
            raise InputError(unknown("agent", str(name), ports))
        checked: Commands | None = None
        if isinstance(given, Setpoints if port.takes_setpoints else Mapping):
            with suppress(TypeError, ValueError):
                items = asdict(given) if isinstance(given, Setpoints) else given
                values = {key: float(value) for key, value in items.items()}
                if values.keys() <= port.commands.keys() and all(map(math.isfinite, values.values())):
                    checked = Setpoints(**values) if port.takes_setpoints else values
        if checked is not None:
            if isinstance(checked, dict) and (mistake := port.mistake(checked)):
                raise InputError(f"{name} is given {mistake}")
            return checked
        if not port.commands:
            raise InputError(f"{name} has no device that takes commands; leave it out")
        wanted = (
            "gridchorus_agents.Setpoints" if port.takes_setpoints else f"a dict of {', '.join(port.commands)}"
        )
        raise InputError(f"{name} is given {given!r}; give {wanted}, with finite numbers")
