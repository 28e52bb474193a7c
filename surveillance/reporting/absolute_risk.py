"""Extra cases per 100,000 doses, in words and as JSON."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from surveillance.likelihood.excess import FEW_DOSES, Excess, excess, has_few_doses
from surveillance.reporting import words
from surveillance.reporting.masking import Masking
from surveillance.store.status import MonitorStatus

LABEL = "Extra cases per 100,000 doses"


class Fact(NamedTuple):
    label: str
    value: str
    note: str = ""

    def __str__(self) -> str:
        return f"{self.value}. {self.note}" if self.note else self.value


@dataclass(frozen=True)
class AbsoluteRisk:
    found: Excess | None
    doses: int | str | None  # so far
    remark: str  # why there is no figure, or why to doubt it

    @classmethod
    def of(cls, status: MonitorStatus, masking: Masking) -> Self:
        if not (last := status.last_look):
            return cls(None, None, "No look has been taken.")
        counts = status.row.events_in_window, status.row.events
        return cls.from_counts(*counts, words.shown_estimate(last), last.doses, masking)

    @classmethod
    def from_counts(
        cls,
        in_window: int,
        events: int,
        estimate: tuple[float | None, float, float],
        doses: Mapping[str, Any],
        masking: Masking,
    ) -> Self:
        if "reason" in doses:
            return cls(None, None, words.sentence(f"The doses are not counted: {doses['reason']}"))
        given, (ri, low, high) = masking.value(doses["given"]), estimate
        if ri is None or not doses["followed"] or masking.hides(doses["given"]):
            return cls(None, given, "The data give no estimate yet.")
        # A masked count stands as its whole range, or the figure would give it away.
        fewest, most = (
            excess(count, ri, (low, high), doses["followed"]) for count in masking.bounds(in_window)
        )
        rate = math.nan if masking.hides(in_window) else most.rate
        found = Excess(rate, min(fewest.low, most.low), max(fewest.high, most.high))
        return cls(found, given, FEW_DOSES if has_few_doses(doses["given"], events) else "")

    @property
    def value(self) -> str:
        """The estimate with its 95% confidence interval."""
        if not self.found:
            return "–"
        rate, low, high = self.found
        limits = f"{'below 0' if low < 0 else _rounded(low)} to {_rounded(high)}"
        return f"{_rounded(rate)} ({limits})" if math.isfinite(rate) else limits

    @property
    def ruled_out(self) -> str:
        return f"at most {_rounded(max(0, self.found.high))}" if self.found else "–"

    def figure(self, has_signal: bool) -> Fact:
        """Describe the extra cases if there is a signal, and otherwise how many are ruled out."""
        count = f"{self.doses:,}" if isinstance(self.doses, int) else self.doses
        notes = [
            ("If the effect is causal." if has_signal else "The upper 95% confidence limit.")
            if self.found
            else "",
            f"{count} doses so far." if count is not None else "",
            self.remark,
        ]
        value = self.value if has_signal else self.ruled_out
        return Fact(LABEL, value, " ".join(filter(None, notes)))

    def document(self) -> dict[str, Any]:
        rate, *limits = self.found or (None, None, None)
        return {
            "doses": self.doses,
            "per_100k_doses": rate,
            "per_100k_doses_ci": limits if self.found else None,
            "caveat": self.remark or None,
        }


def _rounded(rate: float) -> str:
    """Format a rate to two significant digits, as no more are known."""
    rate = float(f"{rate:.2g}")
    return (f"{rate:,.0f}" if abs(rate) >= 10 else f"{rate:zg}").replace("-", "−")
