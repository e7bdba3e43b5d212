"""The replay check has each controller, alone, repeat its recorded outputs from its recorded inputs."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from itertools import groupby

from gridchorus._locality import Finding
from gridchorus._locality.offline import Job, bits, describe_step, first_difference, run_offline
from gridchorus._locality.recording import Recording, Turn
from gridchorus._locality.watch.log import Touch
from gridchorus_agents.controller import AgentConfig
from gridchorus_wire.participant import Failure


def recorded_outputs(turns: Iterable[Turn]) -> dict[int, bytes]:
    outputs = {}
    for turn in turns:
        outputs[2 * turn.sample.tick] = bits(turn.outbox.all, turn.outbox.each)
        outputs[2 * turn.sample.tick + 1] = bits(
            turn.reply.setpoints or turn.reply.commands, turn.reply.records
        )
    return outputs


class Replay:
    """Runs each agent alone and under watch, with a new process for each one that it had in the run."""

    def __init__(self, recording: Recording, agents: Mapping[str, AgentConfig], patience: float) -> None:
        self._recording, self._agents, self._patience = recording, agents, patience
        self.touched: dict[str, list[Touch]] = {name: [] for name, turns in recording.turns.items() if turns}
        """Once `check` has run, this has what each agent touched outside its process."""
        self.failed: set[str] = set()
        """Once `check` has run, this has the agents that did not repeat their outputs."""

    def check(self) -> Finding:
        problems, processes, compared = [], 0, 0
        for name in self._recording.turns:
            for life in self._lives(name):
                processes += 1
                try:
                    outputs = run_offline(self._job(name, life), self._patience, self.touched[name])[name]
                except Failure as error:
                    problems.append(f"{name} cannot run alone: {error}")
                    self.failed.add(name)
                    continue
                compared += len(outputs)
                if (step := first_difference(recorded_outputs(life), outputs)) is not None:
                    self.failed.add(name)
                    problems.append(
                        f"alone, {name} did not repeat its {describe_step(step)}; "
                        "it depends on something besides its measurements and inbox"
                    )
        evidence = (
            f"{compared:,} outputs compared bit for bit, from {processes} new processes of one agent each"
        )
        return Finding("Replay", evidence, problems)

    def without(self, name: str, files: Collection[str]) -> list[Touch]:
        """Returns what an agent touches when these files seem absent and nothing can be written."""
        touched: list[Touch] = []
        with suppress(Failure):  # as a law does that misses its weights
            run_offline(self._job(name, self._lives(name)[0], files), self._patience, touched)
        return touched

    def _lives(self, name: str) -> list[list[Turn]]:
        turns = self._recording.turns[name].values()
        return [list(life) for _, life in groupby(turns, key=lambda turn: turn.sample.instance)]

    def _job(self, name: str, life: list[Turn], hidden: Collection[str] = ()) -> Job:
        return Job(
            agents={name: self._agents[name]},
            samples={name: [turn.sample for turn in life]},
            inboxes={turn.inbox.tick: turn.inbox.messages for turn in life},
            hidden=list(hidden),
        )
