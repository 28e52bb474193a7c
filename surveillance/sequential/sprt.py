"""The case series sequential probability ratio test (Whitaker et al. 2009, section 6.1)."""

import math

from surveillance.sequential.steps import Boundaries, Decision, Step


def wald_boundaries(relative_incidence: float, alpha: float, beta: float) -> Boundaries:
    """Return Wald's boundaries: log((1 − β)/α) above and log(β/(1 − α)) below."""
    return {
        "log_ri": math.log(relative_incidence),
        "upper": math.log((1 - beta) / alpha),
        "lower": math.log(beta / (1 - alpha)),
    }


def sprt_step(boundaries: Boundaries, previous: Step | None, increment: float) -> Step:
    """Take a step, Z_s = Z_{s−1} + Λ_s. A statistic exactly on a boundary continues."""
    statistic = (previous.statistic if previous else 0.0) + increment
    upper, lower = boundaries["upper"], boundaries["lower"]
    decision: Decision = "continue"
    if statistic > upper:
        decision = "signal"
    elif statistic < lower:
        decision = "no_signal"
    return Step(increment, statistic, decision, upper, lower)
