"""A monitor: one exposure-outcome pair watched under a fixed protocol."""

import json
from collections.abc import Iterator
from datetime import date, timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from surveillance.protocol.assumptions import Assumptions
from surveillance.protocol.calendar import Calendar, Interval, WrittenLength
from surveillance.protocol.campaign import Campaign
from surveillance.protocol.delay import Delay
from surveillance.protocol.design import Design
from surveillance.protocol.family import Family
from surveillance.protocol.sequential_tests import MIN_CONTROLS, TEST_LABELS, Cusum, MaxSprt, Sprt
from surveillance.protocol.spec import Address, Codes, Day, Days, Name, Spec, Whole

# Keys that may change without a new series.
_OUTSIDE_PROTOCOL = ("name", "version", "description", "recipients", "campaign")


class Monitor(Spec):
    header = "[[monitor]], above its design"

    name: Name
    """Unique, at most 120 characters."""
    version: Annotated[Whole, Field(ge=1, le=1_000_000)] = 1
    """Raise it to start a new series under a changed protocol."""
    description: Annotated[str, Field(pattern=r"^[^\x00]*$")] = ""
    """Shown in pages and emails."""
    recipients: tuple[Address, ...] | None = None
    """Who hears of its decisions; by default those of `[email]`."""

    start: Day
    """The first day of the first interval."""
    interval: WrittenLength
    """`"N days"`, `weeks`, `months` or `years`."""
    lag_days: Days = 0
    """Time for records to arrive."""
    looks: Literal["interval", "cumulative"] = "interval"
    """A cumulative look is one study from `start` − `baseline_days` to its interval's end."""
    baseline_days: Days = 0
    """History before `start` that every cumulative look includes."""
    delay: Delay | None = None
    """How late events arrive, for cumulative looks."""
    window: str
    """The estimate under test: `"mmr.risk"`, or `"dtp.risk.dose2"` with `by_dose`."""
    sprt: Sprt | None = None
    """A test that decides once between an effect of a given size and none."""
    cusum: Cusum | None = None
    """A test that keeps watching for a rise."""
    maxsprt: MaxSprt | None = None
    """A test for any increase, over a planned number of events."""
    family: Family | None = None
    """One error rate for several monitors."""
    assumptions: Assumptions | None = None
    """For planning and calibration."""
    campaign: Campaign | None = None
    """Population and uptake, for planning."""
    negative_controls: tuple[Codes, ...] = ()
    """Lists of codes of outcomes that the exposure does not cause."""
    design: Design
    """What is compared with what."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.tests:
            raise ValueError(
                "needs at least one test, such as "
                "sprt = { relative_incidence = 2, alpha = 0.01, beta = 0.01 }"
            )
        if refusal := self.design.refusal_as_monitor(self.is_cumulative):
            raise ValueError(refusal)
        self.design.find_window(self.window)
        if self.family and self.cusum and self.cusum.threshold:
            raise ValueError(
                "a CUSUM with a fixed threshold has no rate for the family to share; "
                "give it false_alarm_years"
            )
        return self

    @model_validator(mode="after")
    def _keys_fit_the_looks(self) -> Self:
        for key in ("baseline_days", "delay"):
            if getattr(self, key) and not self.is_cumulative:
                raise ValueError(f'{key} needs looks = "cumulative"')
        if self.is_calibrated and (self.is_cumulative or self.design.kind == "concurrent"):
            raise ValueError(
                "calibrate and false_alarm_years take looks as independent and alike, which "
                "cumulative and concurrent ones are not; use maxsprt, or set the boundary yourself"
            )
        if self.delay and self.design.kind == "concurrent":
            raise ValueError(
                'with kind = "concurrent", late records thin both groups alike; remove delay'
            )
        looks_ahead = self.design.days_before_exposure or any(
            each.needs_ends and (each.stockpile or each.merge_gap_days is not None)
            for each in self.design.exposure
        )
        if self.is_cumulative and self.design.kind == "concurrent" and looks_ahead:
            raise ValueError(
                "cumulative looks ignore later exposures, which the counts of a concurrent design "
                'with days before day 0, or with joined courses, cannot; use looks = "interval"'
            )
        if self.allows_for_bias and len(self.controls) < MIN_CONTROLS:
            raise ValueError(
                f"maxsprt.systematic_error needs at least {MIN_CONTROLS} different "
                f"negative_controls, and there are {len(self.controls)}"
            )
        return self

    @property
    def is_cumulative(self) -> bool:
        return self.looks == "cumulative"

    @property
    def first_day(self) -> date:
        """Where a cumulative look begins."""
        return self.start - timedelta(self.baseline_days)

    @property
    def allows_for_bias(self) -> bool:
        return bool(self.maxsprt and self.maxsprt.systematic_error)

    @property
    def controls(self) -> list[Design]:
        """The design on each negative control whose evidence its looks hold."""
        outcomes = dict.fromkeys(self.negative_controls if self.allows_for_bias else ())
        return [self.design.model_copy(update={"outcome": codes}) for codes in outcomes]

    @property
    def days_read_ahead(self) -> int:
        """Exposures just after an interval count, when their windows reach back into it."""
        return 0 if self.is_cumulative else self.design.days_before_exposure

    @property
    def tests(self) -> tuple[str, ...]:
        return tuple(test for test in TEST_LABELS if getattr(self, test, None))

    @property
    def is_calibrated(self) -> bool:
        return bool(
            (self.sprt and self.sprt.calibrate) or (self.cusum and self.cusum.false_alarm_years)
        )

    @property
    def family_size(self) -> int:
        return self.family.size if self.family else 1

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.start, self.interval, max(self.lag_days, self.days_read_ahead))

    def last_day_read(self, interval: Interval) -> date:
        return interval.end + timedelta(self.days_read_ahead)

    def protocol(self) -> dict[str, Any]:
        """What is stored and may not change. Without defaults, so new optional keys leave it be."""
        free = _OUTSIDE_PROTOCOL if self.is_calibrated else (*_OUTSIDE_PROTOCOL, "assumptions")
        return {key: value for key, value in self.written().items() if key not in free}

    def changes_from(self, stored: "Monitor") -> list[str]:
        return list(differences(stored.protocol(), self.protocol(), ""))


def differences(old: Any, new: Any, place: str) -> Iterator[str]:
    if old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            yield from differences(old.get(key), new.get(key), f"{place}.{key}".lstrip("."))
    elif _names(old) and _names(old) == _names(new):
        for before, after in zip(old, new, strict=True):
            yield from differences(before, after, f"{place}[{before['name']!r}]")
    else:
        yield f"{place} was {_shown(old)}, now {_shown(new)}"


def _names(value: Any) -> list[str]:
    items = value if isinstance(value, list) else []
    return [item["name"] for item in items if isinstance(item, dict) and "name" in item]


def _shown(value: Any) -> str:
    return "the default" if value is None else json.dumps(value, ensure_ascii=False)
