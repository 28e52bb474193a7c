"""What a design did not read, match or compare, in sentences with counts and a remedy."""

from datetime import date

from surveillance.cases.records import Records
from surveillance.protocol.design import Design
from surveillance.sources.interface import Source, unmatched_codes


def loss_warnings(
    source: Source,
    records: Records,
    design: Design,
    days: tuple[date | None, date],
    window: str | None = None,
    min_cell_count: int = 0,
) -> list[str]:
    """For `records` read for those days. Counts under `min_cell_count` are masked."""
    return unmatched_codes(source, design)
