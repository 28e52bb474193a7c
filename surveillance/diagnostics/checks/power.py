"""Could a relevant effect be seen? (Whitaker et al. 2009, section 2.6)"""

import math

import numpy as np
from scipy import special

from surveillance.cases.days import Floats
from surveillance.diagnostics.result import CheckResult, NoAnswerError, Statistic
from surveillance.diagnostics.subject import Subject
from surveillance.likelihood.conditional import solve
from surveillance.likelihood.results import Z_95

TITLE = "Power"
BIAS = (
    "The estimate is uninformative: a harm could be missed, and one that is found is likely "
    "overstated."
)
REMEDY = (
    "Gather more events with a longer period or broader outcome codes, or join windows and doses "
    "(by_dose = false). `surveil sample-size` gives the number needed."
)

_LIMIT = 10.0
_Z_POWER = float(special.ndtri(0.8))
_LARGEST = 1e4


def check(subject: Subject) -> CheckResult:
    """Check the power. A study with several windows fails only if none is informative."""
    if any(exposure.measurement for exposure, _ in subject.tested):
        raise NoAnswerError(
            "A measurement has no window of risk; its interval shows the precision."
        )
    detectable = _detectable_by_estimate(subject)
    best = min(detectable, key=detectable.__getitem__, default=None)
    label = "Minimum detectable relative incidence"
    if best is None or math.isinf(detectable[best]):
        summary = "No effect of any size could be detected in the tested window on these data."
        return CheckResult("fail", summary, Statistic(label, math.inf))
    figure = Statistic(label, detectable[best])
    where = f" in {best}, the best-placed window," if len(detectable) > 1 else ""
    summary = f"The smallest relative incidence detectable{where} with 80% power is {figure}"
    if figure.value >= _LIMIT:
        return CheckResult("fail", f"{summary}; {_LIMIT:.0f} or more is uninformative.", figure)
    weak = [name for name, value in detectable.items() if value >= _LIMIT]
    if weak:
        named = ", ".join(weak[:3]) + (" and others" if len(weak) > 3 else "")
        summary += f". It is {_LIMIT:.0f} or more in {named}"
    return CheckResult("pass", f"{summary}.", figure)


def _detectable_by_estimate(subject: Subject) -> dict[str, float]:
    baseline = subject.compared
    tested = subject.tested_parameters(baseline)
    if not tested or not baseline.table.event_count:
        return {}
    table, likelihood = baseline.table, baseline.likelihood
    start = np.where(baseline.maximum.is_finite, baseline.maximum.theta, 0)
    null = likelihood.maximise(dict.fromkeys(tested.values(), 0.0), start)
    identity = np.eye(likelihood.size)
    shares = likelihood.shares(null.theta, table.design @ identity[:, list(tested.values())])
    variances = solve(null.information, null.damping, identity).diagonal()
    detectable = {}
    for (name, index), share in zip(tested.items(), shares.T, strict=True):
        # The part of the information that estimating the other parameters leaves.
        efficiency = min(1.0, 1 / max(variances[index] * null.information[index, index], 1e-300))
        useful = (share > 0) & (share < 1 - 1e-12)
        detectable[name] = minimum_detectable(
            share[useful], table.stratum_events[useful] * efficiency
        )
    return detectable


def minimum_detectable(share: Floats, events: Floats) -> float:
    """Return the smallest detectable relative incidence.

    The strata have these `events`, each in the window with chance `share` under no effect.

    The signed root of the likelihood ratio has mean √A and variance V / A, where, with
    q = p e^β / (1 − p + p e^β), A = 2 Σ N (q β − log(1 − p + p e^β)) and V = β² Σ N q (1 − q).
    β solves √A = z_0.975 + z_0.8 √(V / A): the sample size formula, for unequal strata.
    """

    def margin(log_ri: float) -> float:
        growth = share * math.expm1(log_ri)
        inside = share * math.exp(log_ri) / (1 + growth)
        mean_square = 2 * events @ (inside * log_ri - np.log1p(growth))
        if mean_square <= 0:
            return -Z_95
        variance = log_ri**2 * events @ (inside * (1 - inside)) / mean_square
        return math.sqrt(mean_square) - Z_95 - _Z_POWER * math.sqrt(variance)

    if margin(math.log(_LARGEST)) < 0:
        return math.inf
    # Secant steps within a bracket, from where a normal estimate would put it.
    low, high = 1e-5, math.log(_LARGEST)
    before, below = 0.0, -Z_95 - _Z_POWER
    log_ri = min(-below / math.sqrt(events @ (share * (1 - share))), high / 2)
    while True:
        value = margin(log_ri)
        low, high = (log_ri, high) if value < 0 else (low, log_ri)
        step = value * (before - log_ri) / ((value - below) or 1e-300)
        if abs(step) < 1e-7 or high - low < 1e-7:
            return math.exp(min(max(log_ri + step, low), high))
        before, below = log_ri, value
        log_ri = log_ri + step if low < log_ri + step < high else (low + high) / 2
