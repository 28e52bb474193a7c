"""What the store holds of one scan, for its pages, emails and JSON."""

from collections import Counter
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

from sqlalchemy import Connection, Row

from surveillance.protocol.scan import SequentialScan
from surveillance.reporting import numbers
from surveillance.reporting.masking import Masking
from surveillance.reporting.monitor.documents import signal_documents, status_document
from surveillance.reporting.scan import words
from surveillance.settings.configuration import Configuration
from surveillance.store import looks, monitors, scans
from surveillance.store.looks import StoredLook
from surveillance.store.monitors import SCAN_TEST
from surveillance.store.status import MonitorStatus, statuses


@dataclass(frozen=True)
class ScanRecord:
    scan: SequentialScan
    status: MonitorStatus
    looks: list[StoredLook]

    @classmethod
    def load(
        cls, connection: Connection, monitor_id: int, today: date, configuration: Configuration
    ) -> "ScanRecord":
        [status] = statuses(connection, today, configuration.service.overdue_days, monitor_id)
        stored, own = monitors.as_scan(status.row), configuration.scans_by_name.get(status.row.name)
        # Only the configured one has its labels.
        scan = own if own and own.protocol() == stored.protocol() else stored
        return cls(scan, status, looks.history(connection, monitor_id, "attrition", "notes"))

    @property
    def summary(self) -> dict[str, Any]:
        """Of the latest look, which takes in all before it."""
        empty = {"events": 0, "nodes": 0, "findings": [], "others": []}
        return self.looks[-1].row.notes["summary"] if self.looks else empty

    @property
    def counts(self) -> dict[str, int]:
        return sum((Counter(look.row.attrition) for look in self.looks), Counter[str]())

    @property
    def later(self) -> date:
        """From this day, a monitor's looks hold no dose that the scan has seen."""
        return self.looks[-1].row.end_date + timedelta(1) if self.looks else self.scan.start

    def finding(self, signal: Row[Any], at_its_look: bool = False) -> dict[str, Any]:
        look = self.looks[signal.look - 1 if at_its_look else -1]
        return scans.finding_of(look.row.notes, signal)

    def plan(self) -> str:
        scan = self.scan
        return (
            f"Alpha {scan.alpha:g} over all nodes, windows and "
            f"{numbers.counted(scan.max_looks, 'look')}, one every {scan.interval} from "
            f"{scan.start}. A look adds the doses whose follow-up ended in its interval."
        )

    def look_documents(self, masking: Masking) -> list[dict[str, Any]]:
        return [
            {
                "look": look.row.number,
                "start": look.row.start_date,
                "end": look.row.end_date,
                "events": masking.value(look.row.events),
                SCAN_TEST: vars(look.steps[SCAN_TEST]),
                "alpha_spent": look.row.notes["alpha_spent"],
                "signals": [s.id for s in self.status.signals if s.look == look.row.number],
                "data_warning": look.row.too_few_events or bool(look.row.feed["concerns"]),
                "software_version": look.row.software_version,
            }
            for look in self.looks
        ]

    def document(self, masking: Masking) -> dict[str, Any]:
        clusters = (
            {"signal": signal.id, **words.cluster_document(self.finding(signal), masking)}
            for signal in self.status.signals
        )
        return {
            **status_document(self.status, masking),
            "protocol": self.status.row.protocol,
            "history": self.look_documents(masking),
            "signals": signal_documents(self.status.findings),
            "clusters": list(clusters),
        }
