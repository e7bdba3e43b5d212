"""The steady start of version 0.1, whose `preset` held only what a law cannot infer from its setpoints.

Its names were `integral`, `r` and `z:<neighbour>`, and it came with no `past`.
"""

import re
from collections.abc import Mapping

from gridchorus_agents._individual import IndividualControl
from gridchorus_agents._paper import Paper
from gridchorus_agents._power_loop import OverPowerLoop
from gridchorus_agents._resilient import _MAX_PATIENCE, Resilient, _Neighbour
from gridchorus_agents.law_controller import LawController
from gridchorus_wire.messages import Measurement, Message


class ReleasedController(LawController):
    """Runs the law of a folder that version 0.1 deployed."""

    def make_law(self, first: Measurement) -> None:
        super().make_law(first)
        law, preset = self.law, self.law.site.preset
        if isinstance(law, OverPowerLoop) and isinstance(law.individual, IndividualControl):
            law.individual.integral = preset.get("integral", law.individual.integral)
        if isinstance(law, Paper):
            law.r = law.r_before = preset.get("r", 0.0)
        if isinstance(law, Resilient):
            for key, z in preset.items():
                if (name := key.removeprefix("z:")) != key:
                    said = Message(name, first.tick, {"omega_set": law.omega_set, "d": law.d, "wave": z})
                    # Its first message may be long on the way.
                    law.neighbours[name] = _Neighbour(said, first.tick + _MAX_PATIENCE * law.silence, z)


def released_names(preset: Mapping[str, float]) -> dict[str, float]:
    """Returns the same states under the names that an agent of version 0.1 looks for."""
    found = {
        f"z:{match[1]}": value
        for name, value in preset.items()
        if (match := re.fullmatch(r"neighbours\.(.+)\.z", name, re.DOTALL))
    }
    return found | ({"integral": preset["individual.integral"]} if "individual.integral" in preset else {})
