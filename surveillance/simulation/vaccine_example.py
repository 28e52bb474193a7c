"""The population of `surveil simulate`: one childhood vaccine and one outcome, both tied to age."""

from datetime import date, timedelta
from typing import Annotated, Self

import pandas as pd
from dateutil.relativedelta import relativedelta
from pydantic import Field, model_validator

from surveillance.protocol.spec import Day, Spec
from surveillance.simulation.population import Cohort, Effect, Outcome, Product, Scenario, generate

_MAX_EXPECTED_EVENTS = 20_000_000

_MONITOR = """\
[[monitor]]
name = "simulated"
description = "Simulated: {truth}"
start = {start}
interval = "3 months"
window = "vaccine.risk"
sprt = {{ relative_incidence = 2, alpha = 0.01, beta = 0.05 }}
cusum = {{ relative_incidence = 2, threshold = 4 }}

[monitor.design]
outcome = ["OUTCOME"]
age_cuts_days = [60, 120, 180, 240, 300, 360, 420, 480, 540, 600, 660]

[[monitor.design.exposure]]
name = "vaccine"
codes = ["VACCINE"]
windows = [{{ name = "risk", from = 1, to = {risk_days} }}]
"""


class VaccineExample(Spec):
    ri: Annotated[float, Field(ge=0, le=1000)]
    risk_days: Annotated[int, Field(ge=1, le=730, alias="risk-days")]
    change_date: Annotated[Day | None, Field(alias="change-date")]
    people: Annotated[int, Field(ge=1, le=10_000_000)]
    exposed: Annotated[float, Field(ge=0, le=1)]
    rate: Annotated[float, Field(gt=0)]
    years: Annotated[int, Field(ge=1, le=100)]
    start: Day
    seed: Annotated[int, Field(ge=0)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.change_date and not self.start <= self.change_date <= self.last_day:
            raise ValueError(f"--change-date must lie from {self.start} to {self.last_day}")
        years_at_risk = 2 + max(0, self.ri - 1) * self.risk_days / 365
        if self.people * years_at_risk * self.rate / 1000 > _MAX_EXPECTED_EVENTS:
            raise ValueError(
                f"this could make over {_MAX_EXPECTED_EVENTS:,} events; lower --people or --rate"
            )
        return self

    @property
    def last_day(self) -> date:
        return self.start + relativedelta(years=self.years) - timedelta(1)

    def tables(self) -> dict[str, pd.DataFrame]:
        effect = Effect("VACCINE", (1, self.risk_days), self.ri, self.change_date)
        by_age = [(0, self.rate / 5), (1.2, self.rate), (2, self.rate / 2)]
        scenario = Scenario(
            self.start,
            self.last_day,
            [Cohort(self.people, (0, 2))],
            [Product("VACCINE", self.exposed, (0.9, 1.5))],
            [Outcome("OUTCOME", by_age, winter_to_summer=1.3, effects=[effect])],
        )
        tables = generate(scenario, self.seed).as_of(self.last_day)
        # An open period would count the days after the records as observed and free of events.
        periods = tables["observation_periods"].fillna(pd.Timestamp(self.last_day))
        return {**tables, "observation_periods": periods}

    def monitor_toml(self) -> str:
        """Return the monitor. It starts after a year if it can, so that `plan` has a history."""
        truth = f"the true relative incidence is {self.ri:g}"
        if self.change_date:
            truth += f" from {self.change_date}, and 1 before"
        start = self.start + relativedelta(years=min(1, self.years - 1))
        return _MONITOR.format(truth=truth, start=start, risk_days=self.risk_days)
