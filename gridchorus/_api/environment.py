"""The PettingZoo environment behind `gridchorus.rl`."""

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np
from gymnasium.spaces import Box
from msgspec.structs import astuple
from pettingzoo import ParallelEnv

from gridchorus._api.run import Run
from gridchorus._errors import InputError
from gridchorus._results.table import Floats
from gridchorus._running.stepped import SteppedRun
from gridchorus._scenario import Spec
from gridchorus_agents.registry import find_law
from gridchorus_wire.messages import Measurement, Setpoints
from gridchorus_wire.mistakes import unknown

Reward = Callable[[str, Mapping[str, Measurement]], float]

_OWN = ("running", "f", "v", "p", "q", "limited")
_FAR_OUT = 100.0
"""The default reward is never below minus this, and divergence earns that for every step that is left."""


class Environment(ParallelEnv):  # type: ignore[misc]
    metadata: ClassVar[dict[str, Any]] = {"name": "gridchorus", "render_modes": []}
    render_mode = None

    def __init__(self, spec: Spec, reward: Reward | None, ticks: int) -> None:
        if not isinstance(ticks, int) or ticks < 1:
            raise InputError(f"ticks is {ticks!r}; give a whole number of 1 or more")
        self._spec, self._reward, self._ticks, self._seed = spec, reward, ticks, spec.seed
        self.possible_agents, self.agents = list(spec.cigs), list[str]()
        edges = dict.fromkeys(spec.communication.edges)
        for _, _, state in spec.history():
            edges |= dict.fromkeys(state.graph.links)
        self.observed: dict[str, list[str]] = {}
        """What each entry of an agent's observation is."""
        self._places: dict[str, dict[str, tuple[int, tuple[str, ...]]]] = {}
        for name, cig in spec.cigs.items():
            labels = self.observed[name] = [*_OWN, *["charge"] * bool(cig.battery)]
            self._places[name] = {}
            for sender in (sender for sender, receiver in edges if receiver == name):
                fields = tuple(find_law(spec.cigs[sender].control.law).fields)
                self._places[name][sender] = len(labels), fields
                labels += [f"{sender}.{key}" for key in ("heard", "age", *fields)]
        self.observation_spaces = {
            name: Box(-np.inf, np.inf, (len(labels),), np.float64) for name, labels in self.observed.items()
        }
        self.action_spaces = {name: Box(-1, 1, (4,), np.float32) for name in spec.cigs}
        bands = math.tau * spec.grid.bands.frequency, spec.grid.bands.voltage * spec.grid.voltage
        self._scales = {name: (*bands, cig.rating, cig.rating) for name, cig in spec.cigs.items()}
        self._run: SteppedRun | None = None

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: object = None
    ) -> tuple[dict[str, Floats], dict[str, Any]]:
        """Without a seed, the first episode has the scenario's, and each later one the next number."""
        if seed is not None and seed < 0:
            raise InputError(f"the seed is {seed}; give zero or more")
        self._seed = int(seed) if seed is not None else self._seed + (self._run is not None)
        self._run = run = SteppedRun(self._spec, self._seed % 2**63)
        self.agents = list(self.possible_agents)
        self._seen = {name: np.zeros(len(labels)) for name, labels in self.observed.items()}
        self._said_at: dict[tuple[str, str], int] = {}
        self._play_round(run)
        return self._observe(run), {name: {"time": 0.0} for name in self.agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        if not (run := self._run) or not self.agents:
            raise InputError("no episode is going on; call reset")
        offsets, plant = (
            {name: self._offset(name, action) for name, action in actions.items()},
            run.simulation.plant,
        )
        for _ in range(self._ticks):
            held = {name: astuple(plant.ports[name].held) for name in offsets}
            run.integrate({name: _sum(held[name], offset) for name, offset in offsets.items()})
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
            rewards = {name: self._default_reward(name, true[name]) for name in names}
        if status:
            self._note(true)
        observations, self.agents = self._observe(run), [] if status else names
        ended = (dict.fromkeys(names, status == word) for word in ("diverged", "completed"))
        infos = {name: {"time": plant.time} | ({"message": message} if message else {}) for name in names}
        return observations, rewards, *ended, infos

    def result(self) -> Run:
        """The episode so far."""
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
        grid = self._spec.grid
        for name, now in measured.items():
            rating = self._spec.cigs[name].rating
            own = [
                1,
                (now.omega - grid.omega) / math.tau,
                now.v / grid.voltage - 1,
                now.p / rating,
                now.q / rating,
            ]
            own += [now.limited] if now.charge is None else [now.limited, now.charge]
            self._seen[name][: len(own)] = own

    def _observe(self, run: SteppedRun) -> dict[str, Floats]:
        tick, period, observations = run.simulation.plant.tick, self._spec.communication.period, {}
        for name, seen in self._seen.items():
            for sender, (place, _) in self._places[name].items():
                seen[place + 1] = (tick - self._said_at.get((name, sender), 0)) * period
            observations[name] = np.nan_to_num(seen) if run.ending else seen.copy()
            seen[[0, *(place for place, _ in self._places[name].values())]] = 0
        return observations

    def _offset(self, name: str, action: Any) -> list[float]:
        if name not in self._scales:
            raise InputError(unknown("agent", str(name), self._scales))
        values = np.asarray(action, dtype=float)
        if values.shape != (4,) or not np.isfinite(values).all():
            raise InputError(
                f"the action of {name} is {action!r}; give four finite numbers, for ω, V, P and Q"
            )
        return [
            min(max(x, -1.0), 1.0) * scale
            for x, scale in zip(values.tolist(), self._scales[name], strict=True)
        ]

    def _default_reward(self, name: str, now: Measurement) -> float:
        grid, (omega_band, v_band, _, _) = self._spec.grid, self._scales[name]
        errors = (now.omega - grid.omega) / omega_band, (now.v - grid.voltage) / (v_band or grid.voltage)
        return -min(errors[0] ** 2 + errors[1] ** 2, _FAR_OUT)


def _sum(held: tuple[float, ...], offset: list[float]) -> Setpoints:
    omega, v, p, q = (a + b for a, b in zip(held, offset, strict=True))
    return Setpoints(omega=omega, v=v, p=p, q=q)
