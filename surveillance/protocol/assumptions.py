"""What a monitor is expected to see, for planning it and for calibrating its boundaries."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from surveillance.protocol.spec import Days, Spec


def _first_and_last(days: tuple[int, ...]) -> tuple[int, ...]:
    if len(days) != 2 or days[0] > days[1]:
        raise ValueError("must be a first and a last day of age, like [366, 730]")
    return days


def _one_per_dose(given: Any) -> Any:
    one_dose = isinstance(given, list | tuple) and given and isinstance(given[0], int)
    return [given] if one_dose else given


_Ages = Annotated[tuple[Days, ...], AfterValidator(_first_and_last)]


class Assumptions(Spec):
    events_per_interval: Annotated[float, Field(gt=0, le=100_000)]
    """Mean events in a look without an effect, unexposed cases included. In an SCRI, those in the
    windows."""
    coverage: Annotated[float, Field(gt=0, le=1)]
    """The share of people exposed at the `exposure_age_days`. Without those, the share exposed in a
    year, at any age."""
    age_days: _Ages | None = None
    """The first and last age observed."""
    age_profile: tuple[Annotated[float, Field(ge=0)], ...] = Field((1.0,), min_length=1)
    """Relative event rates at evenly spaced ages from the first to the last, joined by lines; by
    default flat."""
    exposure_age_days: Annotated[
        tuple[_Ages, ...], BeforeValidator(_one_per_dose), Field(max_length=20)
    ] = ()
    """The first and last age at exposure, evenly spread. For several doses, a pair for each: `[[56,
    70], [84, 105]]`."""
    exposure_days: Annotated[Days, Field(ge=1)] | None = None
    """The length of one exposure. Required if a window uses `"end"`."""

    @model_validator(mode="after")
    def _some_events(self) -> Self:
        if not any(self.age_profile):
            raise ValueError("age_profile is 0 at every age")
        return self
