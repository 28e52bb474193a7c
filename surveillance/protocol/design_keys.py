"""The keys of a design, each valid by itself. `design.py` checks them together."""

import math
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from surveillance.protocol.limits import MAX_EXPOSURES
from surveillance.protocol.other_records import Confirmation, CoveredDays, PriorRecords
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
from surveillance.protocol.time_keys import BaselineRates, DateRanges, DayOfYear
from surveillance.protocol.windows import Exposure, Window

SplineSize = Annotated[Whole, Field(ge=1, le=30)]
Years = Annotated[Whole, Field(ge=0, le=150)]


# The keys by which people differ in the days that are observed, beyond their periods.
NARROWING_KEYS = (
    *("min_age_days", "max_age_days", "min_age_years", "max_age_years", "run_in_days"),
    *("censor_at", "observe_during", "unobserved_during", "exclude_dates", "observe_from"),
    "subgroup",
)


class DesignKeys(Spec):
    header = "the design"

    outcome: Codes
    """Codes. They match exactly, letter case included, after trimming spaces; a final `*` matches a
    prefix."""
    exposure: Annotated[
        tuple[Exposure, ...], Field(min_length=1), at_most(MAX_EXPOSURES, "exposures")
    ]
    """The exposures, each a factor of its own."""
    kind: Literal["sccs", "scri", "concurrent", "case-crossover", "sequence-symmetry"] = "sccs"
    """The comparison; the last two are for studies only."""
    model: Literal[
        "standard", "semiparametric", "event-dependent-exposure", "event-dependent-observation"
    ] = "standard"
    """The estimator; the event-dependent ones are for studies only."""
    stratum: Literal["exposure", "person"] = "exposure"
    """In an SCRI, whether a person's doses share their control days. `"person"` is for studies and
    cumulative looks."""
    stratum_year_from: DayOfYear | None = None
    """Each year of a person, from a day like `"09-01"` on, is a stratum."""

    first_event_only: bool = False
    """Only a person's earliest outcome record in the whole source. If that is outside observation,
    the person is no case."""
    episode_gap_days: Days | None = None
    """A record at most this many days after the previous one is no new event."""
    exclude_prior: PriorRecords | None = None
    """Leave out an event that follows certain records. It applies after the two keys above."""
    require: Confirmation | None = None
    """Keep an event of `outcome` only if another record confirms it. It applies last."""

    min_age_days: Days | None = None
    """The youngest age observed."""
    max_age_days: Days | None = None
    """The oldest age observed."""
    min_age_years: Years | None = None
    """The youngest age observed, in completed years."""
    max_age_years: Years | None = None
    """The oldest: 39 ends the day before the 40th birthday."""
    study_start: Day | None = None
    """The first day observed."""
    study_end: Day | None = None
    """The last day observed."""
    run_in_days: Days = 0
    """Drop this many days from the start of each observation period, after merging."""
    bridge_gap_days: Days = 0
    """Merge periods with at most this many days between them. The gap counts as observed."""
    censor_at: Codes | None = None
    """Exposure codes. Observation ends with the day of the first such record, even one before
    observation begins."""
    observe_during: CoveredDays | None = None
    """Exposure codes, or a table. Only the days that such records cover are observed."""
    unobserved_during: CoveredDays | None = None
    """Likewise, for days that are not observed."""
    exclude_dates: DateRanges = ()
    """Calendar days that are not observed, like `[[2020-03-16, 2021-06-20]]`."""
    observe_from: Literal["start", "exposure"] = "start"
    """With `"exposure"`, observation begins at the first of any exposure, and unexposed cases drop
    out."""
    observe_past_death: bool = False
    """Death does not end observation. A period that ends on the day of death runs on to
    `study_end`, `max_age_days` or the interval's end, else to today."""
    subgroup: Subgroup = ()
    """Only people with these values in `persons`, like `{ sex = "F", region = ["north", "east"]
    }`."""
    match: tuple[Attribute, ...] = ()
    """In a concurrent design, the columns of `persons` in which those compared are alike."""

    age_cuts_days: AgeCutsInDays = ()
    """The first day of each age group after the first."""
    age_cuts_years: AgeCutsInYears = ()
    """The same on birthdays; fractions must be whole months. 29 February counts as the 28th in
    other years."""
    baseline_rates: BaselineRates | None = None
    """A known age curve, like `{ file = "rates.csv" }`. Each day counts by its rate."""
    season: Literal["month", "quarter"] | None = None
    """Adjust for the time of year."""
    calendar: Literal["week", "month", "quarter", "year"] | None = None
    """Adjust for calendar time; weeks begin on Monday."""
    age_spline_df: SplineSize | None = None
    """In place of age groups, a spline with 1 to 30 parameters; 1 is a log-linear trend."""
    season_spline_df: Annotated[Whole, Field(ge=2, le=11)] | None = None
    """In place of `season`, a cyclic spline with 2 to 11 parameters and evenly spread knots."""
    calendar_spline_df: SplineSize | None = None
    """In place of `calendar`, a spline with 1 to 30 parameters."""

    control_periods: Annotated[Whole, Field(ge=1, le=100)] = 1
    """In a case-crossover, the number of earlier periods."""
    period_days: Annotated[Days, Field(ge=1)] | None = None
    """In a case-crossover, the days from one period to the next; by default the windows' span. More
    leaves a washout. Required if a window uses `"end"`."""

    effect_modifier: Modifier | None = None
    """A column of `persons`, or age bands, whose groups get further estimates."""
    compare: tuple[tuple[str, ...], ...] = Field((), max_length=100)
    """Lists of estimates to test for equality."""
    no_effect: Annotated[tuple[Terms, ...], BeforeValidator(as_list)] = Field((), max_length=100)
    """Exposures, windows or time terms, each tested jointly against no effect."""
    interactions: tuple[TermPair, ...] = Field((), max_length=20)
    """Pairs of two exposures, or of an exposure and a time term."""
    risk_curve: CurveRange | None = None
    """Also fit a smooth relative incidence over the days since exposure."""
    second_outcome: Codes | None = None
    """Codes of another outcome, for the ratio of the two relative incidences."""
    bootstrap: Bootstrap | None = None
    """Percentile intervals from resampled cases."""
    annual_incidence: Annotated[float, Field(gt=0, le=100)] | None = None
    """First events per person and year, for the check that the outcome is rare."""

    @property
    def windows(self) -> list[Window]:
        return [window for exposure in self.exposure for window in exposure.windows]

    @property
    def covered_days(self) -> list[CoveredDays]:
        return [each for each in (self.observe_during, self.unobserved_during) if each]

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
    def narrowed_by(self) -> list[str]:
        return [key for key in self.written() if key in NARROWING_KEYS]

    @property
    def window_span(self) -> int:
        """Days from the first day of any window to the last. For fixed windows."""
        windows = self.windows
        return max(w.last.offset for w in windows) - min(w.first.offset for w in windows) + 1
