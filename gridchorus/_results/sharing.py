"""Names the weights by which sharing errors are taken, since each law may intend its own."""

from collections.abc import Iterable

import numpy as np

from gridchorus._results.setup import Setup
from gridchorus_wire.notes import Note

BY_RATING = ("p_sharing_by_rating", "q_sharing_by_rating")
RATING = "rating"


def weights(setup: Setup) -> tuple[str, str]:
    """Returns the weights of P and of Q in words: "rating", or their ratios, such as "2 : 1 : 1"."""
    rated = [(one.rating, one.p_share, one.q_share) for one in setup.formers.values() if one.rating > 0]
    rating, *both = np.reshape(rated, (-1, 3)).T
    with np.errstate(all="ignore"):
        p, q = (
            RATING
            if np.allclose(shares / shares.sum(), rating / rating.sum(), rtol=1e-4, atol=0)
            else " : ".join(f"{share:.4g}" for share in shares / shares.min())
            for shares in both
        )
    return p, q


def unlike_weights(setups: Iterable[Setup]) -> list[Note]:
    """Returns a note if runs that are set side by side do not all weigh their sharing alike."""
    text = (
        "the runs weigh sharing differently, so their sharing errors cannot be compared; "
        f"compare {' and '.join(BY_RATING)}"
    )
    return [Note("unlike weights", text)] * (len(set(map(weights, setups))) > 1)
