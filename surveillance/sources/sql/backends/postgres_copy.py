"""A query's result through PostgreSQL's COPY, parsed by Arrow.

psycopg's own COPY reader takes longer over a row than the server does, so its libpq layer is used.
"""

import io
import selectors
from typing import Any

import pyarrow as pa
import pyarrow.csv
from psycopg.errors import error_from_result
from psycopg.pq import ExecStatus


def copy_columns(connection: Any, query: str, count: int) -> list[pa.Array]:
    """Fetch a query's result as `count` columns of text."""
    content, names = io.BytesIO(), [f"c{number}" for number in range(count)]
    content.write(",".join(names).encode() + b"\n")
    _copy(connection.pgconn, f"COPY ({query}) TO STDOUT (FORMAT csv)".encode(), content)
    table = pyarrow.csv.read_csv(
        pa.py_buffer(content.getvalue()),
        pyarrow.csv.ReadOptions(use_threads=False),
        pyarrow.csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()),
            null_values=[""],
            strings_can_be_null=True,
        ),
    )
    return [column.combine_chunks() for column in table.columns]


def _copy(libpq: Any, statement: bytes, content: io.BytesIO) -> None:
    with selectors.DefaultSelector() as selector:

        def wait() -> None:
            selector.select()
            libpq.consume_input()

        def result() -> Any:
            while libpq.is_busy():
                wait()
            return libpq.get_result()

        socket = libpq.socket
        selector.register(socket, selectors.EVENT_READ | selectors.EVENT_WRITE)
        libpq.send_query(statement)
        while libpq.flush():
            wait()
        selector.modify(socket, selectors.EVENT_READ)

        outcome = result()
        if outcome.status == ExecStatus.COPY_OUT:
            next_row, write = libpq.get_copy_data, content.write
            while True:
                size, row = next_row(1)
                if size > 0:
                    write(row)
                elif size == 0:
                    wait()
                else:
                    break
            # Only this says whether the rows were all of them.
            outcome = result()
        if outcome.status != ExecStatus.COMMAND_OK:
            raise error_from_result(outcome)
        while result():
            pass
