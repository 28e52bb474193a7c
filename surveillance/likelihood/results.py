"""What a fit reports."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

Z_95 = 1.959963984540054

Limits = tuple[float, float]


def _exp(log_value: float) -> float:
    return math.inf if log_value > 700 else math.exp(log_value)


@dataclass(frozen=True)
class SequenceCounts:
    """The counts behind an adjusted sequence ratio, whose `events` are those after exposure."""

    events_before: int
    crude_ratio: float
    null_ratio: float


@dataclass(frozen=True)
class Estimate:
    """A relative incidence with its confidence intervals.

    `log_ri` is infinite where the maximum is, and NaN where the data say nothing about it.
    """

    events: int
    log_ri: float
    se: float
    profile_ci: Limits | None
    exact_ci: Limits | None = None
    bootstrap_ci: Limits | None = None
    sequence: SequenceCounts | None = None
    robust_se: float = math.nan  # of a ratio of two outcomes

    @property
    def ri(self) -> float:
        return _exp(self.log_ri)

    @property
    def ci(self) -> Limits:
        """The 95% Wald confidence interval, or the exact one of a method that has it."""
        return self.exact_ci or (
            _exp(self.log_ri - Z_95 * self.se),
            _exp(self.log_ri + Z_95 * self.se),
        )

    @property
    def robust_ci(self) -> Limits:
        return _exp(self.log_ri - Z_95 * self.robust_se), _exp(self.log_ri + Z_95 * self.robust_se)

    @property
    def interval(self) -> Limits:
        """The best confidence interval at hand: bootstrap, exact, profile or else Wald."""
        resampled = self.bootstrap_ci if math.isfinite(self.log_ri) else None
        return resampled or self.exact_ci or self.profile_ci or self.ci

    def attributable(self) -> dict[str, Any]:
        """Return the attributable fraction, (RI − 1) / RI, and the events that it stands for."""
        share, low, high = (1 - 1 / ri if ri else -math.inf for ri in (self.ri, *self.interval))
        return {
            "fraction": share,
            "fraction_ci": (low, high),
            "events": self.events * share,
            "events_ci": (self.events * low, self.events * high),
        }

    def to_dict(self) -> dict[str, Any]:
        keys = ("events", "log_ri", "se", "ri", "ci", "profile_ci")
        listed = {key: getattr(self, key) for key in keys}
        if self.bootstrap_ci:
            listed["bootstrap_ci"] = self.bootstrap_ci
        return listed | (asdict(self.sequence) if self.sequence else {})


def not_estimable(events: int = 0) -> Estimate:
    return Estimate(events, math.nan, math.nan, (0.0, math.inf))


@dataclass(frozen=True)
class Comparison:
    """A chi-squared test that several relative incidences are equal, or are all 1."""

    estimates: tuple[str, ...]
    test: Literal["likelihood-ratio", "wald"]
    statistic: float
    df: int
    p: float


@dataclass(frozen=True)
class AgeCurve:
    """Relative incidence by age, with pointwise 95% Wald limits (NaN where there are none).

    "steps": each value holds from its age to the next, and the last repeats the one before.
    "cumulative": the share of the baseline incidence that lies at or before each age.
    """

    shape: Literal["steps", "smooth", "cumulative"]
    age_days: tuple[float, ...]
    value: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]


@dataclass(frozen=True)
class MixtureSummary:
    name: str
    log_likelihood: float  # NaN if no start converged
    aic: float
    chosen: bool


@dataclass(frozen=True)
class Adjustment:
    """A parameter of age, season or calendar time. NaN unless it is finite."""

    term: str
    log_ri: float
    se: float


@dataclass(frozen=True)
class Interactions:
    """A model with products of terms. Each product is named like `mmr.risk:hib.risk`."""

    alone: Mapping[str, Estimate]  # each window without the other, or in the first time group
    ratios: Mapping[str, Estimate]  # the factor by which both together depart from their product
    together: Mapping[str, Estimate]  # both windows against neither, or a window in that group
    tests: tuple[Comparison, ...]
    adjustments: Mapping[str, Adjustment]

    def to_dict(self) -> dict[str, Any]:
        return {
            **{
                key: {name: each.to_dict() for name, each in getattr(self, key).items()}
                for key in ("alone", "ratios", "together")
            },
            "tests": [asdict(test) for test in self.tests],
            "adjustments": {name: asdict(each) for name, each in self.adjustments.items()},
        }


@dataclass(frozen=True)
class RiskCurve:
    """Relative incidence by the days since exposure, with a pointwise 95% band."""

    exposure: str
    first_day: int
    last_day: int
    events: int
    effective_df: float
    raised: tuple[tuple[int, int], ...]  # the runs of days on which the band lies above 1
    missed: tuple[tuple[int, int], ...]  # those of clearly raised risk that lie in no window
    day: tuple[float, ...]
    ri: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]


@dataclass(frozen=True)
class Independence:
    """A test that two outcomes are independent. `z` is positive if their events come together."""

    cases_with_both: int
    z: float
    p: float


@dataclass(frozen=True)
class Fit:
    cases: int
    events: int
    attrition: Mapping[str, int]
    estimates: Mapping[str, Estimate]
    notes: tuple[str, ...] = ()
    comparisons: tuple[Comparison, ...] = ()
    attributable: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    age_curve: AgeCurve | None = None
    mixtures: tuple[MixtureSummary, ...] = ()
    second_outcome: "Fit | None" = None
    outcome_ratios: Mapping[str, Estimate] = field(default_factory=dict)
    independence: Independence | None = None
    no_effect: tuple[Comparison, ...] = ()
    interactions: Interactions | None = None
    risk_curve: RiskCurve | None = None
    adjustments: Mapping[str, Adjustment] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        where_they_apply = {
            "comparisons": [asdict(comparison) for comparison in self.comparisons],
            "attributable": dict(self.attributable),
            "age_curve": self.age_curve and asdict(self.age_curve),
            "mixtures": [asdict(mixture) for mixture in self.mixtures],
            "second_outcome": self.second_outcome and self.second_outcome.to_dict(),
            "outcome_ratios": {
                name: {"log_ratio": each.log_ri, "se": each.se, "ratio": each.ri, "ci": each.ci}
                | {"robust_se": each.robust_se, "robust_ci": each.robust_ci}
                for name, each in self.outcome_ratios.items()
            },
            "independence": self.independence and asdict(self.independence),
            "no_effect": [asdict(test) for test in self.no_effect],
            "interactions": self.interactions and self.interactions.to_dict(),
            "risk_curve": self.risk_curve and asdict(self.risk_curve),
            "adjustments": {name: asdict(each) for name, each in self.adjustments.items()},
        }
        return {
            "cases": self.cases,
            "events": self.events,
            "attrition": dict(self.attrition),
            "estimates": {name: estimate.to_dict() for name, estimate in self.estimates.items()},
            "notes": list(self.notes),
            **{key: value for key, value in where_they_apply.items() if value},
        }
