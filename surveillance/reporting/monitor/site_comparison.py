"""Compare a hub's sites, as JSON. The confidence intervals do not allow for repeated looks."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from surveillance.likelihood.curve import Curve, Pooled
from surveillance.protocol.monitor import Monitor
from surveillance.reporting.strict_json import plain
from surveillance.sequential.heterogeneity import heterogeneity
from surveillance.sequential.hub_look import HubLook, so_far
from surveillance.sequential.replay import Replay
from surveillance.sequential.shared_evidence import SharedEvidence
from surveillance.sequential.steps import Boundaries
from surveillance.store.records import LookRecord

Comparison = dict[str, Any]


def compare_sites(
    monitor: Monitor,
    frozen: Sequence[bytes],
    last: LookRecord,
    boundaries: Mapping[str, Boundaries] | None = None,
) -> Comparison:
    """Compare the sites' estimates. With `boundaries`, also rerun the tests without each site."""
    looks = [HubLook.thawed(one) for one in frozen]
    totals = so_far(looks, monitor.accumulation)
    checked = {site: file for look in looks for site, _, file in look.entries if file["checks"]}
    rows = []
    for site, position in last.sites.items():
        own, file = totals.get(site, SharedEvidence()), checked.get(site)
        others = sum((one.adjusted for name, one in totals.items() if name != site), Curve.flat())
        rows.append(
            {
                "site": site,
                "state": position["state"],
                "data_warning": any(
                    one["key"].startswith(f"site_data/{site}/") for one in last.concerns
                ),
                "received_to_look": position["received"],
                "counted_to_look": position["counted"],
                "events": own.event_count,
                "events_in_window": own.events_in_window,
                "estimate": _written(own.adjusted.estimate()),
                "estimate_without": _written(others.estimate()),
                "signals_without": boundaries and _signals(monitor, boundaries, looks, site),
                "checks": file and {"look": file["look"], "verdicts": file["checks"]},
            }
        )
    curves = [one.adjusted for one in totals.values()]
    spread = heterogeneity(curves)
    return plain(
        {
            "look": len(looks),
            "sites": rows,
            "common_effect": _written(sum(curves, Curve.flat()).estimate()),
            "random_effects": spread and _written(spread.random_effects),
            "heterogeneity": spread
            and {key: getattr(spread, key) for key in ("q", "df", "p", "i_squared", "tau")},
        }
    )


def _written(estimate: Pooled) -> dict[str, Any] | None:
    """Return an estimate as JSON, or None without information. Infinity becomes null."""
    if math.isnan(estimate.ri):
        return None
    return {"ri": estimate.ri, "ci": [estimate.low, estimate.high]}


def _signals(
    monitor: Monitor, boundaries: Mapping[str, Boundaries], looks: Sequence[HubLook], without: str
) -> dict[str, int | None]:
    """Return each test's last look at which the other sites alone would have signalled."""
    replay, found = Replay(monitor, boundaries), dict.fromkeys(boundaries)
    for number, look in enumerate(looks, 1):
        steps = replay.from_sites(look.evidence(without)).steps
        found |= {test: number for test, step in steps.items() if step.decision == "signal"}
    return found
