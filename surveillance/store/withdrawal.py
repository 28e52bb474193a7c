"""Withdraw a version that was made in error, and give its family back what it has not spent."""

import math

from sqlalchemy import Connection

from surveillance.errors import InputError
from surveillance.sequential.steps import share_allowed
from surveillance.store import audit_log, chain, looks, monitors
from surveillance.store.monitors import HEALTHY


def withdraw(connection: Connection, monitor_id: int, audit: audit_log.AuditEntry) -> float:
    """Withdraw a version, and return the part of a member's alpha that its family gets back."""
    chain.lock_monitor(connection, monitor_id)
    row = monitors.monitor_row(connection, monitor_id)
    if row.withdrawn_at:
        raise InputError(f"version {row.version} of monitor {row.name!r} is withdrawn already")
    held = 1.0 if row.family_share is None else row.family_share
    spent = held * alpha_spent(connection, monitor_id)
    audit_log.add_step(connection, monitor_id, "withdrawn", audit, family_share=spent)
    chain.set_status(connection, monitor_id, refused=None, **HEALTHY)
    return held - spent


def alpha_spent(connection: Connection, monitor_id: int) -> float:
    """Return an upper bound on the part of its alpha that any of the monitor's tests has spent.

    A MaxSPRT has spent what its rule allowed at the last look that had a boundary. An SPRT follows
    no such rule, so it has spent all once it has moved. A CUSUM has a rate of alarms, and no alpha.
    """
    history, spent = looks.history(connection, monitor_id, "notes"), 0.0
    if any(look.steps["sprt"].statistic for look in history if "sprt" in look.steps):
        return 1.0
    rule = monitors.boundaries_of(connection, monitor_id).get("maxsprt", {})
    total = monitors.monitor_row(connection, monitor_id).accumulation.total
    events = expected = 0.0
    for look in history:
        events = total(events, look.row.events)
        expected = total(expected, look.row.expected_in_window)
        if (step := look.steps.get("maxsprt")) and step.upper is not None:
            # A hub's test is sized in its looks.
            allowed = share_allowed(rule | (look.row.notes or {}).get("size", {}), events, expected)
            spent = 1.0 if step.decision == "signal" else max(spent, allowed)
    if rule.get("level_looks"):
        # Once its information has levelled off, it spends more than its counts allow.
        barriers = (look.row.notes.get("barrier") for look in history if look.row.notes)
        spent = max(spent, sum(one["alpha"] for one in barriers if one) / rule["alpha"])
    return math.ceil(1000 * spent) / 1000
