"""Random numbers that a stored seed reproduces for good."""

import numpy as np

Random = np.random.RandomState


def stream(seed: int, *place: int) -> Random:
    """Return a random stream that NumPy keeps the same in every release.

    It promises that of PCG64's bits and RandomState's draws.

    It makes no such promise for Generator.
    """
    return Random(np.random.PCG64([seed, *place]))
