"""The keys of a design, each valid by itself. `design.py` checks them together."""

from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field, field_validator

from surveillance.protocol.limits import MAX_EXPOSURES
from surveillance.protocol.questions import Attribute, Bootstrap, Subgroup
from surveillance.protocol.spec import Codes, Day, Days, Spec, Whole
from surveillance.protocol.windows import Exposure, Window

SplineSize = Annotated[Whole, Field(ge=1, le=30)]


class DesignKeys(Spec):
    header = "the design"

    outcome: Codes
    exposure: tuple[Exposure, ...] = Field(min_length=1, max_length=MAX_EXPOSURES)
    kind: Literal["sccs", "scri", "concurrent", "case-crossover", "sequence-symmetry"] = "sccs"
    model: Literal[
        "standard", "semiparametric", "event-dependent-exposure", "event-dependent-observation"
    ] = "standard"

    first_event_only: bool = False
    episode_gap_days: Days | None = None

    min_age_days: Days | None = None
    max_age_days: Days | None = None
    study_start: Day | None = None
    study_end: Day | None = None
    run_in_days: Days = 0
    observe_from: Literal["start", "exposure"] = "start"
    observe_past_death: bool = False
    subgroup: Subgroup = ()
    match: tuple[Attribute, ...] = ()

    age_cuts_days: tuple[Days, ...] = ()
    age_cuts_years: tuple[Annotated[float, Field(gt=0, le=150)], ...] = ()
    season: Literal["month", "quarter"] | None = None
    calendar: Literal["month", "quarter", "year"] | None = None
    age_spline_df: SplineSize | None = None
    season_spline_df: Annotated[Whole, Field(ge=2, le=11)] | None = None
    calendar_spline_df: SplineSize | None = None

    control_periods: Annotated[Whole, Field(ge=1, le=100)] = 1
    period_days: Annotated[Days, Field(ge=1)] | None = None

    effect_modifier: Attribute | None = None
    compare: tuple[tuple[str, ...], ...] = Field((), max_length=100)
    second_outcome: Codes | None = None
    bootstrap: Bootstrap | None = None
    annual_incidence: Annotated[float, Field(gt=0, le=100)] | None = None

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

    @property
    def windows(self) -> list[Window]:
        return [window for exposure in self.exposure for window in exposure.windows]

    @property
    def window_span(self) -> int:
        """Days from the first day of any window to the last. For fixed windows."""
        windows = self.windows
        return max(w.last.offset for w in windows) - min(w.first.offset for w in windows) + 1
