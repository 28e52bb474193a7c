"""A source held in DataFrames."""

from collections.abc import Iterator, Mapping
from functools import cache

import pandas as pd
import pyarrow as pa

from surveillance.errors import InputError
from surveillance.protocol.spec import suggestion
from surveillance.settings.source import TABLES
from surveillance.sources.memory import MemorySource
from surveillance.sources.tables import RawTable, match_columns
from surveillance.tabular.columns import arrow_column


class FrameSource(MemorySource):
    """A source of four DataFrames. An error counts rows from 1, whatever the frame's index."""

    def __init__(self, tables: Mapping[str, pd.DataFrame], date_format: str | None = None) -> None:
        for name in tables:
            if name not in TABLES:
                raise InputError(f"unknown table {name!r}; {suggestion(str(name), TABLES)}")
        for name in TABLES:
            if not isinstance(tables.get(name), pd.DataFrame):
                raise InputError(f"give the table {name} as a pandas DataFrame")
        raw = {name: _raw_table(name, tables[name]) for name in TABLES}
        super().__init__("DataFrames", lambda: raw, date_format)


def _raw_table(name: str, frame: pd.DataFrame) -> RawTable:
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    places = match_columns(name, [str(heading) for heading in frame.columns], {}, name)
    headings = {ours: str(frame.columns[place]) for ours, place in places.items()}
    return RawTable(name, _Columns(frame, places), headings=headings)


class _Columns(Mapping[str, pa.Array]):
    """A frame's columns, each converted when first needed, as most of a wide frame never is."""

    def __init__(self, frame: pd.DataFrame, places: Mapping[str, int]) -> None:
        self._places = places
        self._column = cache(lambda place: arrow_column(frame.iloc[:, place]))

    def __getitem__(self, name: str) -> pa.Array:
        return self._column(self._places[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)
