"""The container images in which a scenario's programs run."""

import subprocess
from typing import NamedTuple

from gridchorus._scenario import Spec
from gridchorus_agents.external.settings import ProgramSettings


class Image(NamedTuple):
    name: str
    digest: str
    """A stack runs the image with this ID. With none it runs whatever has the name, and cannot say what."""


def image_names(spec: Spec) -> dict[str, str | None]:
    """Returns the image that each agent with a program names, if it names one."""
    settings = {name: agent.control.settings for name, agent in spec.all_agents.items()}
    return {name: own.image for name, own in settings.items() if isinstance(own, ProgramSettings)}


def pinned_images(spec: Spec) -> dict[str, Image]:
    """Returns each agent's image as Docker has it now. No container of a stack can ask Docker later."""
    names = {agent: name for agent, name in image_names(spec).items() if name}
    digests = {name: _digest(name) for name in set(names.values())}
    return {agent: Image(name, digests[name]) for agent, name in names.items()}


def _digest(name: str) -> str:
    command = ["docker", "image", "inspect", "--format", "{{.Id}}", "--", name]
    try:
        return subprocess.run(command, capture_output=True, text=True, timeout=30, check=True).stdout.strip()
    except (OSError, subprocess.SubprocessError):
        return ""
