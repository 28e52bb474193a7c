"""Parquet files as one query. DuckDB alone would cast every part to the types of the first."""

import re
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

import pyarrow as pa
from pyarrow import parquet

from surveillance.errors import InputError
from surveillance.sources.sql.backends.duckdb.columns import identifier, listed, literal

Types = tuple[tuple[str, pa.DataType], ...]


def parquet_query(files: Mapping[Path, tuple[int, ...]]) -> str:
    """Return a query of these files, which are given with their sizes and times."""
    groups: dict[Types, list[Path]] = defaultdict(list)
    for file, version in files.items():
        groups[_types(file, *version)].append(file)
    kinds = defaultdict(set)
    first = next(iter(groups))
    for types, (file, *_) in groups.items():
        if {name.lower() for name, _ in types} != {name.lower() for name, _ in first}:
            raise InputError(
                f"{file} and {groups[first][0]} have different columns; make them alike"
            )
        for name, kind in types:
            if not pa.types.is_null(kind):
                kinds[name.lower()].add(_family(kind))
    selects = []
    for types, paths in groups.items():
        changed = [
            f"{value} AS {identifier(name)}"
            for name, kind in types
            if (value := _value(name, kind, len(kinds[name.lower()]) > 1)) != identifier(name)
        ]
        columns = f"* REPLACE ({', '.join(changed)})" if changed else "*"
        rows = f"read_parquet({listed(paths)}, hive_types_autocast = false)"
        selects.append(f"SELECT {columns} FROM {rows}")
    return " UNION ALL BY NAME ".join(selects)


@lru_cache(maxsize=10_000)
def _types(file: Path, *_version: int) -> Types:
    try:
        return tuple((column.name, column.type) for column in parquet.read_schema(file))
    except (pa.ArrowException, OSError):
        raise InputError(
            f"{file} is a damaged or half-written Parquet file; export it again"
        ) from None


def _family(kind: pa.DataType) -> str:
    """Return a type's family, within which types join without loss."""
    if pa.types.is_signed_integer(kind):
        return "whole"
    return "day" if pa.types.is_date(kind) or pa.types.is_timestamp(kind) else str(kind)


def _value(name: str, kind: pa.DataType, as_text: bool) -> str:
    value = identifier(name)
    # Parquet keeps such a time in UTC, and its writer's zone apart, where DuckDB does not look.
    if (zone := getattr(kind, "tz", None)) and zone != "UTC":
        if offset := re.fullmatch(r"([-+])(\d\d):?(\d\d)", zone):
            minutes = 60 * int(offset[2]) + int(offset[3])
            value = f"(timezone('UTC', {value}) {offset[1]} INTERVAL {minutes} MINUTE)"
        else:
            value = f"timezone({literal(zone)}, {value})"
    if not as_text:
        return value
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return rf"regexp_replace(CAST({value} AS VARCHAR), '^nan$|\.0+$', '')"
    return f"CAST({value} AS VARCHAR)"
