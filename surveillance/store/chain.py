"""A hash chain per monitor over its protocol, boundaries, looks, decisions and all steps.

hash = SHA-256(previous hash, entry name, the entry's rows as canonical JSON). The hashed columns
are listed here by name, so that a column added later leaves old hashes valid.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row, insert, select, update

from surveillance.store import schema

Fields = Mapping[Any, Any]

_MONITOR = ("name", "version", "protocol", "registered_at")
_LOOK = (
    *("number", "start_date", "end_date", "cases", "events", "events_in_window"),
    *("expected_in_window", "ri", "ri_low", "ri_high", "too_few_events", "as_of", "taken_at"),
    *("software_version", "attrition", "pooled_curve", "tally", "frozen_table"),
)
# Empty in looks of format 0001.
_LOOK_IF_FILLED = ("feed", "estimate", "estimate_low", "estimate_high", "notes")
_DECISION = ("increment", "statistic", "decision", "upper_boundary", "lower_boundary")
_SIGNAL = ("test", "look", "opened_at")
_MONITOR_STEP = ("action", "actor", "reason", "details", "taken_at")
_STEP = ("state", "look", "actor", "reason", "taken_at")


class ChainEntry(NamedTuple):
    name: str
    digest: str


def monitor_entry(monitor: Fields) -> ChainEntry:
    return _entry("protocol", _picked(monitor, _MONITOR))


def boundaries_entry(by_test: Fields) -> ChainEntry:
    return _entry("boundaries", dict(by_test))


def look_entry(look: Fields, decisions: Iterable[Fields]) -> ChainEntry:
    by_test = {decision["test"]: _picked(decision, _DECISION) for decision in decisions}
    later = {name: look[name] for name in _LOOK_IF_FILLED if look.get(name) is not None}
    return _entry(
        f"look {look['number']}", [_picked(look, _LOOK), by_test, *([later] if later else [])]
    )


def monitor_step_entry(step: Fields) -> ChainEntry:
    return _entry(f"step {step['number']}", _picked(step, _MONITOR_STEP))


def step_entry(signal: Fields, step: Fields) -> ChainEntry:
    name = f"signal {signal['id']} step {step['number']}"
    kind = [step["kind"]] if step.get("kind") else []
    return _entry(name, [_picked(signal, _SIGNAL), _picked(step, _STEP), *kind])


def link(previous: str, entry: ChainEntry) -> str:
    return hashlib.sha256(f"{previous}\n{entry.name}\n{entry.digest}".encode()).hexdigest()


def _picked(row: Fields, columns: tuple[str, ...]) -> list[Any]:
    # Adding 0.0 turns −0.0, which SQLite does not keep, into 0.0.
    return [row[name] + 0.0 if isinstance(row[name], float) else row[name] for name in columns]


def _entry(name: str, content: Any) -> ChainEntry:
    text = json.dumps(content, sort_keys=True, separators=(",", ":"), default=_as_text)
    return ChainEntry(name, hashlib.sha256(text.encode()).hexdigest())


def _as_text(value: bytes | date) -> str:
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat(timespec="microseconds")
    return value.isoformat() if isinstance(value, date) else hashlib.sha256(value).hexdigest()


def lock_monitor(connection: Connection, monitor_id: int) -> Row[Any]:
    """Hold the monitor's status row to the end of the transaction, and return it."""
    status = schema.monitor_status
    query = select(status).where(status.c.monitor_id == monitor_id).with_for_update()
    return connection.execute(query).one()


def set_status(connection: Connection, monitor_id: int, **values: Any) -> None:
    status = schema.monitor_status
    connection.execute(update(status).where(status.c.monitor_id == monitor_id), values)


def extend(connection: Connection, status: Row[Any], entries: Iterable[ChainEntry]) -> None:
    """Append to the chain; `status` comes from `lock_monitor` in this transaction."""
    position, head, rows = status.chain_length, status.chain_head, []
    for entry in entries:
        position, head = position + 1, link(head, entry)
        rows.append(
            {
                "monitor_id": status.monitor_id,
                "position": position,
                "entry": entry.name,
                "hash": head,
            }
        )
    connection.execute(insert(schema.chain), rows)
    set_status(connection, status.monitor_id, chain_length=position, chain_head=head)


def links_of(connection: Connection, monitor_id: int) -> list[Row[Any]]:
    chain = schema.chain
    query = select(chain).where(chain.c.monitor_id == monitor_id).order_by(chain.c.position)
    return list(connection.execute(query))
