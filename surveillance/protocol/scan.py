"""A scan: every branch of a tree of diagnoses, in every window after an exposure."""

import math
from datetime import date
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from surveillance.protocol.design import Design
from surveillance.protocol.design_keys import Years
from surveillance.protocol.limits import MAX_DOSE, MAX_LOOKS
from surveillance.protocol.questions import Subgroup
from surveillance.protocol.series import Series
from surveillance.protocol.spec import Codes, Day, Days, Spec, Whole

NAMED_TREES = ("icd10", "icd10cm", "omop")

_LONGEST_FOLLOW_UP = 366
_USUAL_CLEAN_DAYS = 365
_SHORTEST_SCANNED = 4  # windows have two days at least, and half the follow-up at most
# Keys that mean what they mean in a design, or in its exposure.
_DESIGN_KEYS = (
    "min_age_years", "max_age_years", "study_start", "study_end", "run_in_days",
    "bridge_gap_days", "censor_at", "subgroup",
)  # fmt: skip
_EXPOSURE_KEYS = ("series", "min_gap_days")


def _day_range(given: Any) -> Any:
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise ValueError("give the first and the last day, like [1, 56]")
    return given


def _node_name(given: Any) -> Any:
    return str(given).strip() if type(given) in (int, str) else given


DayRange = Annotated[tuple[Days, Days], BeforeValidator(_day_range)]


class Scan(Spec):
    header = "[scan]"

    exposure: Codes
    """The codes of the exposure."""
    tree: str = Field(min_length=1)
    """A file with the columns node and parent, or "icd10", "icd10cm" or "omop"."""
    days: DayRange
    """The first and last day of follow-up."""
    condition_on: Literal["node", "node-and-time"] = "node"
    """"node-and-time" allows for a pattern that all diagnoses share."""
    risk: DayRange | None = None
    """Scan this window only."""
    replicates: Annotated[Whole, Field(ge=19, le=999_999)] = 9999
    """Null data sets behind the p-values."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    """Seeds the replicates."""

    clean_days: Days | None = None
    """A diagnosis counts in a branch without a record in so many days before it; by default 365, or
    the follow-up if that is longer."""
    clean_characters: Annotated[Whole, Field(ge=1, le=20)] | None = None
    """A record is new only if no code that begins with the same so many characters lies in the
    clean period. Dots, letter case and `code_prefix` are ignored."""
    code_prefix: Annotated[str, Field(pattern=r"^[^\s*]{1,20}$")] | None = None
    """Taken off each code before it is looked up in the tree."""
    diagnoses: Codes | None = None
    """Only these records count; the others still end a clean period."""
    leave_out: tuple[Annotated[str, BeforeValidator(_node_name)], ...] = ()
    """Nodes whose branches are ignored."""
    known: tuple[Annotated[str, BeforeValidator(_node_name)], ...] = ()
    """Nodes whose clusters are shown, but open no signal and hide none. A final `*` matches a
    prefix. Free to change."""
    doses: tuple[Annotated[Whole, Field(ge=1, le=MAX_DOSE)], ...] = ()
    """The dose numbers to follow; by default all."""
    series: Codes | None = None
    """Codes over which doses are numbered, and which end a dose's follow-up."""
    min_gap_days: Days = 0
    """Drop a dose this soon after the last one kept."""

    min_age_years: Years | None = None
    """Narrows observation, as in a design."""
    max_age_years: Years | None = None
    """Narrows observation, as in a design."""
    study_start: Day | None = None
    """No follow-up begins before this day."""
    study_end: Day | None = None
    """Follow-up is censored on this day."""
    run_in_days: Days = 0
    """Days of observation needed before follow-up."""
    bridge_gap_days: Days = 0
    """Merge periods with at most this gap."""
    censor_at: Codes | None = None
    """Exposure codes that end observation."""
    subgroup: Subgroup = ()
    """Only people with these attributes."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        first, last = self.days
        if first > last or self.length > _LONGEST_FOLLOW_UP:
            raise ValueError(
                f"days must run forwards, over {_LONGEST_FOLLOW_UP} days at most, like [1, 56]"
            )
        if self.risk and not (first <= self.risk[0] <= self.risk[1] <= last):
            raise ValueError(f"risk must lie within days, {first} to {last}, and run forwards")
        if self.risk == self.days:
            raise ValueError("risk takes up all of days, which leaves nothing to compare it with")
        if not self.windows:
            raise ValueError(
                f"days {first} to {last} hold no window to scan; follow up for longer (at least "
                f"{_SHORTEST_SCANNED} days), or name the window in risk"
            )
        if self.clean_period < self.length - 1:
            raise ValueError(
                f"with clean_days below {self.length - 1}, a person could count twice in one "
                "follow-up, and repeat visits would pass for a cluster; raise it"
            )
        if self.tree == "omop" and (self.clean_characters or self.code_prefix):
            raise ValueError("a concept id has no parts; remove clean_characters and code_prefix")
        for low, high in (("min_age_years", "max_age_years"), ("study_start", "study_end")):
            bounds = getattr(self, low), getattr(self, high)
            if None not in bounds and bounds[0] > bounds[1]:
                raise ValueError(f"{low} is after {high}, so nobody is observed")
        return self

    @property
    def length(self) -> int:
        return self.days[1] - self.days[0] + 1

    @property
    def clean_period(self) -> int:
        return max(_USUAL_CLEAN_DAYS, self.length) if self.clean_days is None else self.clean_days

    @property
    def windows(self) -> list[tuple[int, int, int]]:
        """Each width, with the earliest and latest last day that a window of it may have."""
        if self.risk:
            return [(self.risk[1] - self.risk[0] + 1, self.risk[1], self.risk[1])]
        first, last = self.days
        ends = ((w, first + w - 1, min(last, 5 * w)) for w in range(2, self.length // 2 + 1))
        return [each for each in ends if each[1] <= each[2]]

    @property
    def window_count(self) -> int:
        return sum(latest - earliest + 1 for _, earliest, latest in self.windows)

    def design_keys(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the design keys and exposure keys that would observe the same people."""
        written = self.written()
        design, exposure = (
            {key: written[key] for key in keys if key in written}
            for keys in (_DESIGN_KEYS, _EXPOSURE_KEYS)
        )
        # The day of the next dose is a visit, whose diagnoses would pile up on a day of follow-up.
        exposure["end_at_next_dose"] = True
        return design, {"name": "exposure", "codes": written["exposure"], **exposure}

    @cached_property
    def design(self) -> Design:
        """A design with the scan's rules for periods and doses, which it shares with studies."""
        keys, exposure = self.design_keys()
        window = {"name": "followed", "from": self.days[0], "to": self.days[1]}
        keys["exposure"] = [{**exposure, "windows": [window]}]
        return Design.parse({"outcome": self.written().get("diagnoses", ["*"]), **keys}, "scan")


class SequentialScan(Scan, Series):
    header = "[[scan]]"

    alpha: Annotated[float, Field(ge=0.0001, le=0.25)] = 0.05
    """The chance of any false signal, over all nodes, windows and looks."""
    max_looks: Annotated[Whole, Field(ge=1, le=MAX_LOOKS)] = 24
    """The looks over which alpha is spent; the scan then ends."""
    spending: Annotated[float, Field(gt=0, le=10)] = 1.0
    """By look k, alpha × (k / max_looks) to this power is spent."""

    @model_validator(mode="after")
    def _can_signal(self) -> Self:
        if self.study_end:
            raise ValueError("its looks after study_end would see nothing; end it with max_looks")
        if self.alpha * (self.replicates + 1) < 1:
            raise ValueError(
                f"with {self.replicates:,} replicates nothing can signal at alpha {self.alpha:g}; "
                "raise replicates"
            )
        return self

    def looks_due(self, today: date) -> int:
        return min(super().looks_due(today), self.max_looks)

    def _free_keys(self) -> set[str]:
        return {*super()._free_keys(), "known"}

    def paths_allowed(self, look: int) -> int:
        """Return how many of the replicates and the data may have crossed by this look."""
        spent = self.alpha * (look / self.max_looks) ** self.spending
        return math.floor(spent * (self.replicates + 1) + 1e-9)
