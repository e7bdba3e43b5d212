"""Random numbers that are a hash of what they are drawn for, and so depend on no other draw."""

import hashlib
import json
from statistics import NormalDist

_STANDARD = NormalDist()


def uniform(*key: object) -> float:
    """Returns a number strictly between 0 and 1. The key names the kind of draw, the seed and the place."""
    word = int.from_bytes(hashlib.blake2b(json.dumps(key).encode(), digest_size=8).digest())
    return ((word >> 12) + 0.5) / 2**52


def standard_normal(*key: object) -> float:
    return _STANDARD.inv_cdf(uniform(*key))
