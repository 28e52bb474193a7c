"""What a test that ended without a signal has shown, and what it has not."""

import math
from collections.abc import Iterable

from surveillance.sequential.steps import Boundaries
from surveillance.store.records import LookRecord

# A MaxSPRT names no relative incidence. On its own, it must at least rule out this one.
_SOUGHT_BY_DEFAULT = 3.0
# With no event in the window, the profile limit allows 1.92 events and the exact one 3.69.
_EXACT_OVER_PROFILE = 3.69 / 1.92


def sought(tests: Iterable[Boundaries]) -> float:
    """Return the relative incidence that a monitor with these tests is meant to detect."""
    named = [math.exp(test["log_ri"]) for test in tests if "log_ri" in test]
    return max(named, default=_SOUGHT_BY_DEFAULT)


def upper_limit(look: LookRecord) -> float:
    """Return the upper confidence limit of the relative incidence at a look."""
    if look.ri is None:
        return math.inf
    return look.ri_high * (_EXACT_OVER_PROFILE if look.ri == 0 else 1)


def shows_harm(look: LookRecord) -> bool:
    return look.ri is not None and look.ri_low > 1


def ruled_out(test: Boundaries, look: LookRecord, target: float) -> float | None:
    """Return the relative incidence that a test ruled out by ending with no signal at this look.

    None if it did not rule out `target`.
    """
    if "log_ri" in test:
        return math.exp(test["log_ri"])  # which is what its lower boundary means
    limit = upper_limit(look)
    return limit if limit < target and not shows_harm(look) else None
