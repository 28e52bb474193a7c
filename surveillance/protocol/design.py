"""A design: the outcome, the exposures, who is observed when, and the time adjustment."""

import re
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from surveillance.protocol.limits import MAX_EXPOSURES, MAX_PARAMETERS
from surveillance.protocol.spec import Codes, Day, Days, Spec, repeated, suggestion
from surveillance.protocol.windows import Exposure, Window


class Design(Spec):
    outcome: Codes
    exposure: tuple[Exposure, ...] = Field(min_length=1, max_length=MAX_EXPOSURES)
    kind: Literal["sccs", "scri"] = "sccs"
    model: Literal["standard"] = "standard"

    first_event_only: bool = False
    episode_gap_days: Days | None = None

    min_age_days: Days | None = None
    max_age_days: Days | None = None
    study_start: Day | None = None
    study_end: Day | None = None
    run_in_days: Days = 0
    observe_from: Literal["start", "exposure"] = "start"
    observe_past_death: bool = False

    age_cuts_days: tuple[Days, ...] = ()
    age_cuts_years: tuple[Annotated[float, Field(gt=0, le=150)], ...] = ()
    season: Literal["month", "quarter"] | None = None
    calendar: Literal["month", "quarter", "year"] | None = None

    @field_validator("age_cuts_days", "age_cuts_years")
    @classmethod
    def _rising(cls, cuts: tuple[float, ...]) -> tuple[float, ...]:
        for earlier, later in pairwise(cuts):
            if later <= earlier:
                raise ValueError(f"cuts must rise, but {later:g} follows {earlier:g}")
        return cuts

    @field_validator("age_cuts_years")
    @classmethod
    def _whole_months(cls, cuts: tuple[float, ...]) -> tuple[float, ...]:
        for cut in cuts:
            if abs(cut * 12 - round(cut * 12)) > 0.01:
                raise ValueError(f"{cut:g} years is no whole number of months; use age_cuts_days")
        return cuts

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if name := repeated(exposure.name for exposure in self.exposure):
            raise ValueError(f"two exposures are named {name!r}; give each its own name")
        if self.age_cuts_days and self.age_cuts_years:
            raise ValueError("give age_cuts_days or age_cuts_years, not both")
        for low, high in (("min_age_days", "max_age_days"), ("study_start", "study_end")):
            bounds = getattr(self, low), getattr(self, high)
            if None not in bounds and bounds[0] > bounds[1]:
                raise ValueError(f"{low} is after {high}, so nobody is observed")
        parameters = len(self.windows) + len(self.age_cuts_days) + len(self.age_cuts_years)
        if parameters > MAX_PARAMETERS:
            raise ValueError(
                f"{parameters:,} windows and age groups exceed the limit of "
                f"{MAX_PARAMETERS:,} parameters; use wider groups"
            )
        return self

    @model_validator(mode="after")
    def _control_windows_fit_the_kind(self) -> Self:
        controls = [window.control for window in self.windows]
        if self.kind == "scri" and (all(controls) or not any(controls)):
            raise ValueError('kind = "scri" needs a window with control = true and one without')
        if self.kind == "sccs" and any(controls):
            raise ValueError(
                'control = true needs kind = "scri"; in an SCCS, days in no window are the control'
            )
        return self

    @property
    def windows(self) -> list[Window]:
        return [window for exposure in self.exposure for window in exposure.windows]

    @property
    def exposure_codes(self) -> tuple[str, ...]:
        return tuple(sorted({code for exposure in self.exposure for code in exposure.codes}))

    @property
    def attributes(self) -> tuple[str, ...]:
        """The columns of `persons`, beyond birth and death, that the design reads."""
        return ()

    @property
    def days_before_exposure(self) -> int:
        """The furthest that a window can reach before its exposure's start."""
        return max(0, *(-window.first.offset for window in self.windows))

    def find_window(self, estimate: str) -> tuple[Exposure, Window]:
        """The window behind an estimate's name, such as `mmr.risk` or `dtp.risk.dose2`."""
        names = []
        for exposure in self.exposure:
            for window in exposure.estimated_windows:
                suffix = r"\.dose[1-9]\d*" if exposure.by_dose else ""
                if re.fullmatch(re.escape(exposure.estimate_name(window)) + suffix, estimate):
                    return exposure, window
                names.append(exposure.estimate_name(window, 1 if exposure.by_dose else None))
        raise ValueError(
            f"window {estimate!r} is not an estimate of the design; {suggestion(estimate, names)}"
        )

    def refusal_as_monitor(self) -> str | None:
        """Why a monitor cannot use this design, with the alternative; None if it can."""
        if self.kind == "scri" and any(w.last.anchor == "forever" for w in self.windows):
            return (
                'an SCRI look waits for the last window to end, and "forever" never does; '
                'give the window an end, or use kind = "sccs"'
            )
        return None
