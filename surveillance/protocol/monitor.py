"""A monitor: one exposure-outcome pair watched under a fixed protocol."""

from collections.abc import Mapping
from datetime import date, timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from surveillance.protocol.accumulation import Accumulation
from surveillance.protocol.assumptions import Assumptions
from surveillance.protocol.campaign import Campaign
from surveillance.protocol.delay import Delay
from surveillance.protocol.design import Design
from surveillance.protocol.family import Family
from surveillance.protocol.preset import with_campaign_preset
from surveillance.protocol.sequential_tests import MIN_CONTROLS, TEST_LABELS, Cusum, MaxSprt, Sprt
from surveillance.protocol.series import Series
from surveillance.protocol.spec import Codes, Days, Whole


class Monitor(Series):
    header = "[[monitor]], above its design"

    preset: Literal["campaign"] | None = Field(None, exclude=True)
    """Fills in every key that is not given, for a mass campaign."""
    planned_doses: Annotated[Whole, Field(ge=1, le=100_000_000_000)] | None = None
    """A guess at the doses that the source will record, or all sites together. It sizes a MaxSPRT
    that states no length. With a preset it may stand beside the exposure's codes."""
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

    @model_validator(mode="before")
    @classmethod
    def _with_preset(cls, given: Any) -> Any:
        # A misspelt preset is filled in too, so that its name is the one mistake reported.
        has_preset = isinstance(given, Mapping) and given.get("preset")
        return with_campaign_preset(given) if has_preset else given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.is_sized_from_past and not self.planned_doses:
            raise ValueError(
                "maxsprt: give either max_expected (events expected in the window by the end, "
                "without an effect; `surveil plan` suggests it) or max_events (all events by the "
                "end); or give the monitor planned_doses"
            )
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
    def accumulation(self) -> Accumulation:
        return Accumulation(self.looks)

    @property
    def is_cumulative(self) -> bool:
        return self.looks == "cumulative"

    @property
    def first_day(self) -> date:
        """The first day of a cumulative look."""
        return self.start - timedelta(self.baseline_days)

    @property
    def is_sized_from_past(self) -> bool:
        return bool(self.maxsprt and not (self.maxsprt.max_events or self.maxsprt.max_expected))

    @property
    def allows_for_bias(self) -> bool:
        return bool(self.maxsprt and self.maxsprt.systematic_error)

    @property
    def controls(self) -> list[Design]:
        """The design for each negative control outcome that its looks analyse."""
        outcomes = dict.fromkeys(self.negative_controls if self.allows_for_bias else ())
        return [self.design.for_outcome(codes) for codes in outcomes]

    @property
    def days_read_ahead(self) -> int:
        """The days read after an interval, for records that confirm an event or reach back."""
        design = self.design
        if self.is_cumulative:
            return design.days_to_confirm
        # A dose on the next day ends the windows of the one before, which puts it in this look.
        next_day = design.kind == "scri" and any(each.end_at_next_dose for each in design.exposure)
        return max(design.days_to_confirm, design.days_before_exposure, int(next_day))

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
    def watched_exposure(self) -> tuple[str, ...]:
        return self.design.find_window(self.window)[0].codes

    @property
    def settling_days(self) -> float:
        return self.delay.settling_days if self.delay else 0

    def _free_keys(self) -> set[str]:
        return {*super()._free_keys(), "campaign", *([] if self.is_calibrated else ["assumptions"])}
