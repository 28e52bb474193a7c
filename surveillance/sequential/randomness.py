"""Random numbers that a stored seed reproduces for good."""

import numpy as np

Random = np.random.RandomState


def stream(seed: int, *place: int) -> Random:
    """NumPy keeps PCG64's bits and RandomState's draws the same in every release.

    It makes no such promise for Generator.
    """
    return Random(np.random.PCG64([seed, *place]))
