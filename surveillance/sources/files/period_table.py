"""A row for each equal period of a case, with its events and measurements. A period is a day."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from surveillance.cases.days import Ints
from surveillance.cases.runs import position_in_run
from surveillance.errors import InputError
from surveillance.settings.one_table import OneTable
from surveillance.sources.files.one_table_rows import AgeRows
from surveillance.sources.tables import RawTable
from surveillance.sources.values import BadValue, each_distinct, whole_number
from surveillance.tabular.columns import as_text

_MOST_PERIODS = 50_000  # of one case: the days from the nominal birth must lie in the past
_MOST_EVENTS = 100_000


def period_tables(table: AgeRows, layout: OneTable) -> Mapping[str, RawTable]:
    """Build the four tables. A case's rows are its periods, in the order of the file."""
    raw, everyone = table.raw, np.arange(len(table.raw))
    order = np.argsort(table.person, kind="stable")
    day = table.birth.copy()
    day[order] += position_in_run(table.person[order])
    if (periods := np.bincount(table.person)[table.person]).max(initial=0) > _MOST_PERIODS:
        raise InputError(
            f"{raw.place(layout.person, int(periods.argmax()))}: this case has over "
            f"{_MOST_PERIODS:,} rows; divide it into strata, such as weeks or months"
        )
    counts: Ints = raw.parse(layout.event, lambda column: each_distinct(as_text(column), _count))
    with_event = np.repeat(everyone, counts)
    events = table.rows(
        with_event, code=np.full(len(with_event), layout.event), event_date=day[with_event]
    )
    measured = np.tile(everyone, len(layout.measurements))
    exposures = table.rows(
        measured, code=np.repeat(layout.measurements, len(raw)), start_date=day[measured]
    )
    rows = pa.array(measured)
    amounts = {name: raw.columns[name].take(rows) for name in layout.measurements}
    return {
        "observation_periods": table.distinct(
            everyone, start_date=table.birth, end_date=table.birth + periods - 1
        ),
        "exposures": replace(exposures, columns={**amounts, **exposures.columns}),
        "events": replace(events, holds_counts=True),
    }


def _count(text: str) -> int:
    count = whole_number(text)
    if count is None or not 0 <= count <= _MOST_EVENTS:
        raise BadValue("is not a number of events (0, 1, 2 and so on); correct or remove the row")
    return count
