"""`gridchorus container` applies faults to the containers of a running stack, and to no others."""

from contextlib import closing, suppress
from typing import Any

from gridchorus._deploy.fault_log import TIME_COMMAND, append_command
from gridchorus._deploy.names import AGENT_LABEL, ROLE_LABEL
from gridchorus._errors import InputError, import_extra

_PROJECT, _SERVICE = "com.docker.compose.project", "com.docker.compose.service"


def inflict(action: str, target: str, project: str | None) -> tuple[str, bool]:
    """Applies the fault. Returns the name of the container, and whether the plant was told of the fault."""
    docker = import_extra("docker", "docker")
    try:
        with closing(docker.from_env()) as client:
            container = _find(client, target, project)
            plant, unix_time = _plant_and_time(client, container.labels[_PROJECT])
            if action in ("connect", "disconnect"):
                getattr(_own_network(client, container), action)(container)
            else:
                getattr(container, action)()
            return str(container.name), bool(plant) and _tell(plant, container.labels, action, unix_time)
    except docker.errors.APIError as error:
        raise InputError(f"Docker would not {action} {target}: {error.explanation}") from None
    except docker.errors.DockerException as error:
        raise InputError(f"cannot reach Docker ({error}); check that `docker ps` works") from None


def _plant_and_time(client: Any, project: str) -> tuple[Any, float]:
    """Returns the plant's container and the time on its clock, or None and zero if it is not running."""
    wanted = {"label": [f"{ROLE_LABEL}=plant", f"{_PROJECT}={project}"], "status": "running"}
    for plant in client.containers.list(filters=wanted, ignore_removed=True):
        with suppress(OSError, ValueError):  # the run has just ended; Docker's errors are OSErrors
            return plant, float(plant.exec_run(TIME_COMMAND).output)
    return None, 0.0


def _tell(plant: Any, labels: dict[str, str], action: str, unix_time: float) -> bool:
    who = {"agent": labels[AGENT_LABEL]} if AGENT_LABEL in labels else {"participant": labels[ROLE_LABEL]}
    with suppress(OSError):
        return bool(plant.exec_run(append_command({"fault": action, **who}, unix_time)).exit_code == 0)
    return False


def _find(client: Any, target: str, project: str | None) -> Any:
    ours = client.containers.list(all=True, filters={"label": [ROLE_LABEL, _PROJECT]}, ignore_removed=True)
    running = sorted({each.labels[_PROJECT] for each in ours if each.status in ("running", "paused")})
    if not running:
        raise InputError("no gridchorus stack is running; start one with `docker compose up`")
    if project is None and len(running) == 1:
        project = running[0]
    if project not in running:
        cause = f"no gridchorus stack named {project!r} is" if project else "several stacks are"
        raise InputError(f"{cause} running; give --project with one of: {', '.join(running)}")
    stack = [
        each
        for each in ours
        if each.labels[_PROJECT] == project and each.labels[ROLE_LABEL] in ("agent", "broker", "links")
    ]
    # A service's name wins, so that an agent called "broker" cannot hide the broker.
    known = {each.labels.get(label): each for label in (AGENT_LABEL, _SERVICE) for each in stack}
    if target not in known:
        names = sorted(each.labels.get(AGENT_LABEL, each.labels[_SERVICE]) for each in stack)
        raise InputError(f"stack {project} has no target {target!r}; use one of: {', '.join(names)}")
    return known[target]


def _own_network(client: Any, container: Any) -> Any:
    labels = container.labels
    if labels[ROLE_LABEL] != "agent":
        raise InputError("only an agent has a network of its own to lose; use pause or kill instead")
    wanted = [f"{_PROJECT}={labels[_PROJECT]}", f"com.docker.compose.network={labels[_SERVICE]}"]
    for network in client.networks.list(filters={"label": wanted}):
        return network
    raise InputError(f"the network of {labels[_SERVICE]} is gone; run `docker compose down` and start again")
