"""The rows of the attrition table, in the order in which cleaning applies them."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from surveillance.cases.days import Mask, key
from surveillance.cases.records import Periods, Rows
from surveillance.cases.runs import run_maxima, starts_after_gap
from surveillance.cases.series import Exposures

AnyRows = TypeVar("AnyRows", bound=Rows)
Spans = TypeVar("Spans", Periods, Exposures)

ATTRITION_LABELS = {
    "event_records": "Outcome records read",
    "events_without_date": "Outcome records without a date",
    "events_of_unknown_persons": "Outcome records of unknown persons",
    "events_without_birth_date": "Outcome records of persons without a birth date",
    "events_outside_subgroup": "Outcome records outside the subgroup",
    "events_same_day": "Repeat outcome records on one day",
    "events_not_first": "Outcome records after a person's first",
    "events_in_episode": "Outcome records that continue an episode",
    "events_after_prior_record": "Events ruled out by an earlier record",
    "events_of_unexposed": "Events of unexposed persons",
    "events_outside_observation": "Events outside observation",
    "events_outside_windows": "Events in no window",
    "events_without_control_period": "Events without an observed control period",
    "births_imputed": "Cases whose birth date was imputed from its year or month",
    "periods_without_start": "Observation periods without a start",
    "periods_ending_before_start": "Observation periods that end before they start",
    "periods_of_unknown_persons": "Observation periods of unknown persons",
    "periods_still_open": "Observation periods still open",
    "periods_merged": "Observation periods merged into another",
    "periods_bridged": "Observation periods joined across a gap",
    "periods_ended_by_death": "Observation periods ended by death",
    "periods_continued_past_death": "Observation periods continued past death",
    "periods_censored": "Observation periods cut short by censor_at",
    "exposure_records": "Exposure records read",
    "exposures_without_start": "Exposures without a start",
    "exposures_ending_before_start": "Exposures that end before they start",
    "exposures_of_unknown_persons": "Exposures of unknown persons",
    "exposures_with_negative_supply": "Exposures with a negative days_supply",
    "exposures_before_birth": "Exposures dated over a year before birth",
    "exposures_ended_by_supply": "Exposures whose end comes from days_supply",
    "exposures_without_end": "Exposures without an end, taken to last one day",
    "exposures_same_start": "Repeat exposures with one start",
    "exposures_too_soon": "Exposures within min_gap_days of the last",
    "exposures_stockpiled": "Supplies added to the one before",
    "exposures_merged": "Exposures joined to the previous one",
}
_ALWAYS_COUNTED = tuple(ATTRITION_LABELS)
# A look stores its rows, so these appear only where they apply.
ATTRITION_LABELS |= {
    "exposures_without_amount": "Exposures without an amount, whose days are left out",
    "ages_pooled": "Event ages that share their effect with their neighbours",
}


class Attrition:
    """Drops and merges rows, and keeps the count."""

    def __init__(self) -> None:
        self.counts = dict.fromkeys(_ALWAYS_COUNTED, 0)

    def count(self, rows: Mask, reason: str) -> None:
        self.counts[reason] = self.counts.get(reason, 0) + int(np.count_nonzero(rows))

    def drop(self, rows: AnyRows, unwanted: Mask, reason: str) -> AnyRows:
        count = int(np.count_nonzero(unwanted))
        self.counts[reason] += count
        return rows.take(~unwanted) if count else rows

    def join(self, rows: Spans, gap_days: int, reason: str) -> Spans:
        """Spans with at most `gap_days` days between them become one."""
        new = starts_after_gap(key(rows.person, rows.start), key(rows.person, rows.end), gap_days)
        if new.all():
            return rows
        return replace(self.drop(rows, ~new, reason), end=run_maxima(rows.end, new))
