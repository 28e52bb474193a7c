"""Write a synthetic population where a source can read it. Nothing is ever overwritten."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import sqlalchemy as sa

from surveillance.errors import InputError, SourceError
from surveillance.settings.locations import shown_url

Tables = Mapping[str, pd.DataFrame]

_INDEXES: dict[str, list[tuple[str, ...]]] = {
    "persons": [("person_id",)],
    "observation_periods": [("person_id",)],
    "exposures": [("person_id", "code"), ("code", "start_date")],
    "events": [("person_id", "code"), ("code", "event_date")],
}


def write_folder(tables: Tables, folder: Path, beside: Mapping[str, str]) -> None:
    """Write a CSV file for each table, and the texts in `beside` under their names."""
    names = [*(f"{name}.csv" for name in tables), *beside]
    try:
        if taken := [name for name in names if (folder / name).exists()]:
            raise InputError(f"{folder} already holds {', '.join(taken)}; name a new folder")
        folder.mkdir(parents=True, exist_ok=True)
        for name, frame in tables.items():
            frame.to_csv(folder / f"{name}.csv", index=False)
        for name, text in beside.items():
            (folder / name).write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None


def write_database(tables: Tables, url: sa.URL) -> None:
    try:
        engine = sa.create_engine(url, poolclass=sa.NullPool)
    except (ImportError, sa.exc.ArgumentError):
        raise InputError(f"no driver for {url.drivername!r} is installed") from None
    try:
        with engine.begin() as connection:
            if taken := [name for name in tables if sa.inspect(connection).has_table(name)]:
                raise InputError(
                    f"{shown_url(url)} already holds {', '.join(taken)}; name an empty database"
                )
            for name, frame in tables.items():
                _write_table(connection, name, frame)
            if connection.dialect.name in ("sqlite", "postgresql"):
                for name in tables:
                    connection.exec_driver_sql(f"ANALYZE {name}")
    except sa.exc.DBAPIError as error:
        cause = str(error.orig).strip().partition("\n")[0]
        raise SourceError(f"cannot write to {shown_url(url)}: {cause}") from None


def _write_table(connection: sa.Connection, name: str, frame: pd.DataFrame) -> None:
    types: dict[str, sa.types.TypeEngine] = {"i": sa.BigInteger(), "M": sa.Date()}
    columns = [sa.Column(c, types.get(frame[c].dtype.kind, sa.String(32))) for c in frame.columns]
    table = sa.Table(name, sa.MetaData(), *columns)
    table.create(connection)
    if connection.dialect.driver == "psycopg":
        cursor = connection.connection.cursor()
        with cursor.copy(f"COPY {name} FROM STDIN (FORMAT csv)") as copy:
            copy.write(frame.to_csv(index=False, header=False))
    elif len(frame):
        names, values = list(frame.columns), [_plain(column) for _, column in frame.items()]
        rows = [dict(zip(names, row, strict=True)) for row in zip(*values, strict=True)]
        connection.execute(table.insert(), rows)
    for keys in _INDEXES[name]:
        sa.Index(f"{name}_by_{keys[0]}", *(table.c[key] for key in keys)).create(connection)


def _plain(column: pd.Series) -> list[Any]:
    values = column.to_numpy()
    return (values.astype("datetime64[D]") if values.dtype.kind == "M" else values).tolist()
