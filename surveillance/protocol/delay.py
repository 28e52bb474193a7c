"""How late a monitor's events reach the source."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from surveillance.protocol.spec import Spec, Whole

LONGEST_DELAY_DAYS = 730
_LEARNED_SETTLING_DAYS = 60

_Age = Annotated[Whole, Field(ge=0, le=LONGEST_DELAY_DAYS)]
_Share = Annotated[float, Field(ge=0, le=1)]


class Delay(Spec):
    mean_days: Annotated[float, Field(gt=0, le=120)] | None = None
    """The mean of an exponential delay."""
    arrived: tuple[tuple[_Age, _Share], ...] = ()
    """Or pairs of days since the event and the share that has arrived by then, joined by lines."""
    learn: bool = False
    """Learn it from how past weeks grow between reads. Either key above holds until enough is
    seen."""

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        if self.mean_days and self.arrived:
            raise ValueError("give mean_days or arrived, not both")
        if not (self.mean_days or self.arrived or self.learn):
            raise ValueError(
                "give mean_days, or arrived = [[7, 0.5], [28, 0.95], [60, 1]], or learn = true"
            )
        if any(b[0] <= a[0] or b[1] < a[1] for a, b in pairwise(self.arrived)):
            raise ValueError("in arrived, the days must rise and the shares must not fall")
        if self.arrived and self.arrived[-1][1] != 1:
            raise ValueError("arrived must end where all records are in, like [60, 1]")
        return self

    @property
    def settling_days(self) -> float:
        """After so many days, nearly all of a day's events are in."""
        listed = min((day for day, share in self.arrived if share >= 0.95), default=0)
        return max(3 * (self.mean_days or 0), listed, _LEARNED_SETTLING_DAYS * self.learn)
