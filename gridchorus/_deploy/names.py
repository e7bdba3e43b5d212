"""Makes names that are safe as a folder, a Compose service and an image."""

import re
import unicodedata
import zlib
from collections import Counter
from collections.abc import Iterable

ROLE_LABEL, CIG_LABEL = "gridchorus.role", "gridchorus.cig"


def slug(name: str) -> str:
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    return re.sub(r"[\W_]{2,}|\W", "-", plain)[:32].strip("-_")


def agent_names(cigs: Iterable[str]) -> dict[str, str]:
    """`agent-<name>` for each CIG. Names that differ only in what a slug drops get a checksum too."""
    slugs = {cig: slug(cig) for cig in cigs}
    uses = Counter(slugs.values())
    names = {}
    for cig, plain in slugs.items():
        clear = plain == cig or (plain and uses[plain] == 1)
        names[cig] = "agent-" + (plain if clear else f"{plain}-{zlib.crc32(cig.encode()):08x}".lstrip("-"))
    return names
