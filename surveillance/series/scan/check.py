"""Try a scan on the source, without replicates, and without recording anything."""

from datetime import timedelta

from surveillance.protocol.scan import SequentialScan
from surveillance.reporting.numbers import counted
from surveillance.scanning.cautions import cautions
from surveillance.scanning.follow_up import ScanRequest
from surveillance.series.kind import Context
from surveillance.sources.scans import ScanReader, code_warnings

_TRIED_DAYS = 365


def check_scan(scan: SequentialScan, context: Context, reader: ScanReader, told: list[str]) -> str:
    """Summarise what the scan reads of a year's doses, and add warnings to `told`."""
    source, today = context.source, context.today
    last, warnings = scan.calendar.interval(scan.max_looks), code_warnings(source, scan)
    if last.due <= today:
        warnings.append(
            f"its last look is due on {last.due}, and nothing later is scanned; "
            "for a longer watch, raise max_looks before the first run"
        )
    if blind := sum(not scan.paths_allowed(look + 1) for look in range(scan.max_looks)):
        warnings.append(
            f"{scan.replicates:,} replicates are too few for a signal at the first "
            f"{counted(blind, 'look')}; raise replicates"
        )
    end = min(today, source.complete_through() or today, scan.study_end or today, last.end)
    request = ScanRequest(scan, end - timedelta(_TRIED_DAYS), end, end)
    gathered, _ = reader.gather(request)
    warnings += cautions(scan, gathered)
    told += [f"{scan.name}: {text}" for text in warnings]
    return (
        f"{counted(len(gathered.tally), 'event')} in {counted(len(gathered.tally.sizes), 'node')}, "
        f"after the doses of {request.first_dose} to {end}"
    )
