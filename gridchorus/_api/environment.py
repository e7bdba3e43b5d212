"""The PettingZoo environment behind `gridchorus.rl`."""

import math
from collections.abc import Callable, Mapping
from statistics import fmean
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils.seeding import np_random
from msgspec.structs import asdict
from pettingzoo import ParallelEnv

from gridchorus._api.run import Run
from gridchorus._errors import InputError
from gridchorus._results.table import Floats
from gridchorus._running.stepped import SteppedRun
from gridchorus._scenario import Spec
from gridchorus_plant.ports import Port
from gridchorus_wire.messages import Commands, Measurement, Setpoints
from gridchorus_wire.mistakes import unknown

Reward = Callable[[str, Mapping[str, Measurement]], float]

_FAR_OUT = 100.0
"""The default reward is never below minus this, and divergence earns that for every step that is left."""


class Environment(ParallelEnv):  # type: ignore[misc]
    metadata: ClassVar[dict[str, Any]] = {"name": "gridchorus", "render_modes": []}
    render_mode = None

    def __init__(self, spec: Spec, reward: Reward | None, ticks: int) -> None:
        self._spec, self._reward, self._ticks = spec, reward, _whole("ticks", ticks, 1)
        self.possible_agents, self.agents = list(spec.all_agents), list[str]()
        edges = dict.fromkeys(spec.communication.edges)
        for _, _, state in spec.history():
            edges |= dict.fromkeys(state.graph.links)
        self.observed: dict[str, list[str]] = {}
        """Names the entries of each agent's observation."""
        self._places: dict[str, dict[str, tuple[int, tuple[str, ...]]]] = {}
        """Says for each agent where the entries on each neighbour begin, and which fields they hold."""
        self._readings: dict[str, list[tuple[str, float, float]]] = {}
        """Holds the readings of each agent, with the nominal value and the scale of each."""
        self._scales: dict[str, dict[str, float]] = {}
        """Says for each agent what an action of 1 adds to each of its commands."""
        grid, plant = spec.grid, SteppedRun(spec).simulation.plant
        self._bands = {"rad/s": math.tau * grid.bands.frequency, "V": grid.bands.voltage * grid.voltage}
        for name, port in plant.ports.items():
            rated = port.device and plant.network.parts[port.device].device.rated_power
            rating = rated or spec.formers_rating or 1.0
            units = self._bands | {"W": rating, "var": rating}
            self._scales[name] = {key: units.get(one.unit, 1.0) for key, one in port.commands.items()}
            usual = {"omega": (grid.omega, math.tau), "v": (grid.voltage, grid.voltage)}
            usual |= {"p": (0, rating), "q": (0, rating)}
            self._readings[name] = [(key, *usual.get(key, (0, 1))) for key in port.readings]
            labels = ["running", *("f" if key == "omega" else key for key in port.readings)]
            self.observed[name], self._places[name] = labels, {}
            for sender in (sender for sender, receiver in edges if receiver == name):
                self._places[name][sender] = len(labels), tuple(spec.fields_of(sender))
                labels += [f"{sender}.{key}" for key in ("heard", "age", *spec.fields_of(sender))]
        self.observation_spaces = {
            name: Box(-np.inf, np.inf, (len(labels),), np.float64) for name, labels in self.observed.items()
        }
        self.action_spaces = {name: Box(-1, 1, (len(one),), np.float32) for name, one in self._scales.items()}
        self._run: SteppedRun | None = None

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: object = None
    ) -> tuple[dict[str, Floats], dict[str, Any]]:
        """Begins an episode. A seed is that episode's, and seeds the draw of the later episodes' seeds."""
        if seed is None and self._run:
            seed = int(self._seeds.integers(2**63))
        else:
            seed = self._spec.seed if seed is None else _whole("the seed", seed, 0)
            self._seeds: np.random.Generator = np_random(seed)[0]
        self._run = run = SteppedRun(self._spec, seed % 2**63)
        self.agents = list(self.possible_agents)
        self._seen = {name: np.zeros(len(labels)) for name, labels in self.observed.items()}
        self._said_at: dict[tuple[str, str], int] = {}
        self._play_round(run)
        return self._observe(run), {name: {"time": 0.0} for name in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        if not (run := self._run) or not self.agents:
            raise InputError("no episode is going on; call reset")
        offsets = {name: self._offset(name, action) for name, action in actions.items()}
        plant = run.simulation.plant
        for _ in range(self._ticks):
            playing = offsets.keys() & run.simulation.measured.keys()
            run.integrate({name: self._shifted(plant.ports[name], offsets[name]) for name in playing})
            if run.ending:
                break
            self._play_round(run)
        status, message = run.ending or ("", "")
        true, names = plant.measure(), self.agents
        if self._reward:
            rewards = {name: float(self._reward(name, true)) for name in names}
        elif status == "diverged":
            rewards = dict.fromkeys(names, -_FAR_OUT * (1 + (self._spec.ticks - plant.tick) // self._ticks))
        else:
            rewards = self._default_rewards(true)
        if status:
            self._note(true)
        observations, self.agents = self._observe(run), [] if status else names
        ended = (dict.fromkeys(names, status == word) for word in ("diverged", "completed"))
        infos = {name: {"time": plant.time} | ({"message": message} if message else {}) for name in names}
        return observations, rewards, *ended, infos

    def result(self) -> Run:
        """Returns the episode so far."""
        if not self._run:
            raise InputError("no episode has begun; call reset")
        return Run._of(self._run.result())

    def _play_round(self, run: SteppedRun) -> None:
        run.play_round()
        if run.ending:
            self.agents = []
            raise InputError(run.ending[1])
        self._note(run.simulation.measured)
        for name, inbox in run.simulation.agents.heard.items():
            seen = self._seen[name]
            for message in inbox:
                place, fields = self._places[name][message.sender]
                seen[place] += 1
                if message.tick >= self._said_at.get((name, message.sender), 0):
                    self._said_at[name, message.sender] = message.tick
                    seen[place + 2 : place + 2 + len(fields)] = [
                        message.values.get(key, 0.0) for key in fields
                    ]

    def _note(self, measured: Mapping[str, Measurement]) -> None:
        for name, now in measured.items():
            own = [
                ((now.readings[key] if key in now.readings else getattr(now, key)) - nominal) / scale
                for key, nominal, scale in self._readings[name]
            ]
            self._seen[name][: 1 + len(own)] = 1, *own

    def _observe(self, run: SteppedRun) -> dict[str, Floats]:
        tick, period, observations = run.simulation.plant.tick, self._spec.communication.period, {}
        for name, seen in self._seen.items():
            for sender, (place, _) in self._places[name].items():
                seen[place + 1] = (tick - self._said_at.get((name, sender), 0)) * period
            observations[name] = np.nan_to_num(seen) if run.ending else seen.copy()
            seen[[0, *(place for place, _ in self._places[name].values())]] = 0
        return observations

    def _offset(self, name: str, action: Any) -> dict[str, float]:
        if (scales := self._scales.get(name)) is None:
            raise InputError(unknown("agent", str(name), self._scales))
        values = np.asarray(action, dtype=float)
        if values.shape != (len(scales),) or not np.isfinite(values).all():
            wanted = f"a finite number for each of {', '.join(scales)}" if scales else "[], or leave it out"
            raise InputError(f"the action of {name} is {action!r}; give {wanted}")
        pairs = zip(values.tolist(), scales.items(), strict=True)
        return {key: min(max(x, -1.0), 1.0) * scale for x, (key, scale) in pairs}

    def _shifted(self, port: Port, offset: dict[str, float]) -> Commands:
        """Returns the commands that the agent's controller asks for, plus the action."""
        if port.takes_setpoints:
            return Setpoints(**{key: value + offset[key] for key, value in asdict(port.held).items()})
        shifted = {}
        for key, command in port.commands.items():
            value = port.asked.get(key, command.initial) + offset[key]
            value = (
                float(value >= 0.5) if command.switch else min(max(value, command.minimum), command.maximum)
            )
            if value != port.held_commands[key]:
                shifted[key] = value
        return shifted

    def _default_rewards(self, true: Mapping[str, Measurement]) -> dict[str, float]:
        """Returns each agent's reward. One that measures no ω and V gets the mean of the others'."""
        grid, own = self._spec.grid, {}
        for name, now in true.items():
            omega_error = (now.omega - grid.omega) / self._bands["rad/s"]
            v_error = (now.v - grid.voltage) / (self._bands["V"] or grid.voltage)
            if not math.isnan(cost := omega_error**2 + v_error**2):
                own[name] = -min(cost, _FAR_OUT)
        return dict.fromkeys(true, fmean(own.values() or [0.0])) | own


def _whole(name: str, value: Any, least: int) -> int:
    """Returns a whole number of any numeric type, such as numpy's, as an int."""
    if isinstance(value, int | float | np.integer | np.floating) and value % 1 == 0 and value >= least:
        return int(value)
    raise InputError(f"{name} is {value!r}; give a whole number of {least} or more")
