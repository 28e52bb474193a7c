"""A source held in DataFrames."""

from collections.abc import Mapping

import pandas as pd
import pyarrow as pa

from surveillance.errors import InputError
from surveillance.protocol.spec import suggestion
from surveillance.settings.source import TABLES
from surveillance.sources.memory import MemorySource
from surveillance.sources.tables import RawTable, match_columns
from surveillance.sources.values import column_of


class FrameSource(MemorySource):
    """The four tables by name. An error counts rows from 1, whatever the frame's index."""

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
    return RawTable(name, {ours: arrow_column(frame.iloc[:, n]) for ours, n in places.items()})


def arrow_column(values: pd.Series) -> pa.Array:
    # Arrow would move Python timestamps of several zones into one, and so change their dates.
    if values.dtype != object:
        try:
            column = pa.array(values, from_pandas=True)
        except (pa.ArrowException, OverflowError):
            pass
        else:
            column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
            return column.cast(pa.string()) if pa.types.is_large_string(column.type) else column
    return column_of(values.astype(object).where(values.notna(), None).tolist())
