"""A scenario as a PettingZoo parallel environment. docs/learning.md describes it."""

from collections.abc import Callable, Mapping
from typing import Any

from gridchorus._api import Scenario
from gridchorus._errors import import_extra
from gridchorus_wire.messages import Measurement

__all__ = ["parallel_env"]


def parallel_env(
    scenario: Scenario | str,
    *,
    reward: Callable[[str, Mapping[str, Measurement]], float] | None = None,
    ticks: int = 1,
) -> Any:
    """Returns an environment in which each agent sees its measurement and inbox, and adds to its commands.

    `reward` gets an agent's name and the true measurements of all agents. One step lasts `ticks` ticks.
    """
    import_extra("pettingzoo", "rl")
    from gridchorus._api.environment import Environment

    return Environment(
        (scenario if isinstance(scenario, Scenario) else Scenario(scenario))._spec, reward, ticks
    )
