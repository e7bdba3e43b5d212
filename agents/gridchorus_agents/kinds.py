"""Chooses the kind of controller that an agent's configuration asks for."""

from gridchorus_agents.controller import AgentConfig, Controller
from gridchorus_agents.law_controller import LawController


def controller_for(config: AgentConfig) -> Controller:
    if config.law == "program":
        from gridchorus_agents.external.controller import ProgramController

        return ProgramController(config)
    if config.law == "fmu":
        from gridchorus_agents.external.fmu_controller import FmuController

        return FmuController(config)
    if config.site.preset and not config.past:
        from gridchorus_agents.released import ReleasedController

        return ReleasedController(config)
    return LawController(config)
