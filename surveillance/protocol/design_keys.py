"""The keys of a design, each valid by itself. `design.py` checks them together."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from surveillance.protocol.code_tables import TABLE_KEYS
from surveillance.protocol.limits import MAX_EXPOSURES
from surveillance.protocol.questions import (
    AgeCutsInDays,
    AgeCutsInYears,
    Attribute,
    Bootstrap,
    CurveRange,
    Modifier,
    Subgroup,
    TermPair,
    Terms,
    as_list,
)
from surveillance.protocol.spec import Codes, Day, Days, Spec, Whole, at_most
from surveillance.protocol.windows import Exposure, Window

SplineSize = Annotated[Whole, Field(ge=1, le=30)]
Years = Annotated[Whole, Field(ge=0, le=150)]


class PriorRecords(Spec):
    """Event codes that rule out an event which follows within `days`, or at any later time."""

    codes: Codes
    days: Annotated[Days, Field(ge=1)] | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _table_of_codes(cls, given: Any, validate: Any) -> Any:
        """The keys of a table of codes may stand beside `days`."""
        if isinstance(given, Mapping) and given.keys() & ({*TABLE_KEYS} - {"codes"}):
            days = {"days": given["days"]} if "days" in given else {}
            given = {"codes": {key: given[key] for key in given if key != "days"}, **days}
        return validate(given)


class DesignKeys(Spec):
    header = "the design"

    outcome: Codes
    exposure: Annotated[
        tuple[Exposure, ...], Field(min_length=1), at_most(MAX_EXPOSURES, "exposures")
    ]
    kind: Literal["sccs", "scri", "concurrent", "case-crossover", "sequence-symmetry"] = "sccs"
    model: Literal[
        "standard", "semiparametric", "event-dependent-exposure", "event-dependent-observation"
    ] = "standard"
    stratum: Literal["exposure", "person"] = "exposure"

    first_event_only: bool = False
    episode_gap_days: Days | None = None
    exclude_prior: PriorRecords | None = None

    min_age_days: Days | None = None
    max_age_days: Days | None = None
    min_age_years: Years | None = None
    max_age_years: Years | None = None
    study_start: Day | None = None
    study_end: Day | None = None
    run_in_days: Days = 0
    bridge_gap_days: Days = 0
    censor_at: Codes | None = None
    observe_from: Literal["start", "exposure"] = "start"
    observe_past_death: bool = False
    subgroup: Subgroup = ()
    match: tuple[Attribute, ...] = ()

    age_cuts_days: AgeCutsInDays = ()
    age_cuts_years: AgeCutsInYears = ()
    season: Literal["month", "quarter"] | None = None
    calendar: Literal["week", "month", "quarter", "year"] | None = None
    age_spline_df: SplineSize | None = None
    season_spline_df: Annotated[Whole, Field(ge=2, le=11)] | None = None
    calendar_spline_df: SplineSize | None = None

    control_periods: Annotated[Whole, Field(ge=1, le=100)] = 1
    period_days: Annotated[Days, Field(ge=1)] | None = None

    effect_modifier: Modifier | None = None
    compare: tuple[tuple[str, ...], ...] = Field((), max_length=100)
    no_effect: Annotated[tuple[Terms, ...], BeforeValidator(as_list)] = Field(
        (),
        max_length=100,
        description="Exposures, windows or time terms, each tested jointly against no effect.",
    )
    interactions: tuple[TermPair, ...] = Field(
        (), max_length=20, description="Pairs of two exposures, or of an exposure and a time term."
    )
    risk_curve: CurveRange | None = Field(
        None, description="Also fit a smooth relative incidence over the days since exposure."
    )
    second_outcome: Codes | None = None
    bootstrap: Bootstrap | None = None
    annual_incidence: Annotated[float, Field(gt=0, le=100)] | None = None

    @property
    def windows(self) -> list[Window]:
        return [window for exposure in self.exposure for window in exposure.windows]

    @property
    def age_limits(self) -> tuple[int | None, int | None]:
        """The youngest and oldest age observed, in days. From years, ones that everyone reaches."""
        low, high = [self.min_age_days], [self.max_age_days]
        if self.min_age_years is not None:
            low.append(math.ceil(self.min_age_years * 365.25))
        if self.max_age_years is not None:
            high.append(math.floor((self.max_age_years + 1) * 365.25) - 2)
        return (
            max((age for age in low if age is not None), default=None),
            min((age for age in high if age is not None), default=None),
        )

    @property
    def window_span(self) -> int:
        """Days from the first day of any window to the last. For fixed windows."""
        windows = self.windows
        return max(w.last.offset for w in windows) - min(w.first.offset for w in windows) + 1
