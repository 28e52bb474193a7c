"""Which design keys go with the concurrent comparator."""

from collections.abc import Iterator

from surveillance.protocol.design_keys import DesignKeys


def concurrent_conflicts(design: DesignKeys) -> Iterator[str]:
    if design.match and design.kind != "concurrent":
        yield 'match needs kind = "concurrent"'
    if design.kind == "concurrent":
        yield 'kind = "concurrent" cannot be fitted yet'
