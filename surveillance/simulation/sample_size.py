"""Sample size and efficiency of a one-off case series (Whitaker et al. 2009, 2.6 and 3.2).

Everyone is observed equally long. r is the risk window's share of the observed days, p the share of
people exposed, and ρ = e^β the relative incidence. With age groups, each has its own p, and r is
the window's share of the baseline incidence for someone exposed in that group.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Annotated, Any, Self

from pydantic import Field, model_validator
from scipy.optimize import brentq

from surveillance.protocol.spec import Probability, Spec, Whole

_LARGEST_RI = 1e6
_NORMAL = NormalDist()


@dataclass(frozen=True)
class SampleSize:
    events: int
    power: float
    ri: float  # infinite where no relative incidence is detectable
    alpha: float
    efficiency_vs_cohort: float
    efficiency_vs_case_control: float
    controls: int
    controls_for_equal_efficiency: float  # infinite if everyone is exposed


class AgeGroup(Spec):
    days: Annotated[float, Field(gt=0)]
    ri: Annotated[float, Field(ge=1 / _LARGEST_RI, le=_LARGEST_RI)]
    exposed: Annotated[float, Field(ge=0, le=1)]

    @model_validator(mode="before")
    @classmethod
    def _in_order(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            return given
        if not isinstance(given, list | tuple) or len(given) != len(cls.model_fields):
            raise ValueError("is three numbers: days, relative incidence, and share exposed in it")
        return dict(zip(cls.model_fields, given, strict=True))


class Question(Spec):
    """Two of `ri`, `events` and `power` give the third."""

    risk_days: Annotated[float, Field(gt=0)]
    observation_days: Annotated[float, Field(gt=0)]
    ri: Annotated[float, Field(ge=1 / _LARGEST_RI, le=_LARGEST_RI)] | None
    events: Annotated[Whole, Field(ge=1, le=10**12)] | None
    power: Annotated[float, Field(ge=0.5, lt=1)] | None
    exposed: Annotated[float, Field(ge=1e-9, le=1)]
    alpha: Annotated[Probability, Field(ge=1e-12, le=0.5)]
    controls: Annotated[Whole, Field(ge=1, le=10**6)]
    age_groups: tuple[AgeGroup, ...] = ()

    @model_validator(mode="after")
    def _answerable(self) -> Self:
        if not 1e-9 < self.risk_days / self.observation_days < 1 - 1e-9:
            raise ValueError("the risk days are part of the observation days, so must be fewer")
        if self.ri is None and self.events is None:
            raise ValueError(
                "give ri for the events needed, events for the smallest detectable relative "
                "incidence, or both for the power"
            )
        if None not in (self.ri, self.events, self.power):
            raise ValueError("ri and events fix the power; leave out one of the three")
        if self.ri is not None and abs(self.ri - 1) < 1e-4:
            raise ValueError("ri = 1 is no effect; give the relative incidence to detect")
        return self

    @model_validator(mode="after")
    def _groups_fit(self) -> Self:
        if not (groups := self.age_groups):
            return self
        if not math.isclose(days := sum(group.days for group in groups), self.observation_days):
            raise ValueError(f"the age groups have {days:g} days in all, not the observation days")
        if not 1e-9 <= sum(group.exposed for group in groups) <= 1 + 1e-9:
            raise ValueError("the age groups' shares exposed must add up to over 0 and at most 1")
        if self.exposed != 1:
            raise ValueError("the age groups give the shares exposed; leave out exposed")
        if any(group.exposed and group.days < self.risk_days for group in groups):
            raise ValueError("the risk window must fit in each age group with exposures; join some")
        return self

    def answer(self) -> SampleSize:
        power, ri, events = self.power or 0.8, self.ri, self.events
        if ri is None:
            assert events
            ri = self._detectable(events, power)
        elif events is None:
            events = math.ceil(self._events(ri, power))
        else:
            a, b = self._a_and_b(ri)
            power = _NORMAL.cdf((math.sqrt(events * a) - self._z_alpha) / math.sqrt(b))
        cohort, case_control, equal = self._efficiencies(ri)
        return SampleSize(events, power, ri, self.alpha, cohort, case_control, self.controls, equal)

    @property
    def _z_alpha(self) -> float:
        return -_NORMAL.inv_cdf(self.alpha / 2)

    def _a_and_b(self, ri: float) -> tuple[float, float]:
        """A = 2 Σ e (β q − log(ρr + 1 − r)) and B = β² Σ e q (1 − q) / A, over the age groups.

        e is the share of events in people exposed in a group, and q that of theirs in the window.
        """
        groups = [(g.days, g.ri, g.exposed) for g in self.age_groups]
        groups = groups or [(self.observation_days, 1, self.exposed)]
        baseline, log_ri = sum(days * effect for days, effect, _ in groups), math.log(ri)
        shares = [(self.risk_days * effect / baseline, p) for _, effect, p in groups if p]
        everyone = 1 + sum(p * r * (ri - 1) for r, p in shares)
        a = spread = 0.0
        for r, p in shares:
            growth = r * (ri - 1)
            e, q = p * (1 + growth) / everyone, ri * r / (1 + growth)
            a += 2 * e * (log_ri * q - math.log1p(growth))
            spread += e * q * (1 - q)
        return a, log_ri**2 * spread / a

    def _events(self, ri: float, power: float) -> float:
        """n = (z_{1−α/2} + z_power √B)² / A."""
        a, b = self._a_and_b(ri)
        return (self._z_alpha + _NORMAL.inv_cdf(power) * math.sqrt(b)) ** 2 / a

    def _detectable(self, events: int, power: float) -> float:
        def shortfall(log_ri: float) -> float:
            return self._events(math.exp(log_ri), power) - events

        least, most = 1e-4, math.log(_LARGEST_RI)
        if shortfall(most) > 0:
            return math.inf
        return math.exp(least if shortfall(least) < 0 else brentq(shortfall, least, most))

    def _efficiencies(self, ri: float) -> tuple[float, float, float]:
        """With k = ρpr + 1 − pr: RE_∞ = (1 − r) k / ((1 − pr)(ρr + 1 − r)) against a cohort.

        Against C controls per case RE_C = RE_∞ (1 + ρ / (C k²)), and solving RE_C = 1 gives
        C = (1 − r) / (r (1 − p) k).
        """
        if math.isinf(ri) or self.age_groups:  # the formulas have no age effect
            return math.nan, math.nan, math.nan
        r, p = self.risk_days / self.observation_days, self.exposed
        k = ri * p * r + 1 - p * r
        cohort = (1 - r) * k / ((1 - p * r) * (ri * r + 1 - r))
        equal = (1 - r) / (r * (1 - p) * k) if p < 1 else math.inf
        return cohort, cohort * (1 + ri / (self.controls * k**2)), equal
