"""The assumed size and uptake of a mass campaign, for planning its monitor."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from surveillance.protocol.spec import Spec, Whole

_Day = Annotated[Whole, Field(ge=0, le=3_653)]


class Campaign(Spec):
    header = "[monitor.campaign]"

    population: Annotated[Whole, Field(ge=1, le=10_000_000_000)]
    """The people in the source."""
    events_per_100k: Annotated[float, Field(gt=0, le=100_000)]
    """Events per 100,000 people a year, without an effect."""
    uptake: tuple[tuple[_Day, Annotated[float, Field(ge=0, le=1)]], ...] = Field(min_length=1)
    """Pairs of days since the monitor's start and the share of people with a first dose by then."""
    dose_gaps_days: tuple[Annotated[_Day, Field(ge=1)], ...] = Field((), max_length=10)
    """The days from each dose to the next."""

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if any(b[0] <= a[0] or b[1] < a[1] for a, b in pairwise(self.uptake)):
            raise ValueError("in uptake, the days must rise and the shares must not fall")
        if not self.uptake[-1][1]:
            raise ValueError("by this uptake nobody gets a dose; write it like [[90, 0.4]]")
        return self
