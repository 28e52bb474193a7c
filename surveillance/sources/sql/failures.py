"""A driver's error in words that hold no row value, SQL parameter or password."""

import re
import sqlite3

from sqlalchemy import URL

from surveillance.sources.sql.duckdb.columns import ROUNDED_IDENTIFIER

# SQLSTATE classes whose messages speak of connections, names and resources, and never of data.
_SAFE_CLASSES = ("08", "0A", "25", "28", "3D", "3F", "40", "42", "53", "54", "55", "57", "58")
_SAFE_SQLITE = (
    "no such|near |database|unable to open|file is not|disk |attempt to write|incomplete input|"
    "ambiguous column|unrecognized token|wrong number|misuse of|interrupted|too many|SELECTs"
)
# MariaDB's numbers: for names, syntax and collations; then for rights, locks, limits and the line.
_MARIADB_MISTAKES = (
    *(1046, 1049, 1051, 1052, 1054, 1055, 1056, 1060, 1064, 1066, 1109, 1111, 1140, 1146, 1222),
    *(1235, 1241, 1248, 1267, 1270, 1271, 1305, 1356, 1582, 1630),
)
_MARIADB_STATES = (
    *(1021, 1044, 1053, 1114, 1142, 1143, 1153, 1193, 1205, 1213, 1226, 1227, 1317, 1370, 1412),
    *(1792, 1927, 1969, 2006, 2013, 3024),
)
_DUCKDB_MISTAKES = ("BinderException", "CatalogException", "ParserException")
_DUCKDB_STATES = ("IOException", "OutOfMemoryException", "TransactionException")
_DUCKDB_BAD_FILE = re.compile(
    r"(No magic bytes|File '.*' too small|Failed to read file \".*\": schema mismatch).*"
)


def reason(error: BaseException, url: URL, *, connecting: bool = False, empty: bool = False) -> str:
    """`empty`: the statement asked for no rows and held none, so its mistakes quote none."""
    error = getattr(error, "orig", None) or error
    text = _own_words(error)
    if text is None and (connecting or (empty and is_mistake_in_query(error))):
        text = _first_line(error)
    if text is None:
        state, number = getattr(error, "sqlstate", None), _mariadb_number(error)
        code = f" {number}" * bool(number) + f", SQLSTATE {state}" * bool(state)
        where = "its log has it" if _is_from(error, "psycopg") else "its own client will show it"
        return (
            f"{type(error).__name__}{code} (the database's message may quote data and is "
            f"withheld; {where})"
        )
    secrets = [
        url.password,
        *(v for k, v in url.query.items() if re.search("(?i)pass|pwd|odbc|token|secret", k)),
    ]
    for secret in filter(None, secrets):
        text = re.sub(rf"(?<!\w){re.escape(str(secret))}(?!\w)", "***", text)
    return text


def is_mistake_in_query(error: BaseException) -> bool:
    """Whether a name, the syntax or a file is wrong, and the database is in order."""
    error = getattr(error, "orig", None) or error
    if isinstance(error, sqlite3.Error):
        return getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_ERROR
    if _is_from(error, "duckdb"):
        return type(error).__name__ in _DUCKDB_MISTAKES or bool(_bad_file(str(error)))
    if number := _mariadb_number(error):
        return number in _MARIADB_MISTAKES
    if state := getattr(error, "sqlstate", None):
        return bool(state.startswith(("42", "3F", "0A")) and state != "42501")
    return type(error).__name__ == "ProgrammingError" or str(error).startswith("ORA-009")


def _own_words(error: BaseException) -> str | None:
    """The message, if it is of a kind that is known to hold no data."""
    safe = False
    if isinstance(error, sqlite3.Error):
        safe = bool(re.match(_SAFE_SQLITE, str(error)))
    elif _is_from(error, "psycopg"):
        state = getattr(error, "sqlstate", None)
        safe = state.startswith(_SAFE_CLASSES) if state else True
    elif _is_from(error, "duckdb"):
        if type(error).__name__ in _DUCKDB_MISTAKES:  # the lines before the statement name others
            return " ".join(str(error).partition("\nLINE ")[0].split())
        if found := _bad_file(str(error)):
            return found
        safe = type(error).__name__ in _DUCKDB_STATES
    elif (number := _mariadb_number(error)) in (*_MARIADB_MISTAKES, *_MARIADB_STATES):
        return f"{str(error.args[-1]).partition(chr(10))[0]} (error {number})"
    return _first_line(error) if safe else None


def _bad_file(message: str) -> str | None:
    if ROUNDED_IDENTIFIER in message:
        return ROUNDED_IDENTIFIER
    if line := re.search(r"CSV Error on Line: (\d+)", message):
        file = re.findall(r"^ *file = (.*)", message, re.MULTILINE) or ["a file"]
        problem = "is not UTF-8" if "Invalid unicode" in message else "does not fit the header"
        return f"{file[-1]}, line {line[1]}, {problem}; correct it"
    if "CSV Parser state machine" in message:
        return "a text file mixes line endings or has a stray quote; correct it, or use `files`"
    damaged = _DUCKDB_BAD_FILE.search(message.partition("\n")[0])
    return damaged[0] if damaged else None


def _is_from(error: BaseException, package: str) -> bool:
    return type(error).__module__.lstrip("_").startswith(package)


def _mariadb_number(error: BaseException) -> int | None:
    if not any(_is_from(error, driver) for driver in ("pymysql", "MySQLdb", "mysql", "mariadb")):
        return None
    number = getattr(error, "errno", None) or next(iter(error.args), None)
    return number if isinstance(number, int) else None


def _first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0]
