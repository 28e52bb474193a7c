"""Structured logs on standard error."""

import json
import logging
import sys
from datetime import UTC, datetime
from typing import Any

from surveillance.errors import safe_message

_logger = logging.getLogger("surveil")


def info(event: str, **fields: Any) -> None:
    _logger.info(event, extra={"fields": fields})


def warning(event: str, **fields: Any) -> None:
    _logger.warning(event, extra={"fields": fields})


def error(event: str, **fields: Any) -> None:
    _logger.error(event, extra={"fields": fields})


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC)
        level, event = record.levelname.lower(), record.getMessage()
        fields = dict(getattr(record, "fields", {}))
        if record.exc_info and record.exc_info[1]:
            fields["error"] = safe_message(record.exc_info[1])
        if self._as_json:
            stamp = time.isoformat(timespec="milliseconds")
            return json.dumps(
                {"time": stamp, "level": level, "event": event, **fields}, default=str
            )
        pairs = (f"{name}={_quoted(str(value))}" for name, value in fields.items())
        return " ".join([f"{time:%H:%M:%S}", f"{level:7}", event, *pairs])


def _quoted(value: str) -> str:
    plain = value.isprintable() and " " not in value
    return value if plain else json.dumps(value, ensure_ascii=False)


def log_to_stderr(as_json: bool) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(as_json))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    _logger.setLevel(logging.INFO)
    # These warn of what is routine here: a pass that outlasts the poll, and a queued request.
    for name in ("apscheduler", "waitress.queue"):
        logging.getLogger(name).setLevel(logging.ERROR)


_logger.addHandler(logging.NullHandler())
