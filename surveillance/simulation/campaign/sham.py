"""Give real cases sham doses, and plant a harm among them."""

import math
from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np

from surveillance.cases.days import FOREVER, MISSING, Ints, key
from surveillance.cases.records import ExposureRecords, Records, Rows
from surveillance.cases.runs import position_in_run
from surveillance.cases.series import Events
from surveillance.cases.table import segment_of
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.randomness import Random
from surveillance.simulation.campaign.comparison import tested_days
from surveillance.simulation.campaign.panel import Panel

SHAM = "sham dose"  # the exposure's code
_AGE_BLUR_DAYS = 3_650

R = TypeVar("R", bound=Rows)


@dataclass(frozen=True)
class Stage:
    """A monitor, moved into the past with SHAM as its exposure, and the cases of that time."""

    monitor: Monitor
    records: Records
    panel: Panel | None  # whose doses they are given; None to keep an earlier product's
    product: tuple[str, ...] = ()

    def draw(self, ri: float, random: Random) -> Records:
        """Return the cases with doses, and with `ri` times as many events in the tested window.

        A further case is a copy of a real one whose event falls in the window of other doses. So
        the harm follows the outcome's own seasons and epidemics.
        """
        records, people = self.records, np.arange(len(self.records.persons))
        chosen = [people]
        doses = [self._while_observed(self._sham(random) if self.panel else self._real())]
        is_outcome = records.event_codes.matching(self.monitor.design.outcome)[records.events.code]
        events = Events(records.events.person, records.events.day).take(is_outcome)
        for copy in range(math.ceil(ri - 1)):
            other = self._sham(random) if self.panel else random.permutation(doses[0])
            other = self._while_observed(other)
            harmed = np.unique(
                events.person[segment_of(tested_days(self.monitor, other), events) >= 0]
            )
            chosen.append(harmed := harmed[random.random_sample(len(harmed)) < ri - 1 - copy])
            doses.append(other[harmed])
        return _with_doses(records.of_people(np.concatenate(chosen)), np.vstack(doses))

    def _sham(self, random: Random) -> Ints:
        """Draw sham doses as people × doses, roughly oldest first so that age can confound."""
        assert self.panel
        birth = self.records.persons.birth
        doses = self.panel.doses[random.randint(0, len(self.panel.doses), len(birth))]
        takers = np.flatnonzero(doses[:, 0] < FOREVER)
        turn = np.argsort(birth[takers] + random.normal(0, _AGE_BLUR_DAYS, len(takers)))
        doses[takers[turn]] = doses[takers][np.argsort(doses[takers, 0])]
        return doses

    def _real(self) -> Ints:
        rows = self.records.exposures
        rows = rows.take(self.records.exposure_codes.matching(self.product)[rows.code])
        rows = rows.take(rows.start != MISSING)
        place = position_in_run(rows.person)
        doses = np.full((len(self.records.persons), place.max(initial=0) + 1), FOREVER)
        doses[rows.person, place] = rows.start
        return doses

    def _while_observed(self, doses: Ints) -> Ints:
        """Drop the doses that would come after a person's death or departure."""
        periods, death = self.records.periods, self.records.persons.death
        last = np.full(len(doses), MISSING)
        np.maximum.at(last, periods.person, np.where(periods.end == MISSING, FOREVER, periods.end))
        last = np.where(death == MISSING, last, np.minimum(last, death))
        return np.where(doses <= last[:, None], doses, FOREVER)


def _with_doses(records: Records, doses: Ints) -> Records:
    book, (person, number) = records.exposure_codes, np.nonzero(doses < FOREVER)
    start = doses[person, number]
    sham = ExposureRecords(person, np.full(len(start), len(book.codes)), start, start, 0 * start)
    columns = {name: (*values, "") for name, values in book.columns.items()}
    exposures = _joined(records.exposures, sham)
    return replace(
        records,
        exposures=exposures.take(np.argsort(key(exposures.person, exposures.start))),
        exposure_codes=replace(book, codes=(*book.codes, SHAM), columns=columns),
    )


def _joined(first: R, second: R) -> R:
    names = [column.name for column in fields(first)]
    return type(first)(*(np.append(getattr(first, n), getattr(second, n)) for n in names))
