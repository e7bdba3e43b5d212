"""Makes names that are safe as a folder, a Compose service and an image."""

import re
import unicodedata
import zlib
from collections import Counter
from collections.abc import Iterable

ROLE_LABEL, AGENT_LABEL = "gridchorus.role", "gridchorus.cig"
"""Released stacks have the second label, so it keeps its name for an agent of any kind."""


def slug(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    return re.sub(r"[\W_]{2,}|\W", "-", plain)[:32].strip("-_")


def agent_names(agents: Iterable[str]) -> dict[str, str]:
    """Returns `agent-<name>` for each agent, with a checksum where two would otherwise come out alike."""
    slugs = {agent: slug(agent) for agent in agents}
    uses = Counter(slugs.values())
    names = {}
    for agent, plain in slugs.items():
        clear = plain == agent or (plain and uses[plain] == 1)
        names[agent] = "agent-" + (
            plain if clear else f"{plain}-{zlib.crc32(agent.encode()):08x}".lstrip("-")
        )
    return names
