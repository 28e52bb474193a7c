"""Check that a family of monitors keeps the false-signal rate that it declares."""

from collections.abc import Iterable, Mapping

from surveillance.protocol.monitor import Monitor

_SHARED = (
    ("family", "size"),
    ("sprt", "alpha"),
    ("maxsprt", "alpha"),
    ("cusum", "false_alarm_years"),
)
_LEAST_SHARE = 0.1

Member = tuple[str, int]  # name and version
# Of one member's alpha, for those that hold less than all: a withdrawn version, or its successor.
Shares = Mapping[Member, float]


def free_share(monitor: Monitor, others: Iterable[Monitor], shares: Shares) -> float:
    """Return the part of one member's alpha that the family has left for this monitor."""
    taken = sum(shares.get(member, 1.0) for member in _others(monitor, others))
    return min(1.0, round(monitor.family_size - taken, 9))


def _others(monitor: Monitor, others: Iterable[Monitor]) -> dict[Member, Monitor]:
    return {
        (other.name, other.version): other
        for other in others
        if other.family and monitor.family and other.family.name == monitor.family.name
        if (other.name, other.version) != (monitor.name, monitor.version)
    }


def family_problem(
    monitor: Monitor, others: Iterable[Monitor], shares: Shares | None = None
) -> str | None:
    """Say why this monitor's family would not keep its rate. Every version counts as a member."""
    if not (family := monitor.family):
        return None
    shares = shares or {}
    members = {key: one for key, one in _others(monitor, others).items() if shares.get(key, 1)}
    if free_share(monitor, members.values(), shares) < _LEAST_SHARE:
        return (
            f"family {family.name!r} was declared with size {family.size}, but has "
            f"{len(members) + 1} monitors, counting earlier versions, so its false-signal rate "
            f"would be exceeded; put {monitor.name!r} in another family. A version made in error "
            "gives back the alpha it has not spent with `surveil withdraw`."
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
