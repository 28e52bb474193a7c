"""Load source tables into a database, with dates as dates and numbers as numbers."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import psycopg
from sqlalchemy import make_url

from surveillance.settings.source import TABLES
from tests.support.mariadb import Writer


def read_folder(folder):
    """The four CSV files as DataFrames of text, with None for an empty value."""
    return {
        name: pd.read_csv(
            Path(folder) / f"{name}.csv", dtype=str, keep_default_na=False, na_values=[""]
        )
        for name in TABLES
    }


def load_folder(folder, url):
    load_frames(read_folder(folder), url)


def load_frames(tables, url, types=None):
    """Create or replace each table. `types` gives SQL types by "column" or "table.column"."""
    types = types or {}
    with closing(connect(url)) as connection:
        for name, frame in tables.items():
            kinds = {
                column: types.get(f"{name}.{column}") or types.get(column) or _type(frame[column])
                for column in frame
            }
            columns = ", ".join(
                f'"{column}" {_spelled(kind, url)}' for column, kind in kinds.items()
            )
            connection.execute(f"DROP TABLE IF EXISTS {name}")
            connection.execute(f"CREATE TABLE {name} ({columns})")
            frame = pd.DataFrame({column: _text(frame[column]) for column in frame})
            if url.startswith("duckdb"):
                connection.register("given", frame.astype(object).where(frame.notna(), None))
                connection.execute(f"INSERT INTO {name} SELECT * FROM given")
            elif not url.startswith("postgresql"):
                rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
                marks = ", ".join(["?" if url.startswith("sqlite") else "%s"] * len(kinds))
                connection.executemany(f"INSERT INTO {name} VALUES ({marks})", rows)
            else:
                with connection.cursor().copy(f"COPY {name} FROM STDIN (FORMAT csv)") as copy:
                    copy.write(frame.to_csv(index=False, header=False))
        connection.commit()


def connect(url):
    """A driver's own connection, for writing."""
    url = make_url(url)
    if url.get_backend_name() == "sqlite":
        return sqlite3.connect(url.database)
    if url.get_backend_name() == "duckdb":
        import duckdb

        return duckdb.connect(url.database)
    if url.get_backend_name() == "mariadb":
        return Writer(url)
    return psycopg.connect(url.set(drivername="postgresql").render_as_string(hide_password=False))


def execute(url, *statements):
    with closing(connect(url)) as connection:
        for statement in statements:
            connection.execute(statement)
        connection.commit()


def _spelled(kind, url):
    if url.startswith("mariadb"):
        return re.sub("^timestamp(tz)?$", "datetime", kind)
    return kind


def _text(values):
    if values.dtype.kind == "f" and (values.dropna() % 1 == 0).all():
        values = values.astype("Int64")
    return values.astype(str).where(values.notna())


def _type(values):
    if values.name.endswith("_date"):
        return "date"
    if values.name == "dose":
        return "integer"
    if values.name != "code" and values.notna().any():
        whole = _text(values).dropna().str.fullmatch(r"0|-?[1-9]\d{0,17}").all()
        return "bigint" if whole else "text"
    return "text"
