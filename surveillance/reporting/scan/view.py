"""What the store holds of one scan, for its pages, emails and JSON."""

from collections import Counter
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, Self

from sqlalchemy import Connection, Row

from surveillance.protocol.scan import SequentialScan
from surveillance.reporting import numbers
from surveillance.reporting.masking import EXACT, Masking
from surveillance.reporting.monitor.documents import signal_documents, status_document
from surveillance.reporting.scan import words
from surveillance.reporting.words import label_of
from surveillance.settings.configuration import Configuration
from surveillance.store import looks, restatements
from surveillance.store.looks import StoredLook
from surveillance.store.monitors import SCAN_TEST
from surveillance.store.records import LookRecord
from surveillance.store.signals import cluster_name
from surveillance.store.status import MonitorStatus


@dataclass(frozen=True)
class ScanView:
    scan: SequentialScan
    status: MonitorStatus
    looks: list[StoredLook]
    restatement: Row[Any] | None

    @classmethod
    def load(
        cls, connection: Connection, status: MonitorStatus, configuration: Configuration
    ) -> Self:
        history = looks.history(connection, status.row.id, "attrition", "notes")
        restated = restatements.latest(connection, status.row.id)
        return cls(configuration.labelled(status.row.scan()), status, history, restated)

    def restated(self, masking: Masking) -> dict[str, Any] | None:
        if not self.restatement:
            return None
        counts = {
            key: sum(one[key] for one in self.restatement.looks) for key in ("late", "vanished")
        }
        return {
            "checked_on": self.status.row.rechecked_on,
            **{key: masking.value(count) for key, count in counts.items()},
            "differences": self.restatement.differences,
        }

    @property
    def summary(self) -> dict[str, Any]:
        """The summary of the latest look, which includes all earlier data."""
        empty = {"events": 0, "nodes": 0, "findings": [], "others": []}
        return _notes(self.looks[-1])["summary"] if self.looks else empty

    @property
    def counts(self) -> dict[str, int]:
        return sum((Counter(look.row.attrition) for look in self.looks), Counter[str]())

    @property
    def later(self) -> date:
        """The first day from which a monitor would see no dose that the scan has seen."""
        return self.looks[-1].row.end_date + timedelta(1) if self.looks else self.scan.start

    def finding(self, signal: Row[Any]) -> dict[str, Any]:
        return cluster_in(self.looks[-1].row, signal.test)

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
                "alpha_spent": _notes(look)["alpha_spent"],
                "signals": [s.id for s in self.status.signals if s.look == look.row.number],
                "data_warning": look.row.has_data_warning,
                "data_warnings": [one["text"] for one in look.row.data_warnings()],
                "software_version": look.row.software_version,
            }
            for look in self.looks
        ]

    def look_table(self) -> tuple[list[str], list[list[str]]]:
        """Return headers and rows, with exact counts."""
        headers = [
            "Look>",
            "Follow-up ended",
            "New events>",
            "Highest LLR>",
            "Boundary>",
            "Signals",
        ]
        return headers, [
            [
                str(look["look"]),
                f"{look['start']} to {look['end']}",
                f"{'data warning: ' if look['data_warning'] else ''}{look['events']:,}",
                *(numbers.statistic(look["scan"][key]) for key in ("statistic", "upper")),
                "; ".join(label_of(s.test) for s in self.status.signals if s.look == look["look"]),
            ]
            for look in self.look_documents(EXACT)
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
            "restatement": self.restated(masking),
        }


def _notes(look: StoredLook) -> dict[str, Any]:
    assert look.row.notes, "every look of a scan has them"
    return look.row.notes


def cluster_in(look: LookRecord, name: str) -> dict[str, Any]:
    """Return a signal's cluster from the notes of this look."""
    found = (look.notes or {})["summary"]["findings"]
    return next(one for one in found if cluster_name(one["node"], one["from"], one["to"]) == name)
