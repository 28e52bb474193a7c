"""Health data in a database, a folder or DataFrames, behind one interface."""

from typing import cast

from surveillance.settings.source import SourceSettings
from surveillance.sources.interface import Source
from surveillance.sources.sites.no_records import NoRecords


def open_source(settings: SourceSettings) -> Source:
    """Open the configured source. It connects or reads only when first asked for data."""
    if settings.sites:
        return cast(Source, NoRecords())
    if settings.url:
        from surveillance.sources.sql.source import SqlSource

        return SqlSource(settings)
    from surveillance.sources.files.folder import FileSource

    return FileSource(settings)
