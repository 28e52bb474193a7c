"""Find every table and column that the configuration names and the source lacks."""

from collections.abc import Callable, Iterable
from functools import partial

from surveillance.errors import every_result
from surveillance.protocol.codes import columns_of
from surveillance.protocol.design import Design
from surveillance.settings.source import TABLES
from surveillance.sources.interface import Source, code_lists
from surveillance.sources.tables import attribute_column, readable


def refuse_bad_mapping(source: Source, designs: Iterable[Design]) -> None:
    further: dict[str, set[str]] = {table: set() for table in TABLES}
    for design in designs:
        further["persons"].update(design.attributes)
        for table, codes in code_lists(design):
            further[table].update(columns_of(codes))

    def try_table(table: str) -> None:
        columns = source.columns(table)
        wanted = readable(sorted(further[table]), columns)
        every_result(partial(attribute_column, name, columns, table) for name in wanted)

    steps: list[Callable[[], object]] = [partial(try_table, table) for table in TABLES]
    every_result([*steps, source.complete_through])
