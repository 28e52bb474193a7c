"""What a fit reports."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

Z_95 = 1.959963984540054


def _exp(log_value: float) -> float:
    return math.inf if log_value > 700 else math.exp(log_value)


@dataclass(frozen=True)
class Estimate:
    """`log_ri` is infinite where the maximum is, and NaN where the data say nothing about it."""

    events: int
    log_ri: float
    se: float
    profile_ci: tuple[float, float] | None

    @property
    def ri(self) -> float:
        return _exp(self.log_ri)

    @property
    def ci(self) -> tuple[float, float]:
        """The 95% Wald interval."""
        return _exp(self.log_ri - Z_95 * self.se), _exp(self.log_ri + Z_95 * self.se)

    def to_dict(self) -> dict[str, Any]:
        keys = ("events", "log_ri", "se", "ri", "ci", "profile_ci")
        return {key: getattr(self, key) for key in keys}


@dataclass(frozen=True)
class Fit:
    cases: int
    events: int
    attrition: Mapping[str, int]
    estimates: Mapping[str, Estimate]

    def to_dict(self) -> dict[str, Any]:
        return {
            "cases": self.cases,
            "events": self.events,
            "attrition": dict(self.attrition),
            "estimates": {name: estimate.to_dict() for name, estimate in self.estimates.items()},
        }
