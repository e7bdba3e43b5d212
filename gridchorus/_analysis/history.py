"""When the laws and switches in force do not decide the operating point."""

from collections.abc import Iterator

from gridchorus._analysis.situation import Situation
from gridchorus._errors import InputError
from gridchorus_agents._dispatch import DispatchSettings

SOLVED = ("paper", "resilient", "pfqv")


class Undecided(InputError):
    """Only a run can find the operating point. `cause` says why."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"the operating point cannot be solved for: {cause}; use `gridchorus run`")
        self.cause = cause


def obstacles(now: Situation) -> Iterator[str]:
    laws = {name: cig.control.law for name, cig in now.cigs.items()}
    for name, law in laws.items():
        if law not in SOLVED:
            yield f"{name} has the law {law}, and the equations are known only for {', '.join(SOLVED)}"
    for name in now.dead:
        yield f"the agent of {name} is dead, and the setpoints that it left depend on history"

    for a, b in sorted(now.ever_faulty):
        law, channel = laws.get(b, ""), now.channels.get((a, b))
        if law == "resilient":
            if channel and (b, a) not in now.channels:
                yield f"{b} hears {a} but not the reverse, so what they estimate depends on history"
        elif law and not channel:
            yield f"{b} holds the last message of {a}, which depends on history"
        elif law == "paper" and not now.pristine and _averaging(now, b):
            yield (
                f"messages from {a} to {b} have been late or lost, "
                "which biases the estimator of `paper` by an amount that depends on history"
            )
    for name in sorted(now.joined | now.restarted):
        if laws.get(name) == "paper" and _averaging(now, name):
            yield f"{name} began afresh during the run, and under `paper` its share of P depends on history"

    for name, cig in now.cigs.items():
        settings = cig.control.settings
        individual = settings.individual_voltage if isinstance(settings, DispatchSettings) else None
        if individual and individual.trigger and individual.start <= now.time and not now.pristine:
            yield f"the trigger of {name} is armed, and whether it has engaged depends on history"
    for group in now.groups:
        if laws[group[0]] == "resilient":
            for stage in ("frequency", "average_voltage"):
                starts = [getattr(now.cigs[name].control.settings, stage).start for name in group]
                if min(starts) <= now.time < max(starts):
                    yield f"{stage} control has started on only some of the CIGs linked to {group[0]}"


def _averaging(now: Situation, name: str) -> bool:
    average = now.cigs[name].control.settings.average_voltage
    return bool(average.start <= now.time and (average.ki or average.kp))
