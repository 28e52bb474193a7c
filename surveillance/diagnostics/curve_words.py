"""What a smooth risk curve says about the design's windows. No sentence holds a count."""

from collections.abc import Sequence

from surveillance.diagnostics.result import Statistic
from surveillance.likelihood.results import RiskCurve


def curve_sentences(curve: RiskCurve) -> list[str]:
    if not curve.raised:
        return ["The band lies above 1 on no day, so it gives no sign of where a window belongs."]
    top = max(range(len(curve.day)), key=lambda at: (curve.low[at] > 1, curve.ri[at]))
    peak = Statistic("", curve.ri[top], (curve.low[top], curve.high[top]))
    found = [
        f"The band lies above 1 on {_listed(curve.raised)}. The curve is highest around day "
        f"{_day(round(curve.day[top]))}, at {peak}."
    ]
    if not curve.missed:
        return [*found, "It shows no clear excess of events outside the risk windows."]
    found.append(
        f"No risk window holds {_listed(curve.missed)}, where events are in excess. The windows "
        "miss part of the risk, and an estimate that has those days as its reference is too low."
    )
    if curve.missed[-1][1] == curve.last_day:
        found.append("The curve is still raised on its last day, so the risk may last longer.")
    return found


def _day(number: int) -> str:
    return str(number).replace("-", "−")


def _listed(runs: Sequence[tuple[int, int]]) -> str:
    parts = [" to ".join(map(_day, dict.fromkeys(run))) for run in runs]
    return f"{'day' if runs[0][0] == runs[-1][1] else 'days'} {' and '.join(parts)}"
