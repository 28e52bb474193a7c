"""Planning calculations that need no data."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from surveillance.protocol.spec import Probability, Spec, Whole
from surveillance.sequential.binomial import BinomialDesign, BinomialMaxSprt
from surveillance.simulation.sample_size import Question, SampleSize

_MAX_OUTCOMES = 30_000_000  # pairs of look and count


class _Binomial(Spec):
    group_sizes: tuple[Annotated[Whole, Field(ge=1)], ...] = Field(min_length=1)
    z: Annotated[float, Field(ge=1e-6, le=1e6)]
    alpha: Probability | None
    critical_value: Annotated[float, Field(ge=1e-6)] | None
    min_events: Annotated[Whole, Field(ge=1)]
    relative_incidence: Annotated[float, Field(gt=0)]
    bias_mean: Annotated[float, Field(ge=-5, le=5)]
    bias_sd: Annotated[float, Field(ge=0, le=2)]

    @model_validator(mode="after")
    def _answerable(self) -> Self:
        if (self.alpha is None) == (self.critical_value is None):
            raise ValueError("give either alpha or critical_value")
        events = sum(self.group_sizes)
        if events > 100_000 or events * len(self.group_sizes) > _MAX_OUTCOMES:
            raise ValueError(
                f"the limits are 100,000 events, and {_MAX_OUTCOMES:,} for events × groups"
            )
        return self


def binomial_maxsprt(
    group_sizes: Sequence[int],
    z: float,
    *,
    alpha: float | None = None,
    critical_value: float | None = None,
    min_events: int = 1,
    relative_incidence: float = 2.0,
    bias_mean: float = 0.0,
    bias_sd: float = 0.0,
) -> BinomialMaxSprt:
    """Compute the exact binomial MaxSPRT with a flat boundary (Kulldorff et al. 2011).

    Args:
        group_sizes: The events that arrive before each look.
        z: Control days per risk day.
        alpha: The type I error for which to find the critical value.
        critical_value: In place of `alpha`, a boundary whose type I error to compute.
        min_events: The fewest events in the risk window for a signal.
        relative_incidence: The true effect, for the power and the expected events.
        bias_mean: The mean of a normal systematic error in the log relative incidence.
        bias_sd: Its standard deviation.

    Returns:
        An object with `critical_value`, `type_i_error`, `power`, `events_to_signal` and
        `expected_events`.
    """
    given = _Binomial.parse(locals(), "binomial_maxsprt")
    design = BinomialDesign(
        given.group_sizes, given.z, given.min_events, (given.bias_mean, given.bias_sd)
    )
    boundary = given.critical_value or design.critical_value(given.alpha or 0)
    return design.performance(boundary, given.relative_incidence)


def sample_size(
    *,
    risk_days: float,
    observation_days: float,
    ri: float | None = None,
    events: int | None = None,
    power: float | None = None,
    exposed: float = 1.0,
    alpha: float = 0.05,
    controls: int = 1,
    age_groups: Sequence[Sequence[float]] = (),
) -> SampleSize:
    """Compute the events needed for `ri`, the `ri` that `events` detect, or the power of both.

    Args:
        risk_days: The length of the risk window.
        observation_days: How long each person is observed.
        ri: The relative incidence to detect.
        events: The events in the study.
        power: The power wanted, 0.8 unless given.
        exposed: The share of people who are exposed.
        alpha: The two-sided significance level.
        controls: Controls per case, in the case-control study to compare with.
        age_groups: For each, its days, its relative baseline incidence, and the share of all
            people who are exposed in it.

    Returns:
        An object with `events`, `ri`, `power`, `efficiency_vs_cohort` and
        `efficiency_vs_case_control`.
    """
    return Question.parse(locals(), "sample size").answer()
