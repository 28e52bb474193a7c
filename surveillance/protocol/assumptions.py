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
    coverage: Annotated[float, Field(gt=0, le=1)]
    age_days: _Ages | None = None
    age_profile: tuple[Annotated[float, Field(ge=0)], ...] = Field((1.0,), min_length=1)
    exposure_age_days: Annotated[
        tuple[_Ages, ...], BeforeValidator(_one_per_dose), Field(max_length=20)
    ] = ()
    exposure_days: Annotated[Days, Field(ge=1)] | None = None

    @model_validator(mode="after")
    def _some_events(self) -> Self:
        if not any(self.age_profile):
            raise ValueError("age_profile is 0 at every age")
        return self
