"""The result of a bias check."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any, Literal

from surveillance.errors import SurveilError

Status = Literal["pass", "fail", "not_evaluated"]


@dataclass(frozen=True)
class Statistic:
    """The statistic that a check judges, with its 95% confidence interval where it has one."""

    label: str
    value: float
    ci: tuple[float, float] | None = None

    @property
    def excludes_one(self) -> bool:
        return self.ci is not None and not self.ci[0] <= 1 <= self.ci[1]

    def __str__(self) -> str:
        if self.ci is None:
            return number(self.value)
        return f"{number(self.value)} (95% CI {number(self.ci[0])} to {number(self.ci[1])})"


@dataclass(frozen=True)
class Diagnostic:
    """A bias check as it is reported. Its texts hold no count, so they can be sent unmasked.

    `bias` and `remedy` say what a failure means and what would address it, whatever the status.
    """

    status: Status
    title: str
    summary: str
    figure: Statistic | None
    bias: str
    remedy: str

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class CheckResult:
    """A check's answer. `bias` and `remedy` replace its general ones where the data say more."""

    status: Status
    summary: str
    figure: Statistic | None = None
    bias: str | None = None
    remedy: str | None = None


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def short_of_failing(low: float, high: float) -> str:
    """Explain why a check passes although its confidence interval excludes 1."""
    return f"The interval excludes 1, but not the tolerated range of {low:g} to {high:g}."


def gravest(findings: Iterable[CheckResult]) -> CheckResult:
    """Return the first result that fails, else the first that passes. It stops at a failure."""
    others = []
    for found in findings:
        if found.status == "fail":
            return found
        others.append(found)
    return min(others, key=lambda found: found.status != "pass")


class NoAnswerError(SurveilError):
    """The data or the design cannot answer the question. The text is a sentence saying why."""


def reason_for(problem: Exception) -> str:
    """Say why an analysis has no result, without other libraries' messages, which may hold data."""
    if isinstance(problem, NoAnswerError):
        return str(problem)
    if isinstance(problem, SurveilError):
        return f"It could not be run: {str(problem).rstrip('.')}."
    return f"It could not be run: internal error ({type(problem).__name__})."


def number(value: float) -> str:
    if math.isinf(value):
        return "∞"
    if value >= 100 or value == 0:
        return f"{value:,.0f}"
    return f"{value:.2f}" if value >= 0.01 else f"{value:.1g}"
