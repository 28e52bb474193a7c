"""A driver's error in words that hold no row value, SQL parameter or password."""

import re
import sqlite3

from sqlalchemy import URL

# SQLSTATE classes whose messages speak of connections, names and resources, and never of data.
_SAFE_CLASSES = ("08", "0A", "25", "28", "3D", "3F", "40", "42", "53", "54", "55", "57", "58")
_SAFE_SQLITE = (
    "no such|near |database|unable to open|file is not|disk |attempt to write|incomplete input|"
    "ambiguous column|unrecognized token|wrong number|misuse of|interrupted|too many|SELECTs"
)


def reason(error: BaseException, url: URL, *, connecting: bool = False) -> str:
    error = getattr(error, "orig", None) or error
    state = getattr(error, "sqlstate", None)
    first_line = str(error).strip().partition("\n")[0]
    if isinstance(error, sqlite3.Error):
        safe = bool(re.match(_SAFE_SQLITE, first_line))
    elif type(error).__module__.startswith("psycopg"):
        safe = state.startswith(_SAFE_CLASSES) if state else True
    else:
        safe = False
    if not (safe or connecting):
        code = f", SQLSTATE {state}" if state else ""
        return (
            f"{type(error).__name__}{code} (the database's message may quote data and is "
            "withheld; its log has it)"
        )
    secrets = [
        url.password,
        *(v for k, v in url.query.items() if re.search("(?i)pass|pwd|odbc", k)),
    ]
    for secret in filter(None, secrets):
        first_line = re.sub(rf"(?<!\w){re.escape(str(secret))}(?!\w)", "***", first_line)
    return first_line


def is_mistake_in_query(error: BaseException) -> bool:
    """Whether a name or the syntax is wrong, as opposed to the database being out of order."""
    error = getattr(error, "orig", None) or error
    if isinstance(error, sqlite3.Error):
        return getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_ERROR
    if state := getattr(error, "sqlstate", None):
        return bool(state.startswith(("42", "3F", "0A")) and state != "42501")
    return type(error).__name__ == "ProgrammingError"
