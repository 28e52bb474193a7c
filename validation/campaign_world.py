"""The test campaign, and the ways in which a real one departs from it.

Five million people have 10 events per 100,000 a year. 80% get a first dose, on a day that is normal
with mean 90 and SD 45, cut to days 0 to 272. The window is days 1 to 21 after any dose.
"""

import math
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from surveillance.cases.days import FOREVER, Floats, Ints, to_day
from surveillance.cases.records import Records
from surveillance.protocol.campaign import Campaign
from surveillance.sequential.randomness import Random, stream
from surveillance.simulation.campaign.panel import Panel, usual_events

START = date(2021, 1, 4)
_START, _HISTORY_DAYS, _YEAR = to_day(START), 365, 365.25
_BELOW = ndtr((np.arange(274) - 90) / 45)
CAMPAIGN = Campaign(
    population=5_000_000,
    events_per_100k=10,
    uptake=tuple(enumerate((0.8 * (_BELOW[1:] - _BELOW[0]) / (_BELOW[-1] - _BELOW[0])).tolist())),
)
CONTROLS, _CONTROL_RATE = 6, 2.0  # each twice as common as the outcome


@dataclass(frozen=True)
class World:
    ri: float = 1.0
    dose_gaps: tuple[int, ...] = ()
    by_age_and_season: bool = False  # doubles every 15 years and in winter; the old go first
    postponed_days: int = 0  # no dose is given so soon after an event
    late_days: float = 0.0  # the mean of an exponential delay
    wave: float = 1.0  # the height of an epidemic around day 90, 21 days in SD
    bias: tuple[float, float] | None = None  # mean and SD of each outcome's own log error

    @property
    def last_day(self) -> int:
        """Of the last window of an SCRI, counted from the start."""
        return 272 + sum(self.dose_gaps) + 42

    @cached_property
    def panel(self) -> Panel:
        campaign = CAMPAIGN.model_copy(update={"dose_gaps_days": self.dose_gaps})
        panel = Panel.of(campaign, _START, (round(20 * _YEAR), round(80 * _YEAR)), stream(0))
        if not self.by_age_and_season:
            return panel
        turn = panel.birth + stream(1).normal(0, 10 * _YEAR, len(panel.birth))
        return replace(panel, birth=panel.birth[np.argsort(turn)])

    def draw(self, random: Random, with_controls: bool) -> tuple[Records, Ints]:
        """The records as they are in the end, and the day on which each event arrived."""
        shares = [1.0, *[_CONTROL_RATE] * CONTROLS * with_controls]
        errors = np.exp(random.normal(*self.bias or (0, 0), len(shares)))
        errors[0] *= self.ri
        drawn = [self.cases(*pair, random) for pair in zip(shares, errors, strict=True)]
        day = np.concatenate([days for _, days in drawn])
        doses = np.concatenate([cases.doses for cases, _ in drawn])
        if self.postponed_days:
            wait = day[:, None] + self.postponed_days + 1 - doses
            doses = doses + np.where((doses > day[:, None]) & (wait > 0), wait, 0)
        cases = Panel(np.concatenate([cases.birth for cases, _ in drawn]), doses)
        outcome = np.repeat(np.arange(len(drawn)), [len(days) for _, days in drawn])
        arrived = day + np.round(random.exponential(self.late_days, len(day))).astype(np.int64)
        return cases.records(day, outcome, [str(code) for code in range(len(drawn))]), arrived

    def cases(self, share: float, effect: float, random: Random) -> tuple[Panel, Ints]:
        def rate(birth: Ints, doses: Ints, day: Ints) -> Floats:
            since = np.where(doses < FOREVER, day[:, None] - doses, -1)
            relative = np.where(((since >= 1) & (since <= 21)).any(axis=1), effect, 1.0)
            if self.by_age_and_season:
                winter = np.cos(2 * np.pi * (day - 15) / _YEAR) / 2
                relative *= 2 ** (((day - birth) / _YEAR - 58) / 15 + winter)
            return relative * (1 + (self.wave - 1) * np.exp(-(((day - _START - 90) / 21) ** 2) / 2))

        days = _START - _HISTORY_DAYS, _START + self.last_day + 91
        highest = max(1, effect) * self.wave * (4 * math.sqrt(2) if self.by_age_and_season else 1)
        mean = share * usual_events(CAMPAIGN, days[1] - days[0] + 1)
        return self.panel.cases(mean, days, rate, highest, random)
