"""Whether a family of monitors keeps the false-signal rate that it declares."""

from collections.abc import Iterable

from surveillance.protocol.monitor import Monitor

_SHARED = (
    ("family", "size"),
    ("sprt", "alpha"),
    ("maxsprt", "alpha"),
    ("cusum", "false_alarm_years"),
)


def family_problem(monitor: Monitor, others: Iterable[Monitor]) -> str | None:
    """Why this monitor's family would not keep its rate. Every version counts as a member."""
    if not (family := monitor.family):
        return None
    members = {
        (member.name, member.version): member
        for member in (*others, monitor)
        if member.family and member.family.name == family.name
    }
    if len(members) > family.size:
        return (
            f"family {family.name!r} was declared with size {family.size}, but has "
            f"{len(members)} monitors, counting earlier versions, so its false-signal rate would "
            f"be exceeded; put {monitor.name!r} in another family"
        )
    for table, key in _SHARED:
        own = getattr(getattr(monitor, table), key, None)
        for member in members.values():
            theirs = getattr(getattr(member, table), key, None)
            if None not in (own, theirs) and own != theirs:
                return (
                    f"in family {family.name!r}, {monitor.name!r} has {table}.{key} = {own:g} and "
                    f"{member.name!r} has {theirs:g}; it is the whole family's, so make them equal"
                )
    return None
