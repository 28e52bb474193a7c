"""The sequential tests as a user configures them."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from surveillance.protocol.spec import Probability, Spec, Whole

TEST_LABELS = {"sprt": "SPRT", "cusum": "CUSUM", "maxsprt": "MaxSPRT"}

MIN_CONTROLS = 5  # negative controls, for a measure of systematic error

Alternative = Annotated[float, Field(gt=1, le=1000)]


class Sprt(Spec):
    relative_incidence: Alternative
    """The effect that it weighs against none."""
    alpha: Probability
    """The chance of a false signal."""
    beta: Probability
    """The chance of missing that effect."""
    calibrate: bool = False
    """Set the boundaries by simulation, in place of Wald's."""

    @model_validator(mode="after")
    def _boundaries_apart(self) -> Self:
        if self.alpha + self.beta >= 1:
            raise ValueError("alpha + beta must be below 1; beta is the chance of a missed signal")
        return self


class Cusum(Spec):
    relative_incidence: Alternative
    """The rise that it is tuned to find."""
    threshold: Annotated[float, Field(gt=0)] | None = None
    """It signals at or above this."""
    false_alarm_years: Annotated[float, Field(gt=0, le=100_000)] | None = None
    """In place of `threshold`: the mean time between false signals."""

    @model_validator(mode="after")
    def _one_boundary(self) -> Self:
        if (self.threshold is None) == (self.false_alarm_years is None):
            raise ValueError(
                "give either threshold, or false_alarm_years (the mean time between false signals)"
            )
        return self


class MaxSprt(Spec):
    alpha: Annotated[float, Field(ge=1e-6, le=0.25)]
    """The chance of a false signal over the whole test; at most 0.25."""
    max_events: Annotated[Whole, Field(ge=1, le=1_000_000)] | None = None
    """It ends at the look that brings the total to this. All of a look's `events` count, unexposed
    cases included."""
    max_expected: Annotated[float, Field(gt=0, le=1_000_000)] | None = None
    """In place of that: it ends once so many events are expected in the tested window without an
    effect. Days before the first dose use none of it. With neither key, `planned_doses` and the
    source's past give this number, and the test goes on beyond it."""
    min_events: Annotated[Whole, Field(ge=1)] = 1
    """No signal before so many events have fallen in the tested window."""
    spending: Annotated[float, Field(gt=0, le=10)] = 1.0
    """At a share s of its length, `alpha` × s^`spending` may be spent. Below 1 favours early
    signals; above 1, power at the end."""
    systematic_error: bool = False
    """Whether the boundary allows for the bias that the negative controls show."""

    @model_validator(mode="after")
    def _can_signal(self) -> Self:
        if self.max_events and self.max_expected:
            raise ValueError(
                "give either max_expected (events expected in the window by the end, without an "
                "effect; `surveil plan` suggests it) or max_events (all events by the end)"
            )
        if self.max_events and self.min_events > self.max_events:
            raise ValueError(
                "min_events is above max_events, so the test would end before it began"
            )
        return self
