"""Work out a monitor's boundaries, once, when it is registered."""

from collections.abc import Callable, Sequence

from surveillance.cases.records import Records, Request
from surveillance.protocol.monitor import Monitor
from surveillance.sequential.cusum import cusum_boundaries
from surveillance.sequential.sprt import wald_boundaries
from surveillance.sequential.steps import Boundaries
from surveillance.workers import IN_PROCESS, Workers


def boundaries_for(
    monitor: Monitor,
    configured: Sequence[Monitor],
    read: Callable[[Request], Records],
    workers: Workers = IN_PROCESS,
) -> dict[str, Boundaries]:
    """By test. `configured` is every monitor of the file; `read` fetches the source's history."""
    boundaries = {}
    if sprt := monitor.sprt:
        boundaries["sprt"] = wald_boundaries(sprt.relative_incidence, sprt.alpha, sprt.beta)
    if cusum := monitor.cusum:
        boundaries["cusum"] = cusum_boundaries(cusum.relative_incidence, cusum.threshold)
    return boundaries
