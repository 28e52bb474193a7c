"""A test's result at one look. It loads no SciPy, so the store and `status` can use it."""

from dataclasses import dataclass
from typing import Any, Literal

Decision = Literal["continue", "signal", "no_signal"]

# One test's stored boundaries, as JSON. Where a test has them, the keys `log_ri` (its
# alternative), `upper` and `lower` mean the same for every test.
Boundaries = dict[str, Any]


@dataclass(frozen=True)
class Step:
    increment: float
    statistic: float
    decision: Decision
    upper: float | None  # None where the test could not have signalled at this look
    lower: float | None = None


def has_ended(test: str, last_decision: str | None) -> bool:
    """Whether a test has ended. Only the CUSUM goes on after a decision."""
    return test != "cusum" and last_decision in ("signal", "no_signal")


def share_done(maxsprt: Boundaries, events: float, expected_in_window: float) -> float:
    """Return how much of its planned length a MaxSPRT has run, from 0 to 1."""
    if "max_events" in maxsprt:
        return min(1.0, events / maxsprt["max_events"])
    share = expected_in_window / maxsprt["max_expected"]
    return 1.0 if share > 1 - 1e-9 else share


def share_allowed(maxsprt: Boundaries, events: float, expected_in_window: float) -> float:
    """Return the part of its alpha that a MaxSPRT may have spent by now. At 1 it ends.

    One with a `reserve` never ends: at s times its planned length, reserve / √s is left.
    """
    if not maxsprt.keys() & {"max_events", "max_expected"}:
        return 0.0  # a hub that no site has told its past
    share = share_done(maxsprt, events, expected_in_window) ** maxsprt["spending"]
    if not (reserve := maxsprt.get("reserve")):
        return share
    if share < 1:
        return share * (1 - reserve)
    return 1 - reserve * (maxsprt["max_expected"] / expected_in_window) ** 0.5
