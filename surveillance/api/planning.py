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
    """The exact flat-boundary MaxSPRT for events that arrive in groups of these sizes.

    `z` is control days per risk day. Give `alpha` to find the critical value, or `critical_value`
    to learn its error rate. Power and event numbers are those at `relative_incidence`.
    `bias_mean` and `bias_sd` describe a systematic error in the log relative incidence.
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
    """Events needed for `ri`, the smallest `ri` that `events` detect, or the power of both.

    `alpha` is two-sided, and `power` is 0.8 unless given. Each of `age_groups` is its days, its
    baseline incidence relative to the others, and the share of all people who are exposed in it.
    """
    return Question.parse(locals(), "sample size").answer()
