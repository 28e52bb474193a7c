"""The case series CUSUM, which never accepts the null and never ends."""

import math

from surveillance.sequential.steps import Boundaries, Step


def cusum_boundaries(relative_incidence: float, threshold: float) -> Boundaries:
    return {"log_ri": math.log(relative_incidence), "upper": threshold}


def cusum_step(boundaries: Boundaries, previous: Step | None, increment: float) -> Step:
    """Take a step, C_s = max(0, C_{s−1} + Λ_s).

    At the threshold it signals, and restarts from 0.
    """
    carried = previous.statistic if previous and previous.decision != "signal" else 0.0
    statistic = max(0.0, carried + increment)
    upper = boundaries["upper"]
    return Step(increment, statistic, "signal" if statistic >= upper else "continue", upper)
