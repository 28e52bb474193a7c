"""The rows of the attrition table, in the order in which cleaning applies them."""

ATTRITION_LABELS = {
    "event_records": "Outcome records read",
    "events_without_date": "Outcome records without a date",
    "events_of_unknown_persons": "Outcome records of unknown persons",
    "events_without_birth_date": "Outcome records of persons without a birth date",
    "events_outside_subgroup": "Outcome records outside the subgroup",
    "events_same_day": "Repeat outcome records on one day",
    "events_not_first": "Outcome records after a person's first",
    "events_in_episode": "Outcome records that continue an episode",
    "events_of_unexposed": "Events of unexposed persons",
    "events_outside_observation": "Events outside observation",
    "events_outside_windows": "Events in no window",
    "events_without_control_period": "Events without an observed control period",
    "periods_without_start": "Observation periods without a start",
    "periods_ending_before_start": "Observation periods that end before they start",
    "periods_of_unknown_persons": "Observation periods of unknown persons",
    "periods_still_open": "Observation periods still open",
    "periods_merged": "Observation periods merged into another",
    "periods_ended_by_death": "Observation periods ended by death",
    "periods_continued_past_death": "Observation periods continued past death",
    "exposure_records": "Exposure records read",
    "exposures_without_start": "Exposures without a start",
    "exposures_ending_before_start": "Exposures that end before they start",
    "exposures_of_unknown_persons": "Exposures of unknown persons",
    "exposures_same_start": "Repeat exposures with one start",
    "exposures_merged": "Exposures joined to the previous one",
}


def no_attrition() -> dict[str, int]:
    return dict.fromkeys(ATTRITION_LABELS, 0)
