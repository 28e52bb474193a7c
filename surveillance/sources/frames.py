"""A source held in DataFrames."""

from collections.abc import Iterable, Mapping
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from surveillance.cases.days import MISSING, Ints
from surveillance.cases.records import (
    CodeBook,
    EventRecords,
    ExposureRecords,
    Periods,
    Persons,
    Population,
    Records,
    Request,
)
from surveillance.sources.interface import CodedTable

TABLES = ("persons", "observation_periods", "exposures", "events")


def _days(frame: pd.DataFrame, column: str) -> Ints:
    if column not in frame:
        return np.full(len(frame), MISSING)
    days = frame[column].fillna("NaT").astype(str).to_numpy().astype("datetime64[D]")
    return np.where(np.isnat(days), MISSING, days.astype(np.int64))


class FrameSource:
    def __init__(self, tables: Mapping[str, pd.DataFrame]) -> None:
        persons, periods, exposures, events = (tables[name] for name in TABLES)
        ids = pd.Index(persons["person_id"])
        exposure_code, exposure_codes = pd.factorize(exposures["code"])
        event_code, event_codes = pd.factorize(events["code"])
        dose = exposures.get("dose", pd.Series(0, exposures.index)).fillna(0).to_numpy(np.int64)
        self._records = Records(
            Persons(
                np.ones(len(ids), bool),
                _days(persons, "birth_date"),
                _days(persons, "death_date"),
                {name: persons[name].fillna("").to_numpy(str) for name in persons if name == "sex"},
            ),
            Periods(
                ids.get_indexer(periods["person_id"]),
                _days(periods, "start_date"),
                _days(periods, "end_date"),
            ),
            ExposureRecords(
                ids.get_indexer(exposures["person_id"]),
                exposure_code.astype(np.int64),
                _days(exposures, "start_date"),
                _days(exposures, "end_date"),
                dose,
            ),
            EventRecords(
                ids.get_indexer(events["person_id"]), event_code, _days(events, "event_date")
            ),
            CodeBook(tuple(exposure_codes)),
            CodeBook(tuple(event_codes)),
        ).sort()

    @classmethod
    def from_folder(cls, folder: Path) -> "FrameSource":
        return cls({name: pd.read_csv(folder / f"{name}.csv") for name in TABLES})

    def read(self, request: Request) -> Records:
        return self._records.answer(request)

    def population(self, request: Request) -> Population:
        raise NotImplementedError

    def complete_through(self) -> date | None:
        return None

    def code_warnings(self, table: CodedTable, patterns: Iterable[str]) -> list[str]:
        return []

    def close(self) -> None:
        pass
