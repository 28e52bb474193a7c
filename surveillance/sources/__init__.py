"""Health data in a database, a folder or DataFrames, behind one interface."""

from surveillance.settings.source import SourceSettings
from surveillance.sources.interface import Source


def open_source(settings: SourceSettings) -> Source:
    """Connects or reads only when first asked for data."""
    from surveillance.sources.frames import FrameSource

    assert settings.files
    return FrameSource.from_folder(settings.files)
