"""Draw a dossier's conclusions from its parts."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from surveillance.diagnostics.dossier.sensitivity import ANALYSES
from surveillance.diagnostics.result import Statistic, number, p_value
from surveillance.likelihood.results import Fit

Part = Mapping[str, Any]

_RELEVANT = 1.25
# These flag true signals at least as often as false ones, so they stay out of the headline.
_ASIDES = ("recurrence", "power", "case_crossover", "sequence_symmetry")


def judged(row: Part, main: Part, diagnostics: Part) -> Part:
    """Add to a sensitivity analysis its status, and what any disagreement suggests."""
    if "status" in row:
        return row
    status = agreement(main, row)
    if status != "disagrees":
        return {**row, "status": status}
    before = diagnostics["pre_exposure"]
    if row["key"] == "sequence_symmetry" and before["status"] == "pass" and before["figure"]:
        low, high = before["figure"]["ci"]
        is_higher = row["ri"] > main["ri"]
        if high < 1 / _RELEVANT if is_higher else low > _RELEVANT:
            suggests = (
                f"Events are {'scarce' if is_higher else 'in excess'} just before exposure, and "
                "those days are this method's reference. The main analysis allows for that."
            )
            return {**row, "status": "explained", "suggests": suggests}
    return {**row, "status": status, "suggests": ANALYSES[row["key"]].disagreement}


def agreement(main: Part, other: Part) -> str:
    """Say whether two analyses agree, by a rule of thumb: they share data, so it is no test."""
    (low, high), ri = other["ci"], other["ri"]
    if math.isnan(main["ri"]):
        return "imprecise"
    apart = not (low <= main["ri"] <= high or main["ci"][0] <= ri <= main["ci"][1])
    if apart and not main["ri"] / _RELEVANT < ri < main["ri"] * _RELEVANT:
        return "disagrees"
    return "imprecise" if low <= 1 <= high and not _holds_one(main) else "agrees"


def _rests_on_day_zero(main: Part, diagnostics: Part, sensitivity: Sequence[Part]) -> Part | None:
    """Return the analysis without day 0, if it leaves no clear excess."""
    if diagnostics["day_zero"]["status"] == "fail" and main["ri"] > 1:
        for row in sensitivity:
            if row["key"] == "without_day_zero" and "ci" in row:
                return row if row["ci"][0] <= 1 and row["ri"] < main["ri"] else None
    return None


def verdict(
    main: Part, diagnostics: Part, sensitivity: Sequence[Part], calibration: Part | None
) -> dict[str, Any]:
    """Return the `headline`, the `doubts` that it names, and a sentence of `asides`."""
    if math.isnan(main["ri"]):
        headline = "These data give no estimate for the tested window."
        return {"headline": headline, "doubts": [], "asides": ""}
    failed = {key: d["title"] for key, d in diagnostics.items() if d["status"] == "fail"}
    apart = {row["key"]: row for row in sensitivity if row["status"] == "disagrees"}
    # A method that finds a larger effect does not speak against this one.
    harmless = [key for key, row in apart.items() if _lies_further_out(row, main)]
    holds = any(row["key"] == "by_week" and row.get("ci", [0])[0] > 1 for row in sensitivity)
    if holds and "recurrence" in failed:
        harmless.append("scri")  # the follow-up visits of a real harm fill its control window
    if holds:
        harmless.append("time_trend")
    aside = [failed.pop(key) for key in (*_ASIDES, *harmless) if key in failed]
    aside += [apart.pop(key)["label"] for key in (*_ASIDES, *harmless) if key in apart]

    doubts = []
    if by_week := _vanishes_by_week(main, sensitivity):
        doubts.append(f"it falls to {_written(by_week)} when compared week by week")
        apart.pop("by_week", None)
    if titles := list(failed.values()):
        doubts.append(f"{_count(titles, 'check fails', 'checks fail')} ({_listed(titles)})")
    if labels := [row["label"] for row in apart.values()]:
        subject = _count(labels, "sensitivity analysis disagrees", "sensitivity analyses disagree")
        doubts.append(f"{subject} ({_listed(labels)})")
    if calibration and calibration["calibrated"] and _holds_one(calibration) > _holds_one(main):
        doubts.append("the interval includes 1 once it is calibrated by negative controls")
    asides = f"Also flagged, as real effects often are: {_listed(aside)}." if aside else ""
    headline = _headline(main, diagnostics, sensitivity, doubts, bool(aside))
    return {"headline": headline, "doubts": doubts, "asides": asides}


def _lies_further_out(row: Part, main: Part) -> bool:
    return bool(row["ri"] > main["ri"] and main["ci"][0] > 1)


def _vanishes_by_week(main: Part, sensitivity: Sequence[Part]) -> Part | None:
    """Return the analysis by week, if it leaves under half of a clear excess on the log scale."""
    for row in sensitivity:
        if row["key"] == "by_week" and "ci" in row and main["ci"][0] > 1:
            return row if row["ci"][0] <= 1 and row["ri"] < math.sqrt(main["ri"]) else None
    return None


def _headline(
    main: Part, diagnostics: Part, sensitivity: Sequence[Part], doubts: list[str], has_asides: bool
) -> str:
    if without := _rests_on_day_zero(main, diagnostics, sensitivity):
        belief = "Likely" if without["status"] == "disagrees" else "Possibly"
        return (
            f"{belief} an artefact of a spike on day 0: the relative incidence of {_written(main)} "
            f"falls to {_written(without)} without the day of exposure."
        )
    opening = f"The relative incidence is {_written(main)}"
    if doubts:
        return f"{opening}, but {', and '.join(doubts)}."
    passed = sum(diagnostic["status"] == "pass" for diagnostic in diagnostics.values())
    if not passed:
        return f"{opening}, but no check could be evaluated."
    if has_asides:
        return f"{opening}; the checks and analyses that tell bias from harm raise no doubt."
    checks = f"no check fails ({passed} of {len(diagnostics)} could be evaluated)"
    if any(row["status"] == "explained" for row in sensitivity):
        return f"{opening}; {checks}, and no sensitivity analysis disagrees unexpectedly."
    if any(row["status"] in ("agrees", "imprecise") for row in sensitivity):
        return f"{opening}; {checks}, and no sensitivity analysis disagrees."
    return f"{opening}; {checks}."


def further_results(fit: Fit) -> Iterator[str]:
    for test in fit.comparisons:
        yield f"Test that {', '.join(test.estimates)} are equal: {p_value(test.p)}."
    for test in (*fit.no_effect, *(fit.interactions.tests if fit.interactions else ())):
        if test.df:
            yield f"Test of no effect of {', '.join(test.estimates)}: {p_value(test.p)}."
    for name, ratio in fit.outcome_ratios.items():
        if math.isfinite(ratio.log_ri):
            line = f"{name} is {Statistic('', ratio.ri, ratio.ci)} times that of the second outcome"
            if math.isfinite(ratio.robust_se):
                line += f"; the robust interval is {' to '.join(map(number, ratio.robust_ci))}"
            yield f"{line}."
    if fit.independence and not math.isnan(fit.independence.p):
        yield f"Test that the two outcomes are independent: {p_value(fit.independence.p)}."


def _holds_one(estimate: Part) -> bool:
    return bool(estimate["ci"][0] <= 1 <= estimate["ci"][1])


def _written(estimate: Part) -> str:
    return str(Statistic("", estimate["ri"], estimate["ci"]))


def _count(items: Sequence[str], one: str, several: str) -> str:
    return f"one {one}" if len(items) == 1 else f"{len(items)} {several}"


def _listed(titles: Sequence[str]) -> str:
    return "; ".join(title[0].lower() + title[1:].replace(" (SCRI)", "") for title in titles)
