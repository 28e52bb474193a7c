"""Paths and database URLs, relative to the file that names them."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, PlainValidator, ValidationInfo

from surveillance.settings.code_lists import ParsingContext

if TYPE_CHECKING:
    from sqlalchemy import URL
else:
    URL = Any  # SQLAlchemy is slow to load, and a study of files needs none


def database_url(written: Any, folder: Path) -> URL:
    """Parse a database URL. Show it with `shown_url`, as `str()` would not hide a query."""
    from sqlalchemy import make_url
    from sqlalchemy.exc import ArgumentError

    try:
        url = make_url(written)
    except (ArgumentError, ValueError):
        raise ValueError(
            "is not a database URL, like postgresql://user:password@host/database "
            "or sqlite:///file.sqlite"
        ) from None
    if "@" in (url.host or ""):
        raise ValueError("has an @ in its password; write it as %40, or use ${NAME}")
    if url.drivername in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    name = url.database or ":memory:"
    if url.get_backend_name() == "sqlite" and not name.startswith((":memory:", "file:")):
        return url.set(database=str(folder / name))
    if url.get_backend_name() == "duckdb" and not name.startswith(":memory:"):
        return url.set(database=str(folder / Path(name).expanduser()))
    return url


def shown_url(url: URL) -> str:
    """Describe where a database is, without login or options."""
    if url.get_backend_name() == "sqlite":
        return f"SQLite file {url.database}"
    if url.get_backend_name() == "duckdb":
        return f"DuckDB at {url.database or ':memory:'}"
    port = f":{url.port}" if url.port else ""
    return f"{url.get_backend_name()}://{url.host or ''}{port}/{url.database or ''}"


def folder_of(info: ValidationInfo) -> Path:
    given = info.context
    return given.folder if isinstance(given, ParsingContext) else given or Path.cwd()


def _url(written: Any, info: ValidationInfo) -> URL:
    return database_url(written, folder_of(info))


def _path(written: Path, info: ValidationInfo) -> Path:
    return folder_of(info) / written.expanduser()


DatabaseUrl = Annotated[URL, PlainValidator(_url)]
RelativePath = Annotated[Path, AfterValidator(_path)]


def _web_address(url: str) -> str:
    if not url.startswith(("http://", "https://")) or not url.isprintable() or " " in url:
        raise ValueError("must be an address that begins with http:// or https://")
    return url


WebAddress = Annotated[str, AfterValidator(_web_address)]
