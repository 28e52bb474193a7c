"""One series' part in a finding, at any of its looks. Only here do monitors and scans differ."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

from scipy.special import betaincinv
from sqlalchemy import Connection, Row

from surveillance.protocol.codes import label_of, name_of
from surveillance.protocol.monitor import Monitor
from surveillance.protocol.scan import SequentialScan
from surveillance.protocol.series import Series
from surveillance.reporting import numbers, words
from surveillance.reporting.absolute_risk import AbsoluteRisk
from surveillance.reporting.masking import Masking
from surveillance.reporting.monitor.protocol_words import population, question
from surveillance.reporting.repeats import listed
from surveillance.reporting.scan import words as scan_words
from surveillance.reporting.scan.follow_on import monitor_for
from surveillance.reporting.scan.view import cluster_in
from surveillance.scanning.folding import is_named
from surveillance.settings.configuration import Configuration
from surveillance.store import concepts, findings, looks
from surveillance.store.looks import StoredLook
from surveillance.store.monitors import SCAN_TEST
from surveillance.store.records import LookRecord, SeriesRecord
from surveillance.store.signals import cluster_of

S = TypeVar("S", bound=Series)


class LookSummary(NamedTuple):
    """The exact counts and the estimate from all the data up to a look."""

    look: LookRecord
    in_window: int
    events: int
    expected: float
    estimate: tuple[float | None, float, float]
    is_clear: bool  # whether chance alone is ruled out

    @property
    def ri(self) -> float:
        return math.nan if self.estimate[0] is None else self.estimate[0]

    @property
    def low(self) -> float:
        return self.estimate[1]

    @property
    def high(self) -> float:
        return self.estimate[2]


@dataclass(frozen=True, eq=False)
class Part(ABC, Generic[S]):
    row: SeriesRecord
    series: S
    history: list[StoredLook]
    signals: list[Row[Any]]  # its own, of this finding; none for a subgroup that has not signalled
    configuration: Configuration
    is_known: bool = False

    @abstractmethod
    def at_look(self, number: int) -> LookSummary: ...

    @property
    @abstractmethod
    def title(self) -> str: ...

    @property
    @abstractmethod
    def question(self) -> str: ...

    @property
    @abstractmethod
    def interval_meaning(self) -> str: ...

    @property
    @abstractmethod
    def meaning(self) -> str:
        """What such a signal does and does not mean."""

    def hides_estimate(self, evidence: LookSummary) -> bool:
        return False

    def details(self) -> list[tuple[str, str]]:
        return []

    def document(self) -> dict[str, Any]:
        """Return the JSON keys that only this kind of signal has."""
        return {}

    def follow_up(self) -> str:
        """Return the configuration of a monitor that would test it on later data."""
        return ""

    @cached_property
    def looks(self) -> list[LookRecord]:
        return [look.row for look in self.history]

    def first_crossing(self) -> tuple[str, str]:
        """The statistic and the boundary at the first signal, as text."""
        first = self.signals[0]
        step = self.history[first.look - 1].steps[first.test]
        return numbers.statistic(step.statistic), numbers.statistic(step.upper)

    @property
    def masking(self) -> Masking:
        return Masking(self.configuration.privacy.min_cell_count)

    @property
    def cluster(self) -> str:
        return cluster_of(self.signals[0]) if self.signals else ""

    @cached_property
    def now(self) -> LookSummary:
        return self.at_look(len(self.looks))

    def at(self, moment: datetime) -> LookSummary | None:
        """Return the summary that a reader would have seen at that moment."""
        taken = sum(look.taken_at <= moment for look in self.looks)
        first = self.signals[0].look if self.cluster else 1
        return self.at_look(taken) if taken >= first else None

    @cached_property
    def among(self) -> str:
        """Its population in words, for the middle of a sentence."""
        if programme := self.configuration.programme_of(self.row.name):
            label = programme.subgroups[programme.cells[self.row.name].subgroup]
            if label.casefold() not in ("", "all"):
                return label[0].lower() + label[1:] if label[1:].islower() else label
        return population(self.series.design) or "everyone"

    @property
    def is_subgroup(self) -> bool:
        return self.among != "everyone"

    def estimate(self, evidence: LookSummary) -> str:
        return "–" if self.hides_estimate(evidence) else words.with_limits(*evidence.estimate)

    def risk(self, evidence: LookSummary) -> AbsoluteRisk:
        if self.hides_estimate(evidence):
            return AbsoluteRisk(None, None, "It would reveal a masked count.")
        counts = evidence.in_window, evidence.events
        return AbsoluteRisk.from_counts(
            *counts, evidence.estimate, evidence.look.doses, self.masking
        )

    def brief(self, evidence: LookSummary) -> str:
        cases = self.masking.text(evidence.in_window)
        return f"{cases} cases in the window, relative incidence {self.estimate(evidence)}"


class MonitorPart(Part[Monitor]):
    def at_look(self, number: int) -> LookSummary:
        counted, look = self.row.accumulation.counted(self.looks[:number]), self.looks[number - 1]
        in_window, events, expected = (
            sum(getattr(one, key) for one in counted)
            for key in ("events_in_window", "events", "expected_in_window")
        )
        estimate = words.shown_estimate(look)
        is_clear = estimate[0] is not None and estimate[1] > 1
        return LookSummary(look, in_window, events, expected, estimate, is_clear)

    @property
    def title(self) -> str:
        monitor, name = self.series, self.row.name
        if programme := self.configuration.programme_of(name):
            cell = programme.cells[name]
            return f"{programme.outcomes[cell.outcome]} after {programme.exposures[cell.exposure]}"
        outcome, (exposure, _) = monitor.design.outcome, monitor.design.find_window(monitor.window)
        if label := label_of(outcome):
            return f"{label} after {label_of(exposure.codes) or exposure.name}"
        codes = f"{name_of(outcome, 2)} after {name_of(exposure.codes, 2)}"
        return self.row.description.strip() or f"{name} ({codes})"

    @property
    def question(self) -> str:
        return question(self.series)

    @property
    def interval_meaning(self) -> str:
        return words.interval_meaning(self.looks[-1])

    @property
    def meaning(self) -> str:
        return (
            "A signal is a reason to look closer, not proof. Chance, errors in the records, or an "
            "event that changes who is exposed can also produce one. An estimate taken at a signal "
            "tends to be too high, and its confidence interval, which holds at every look, "
            "can include 1."
        )


class ClusterPart(Part[SequentialScan]):
    def found(self, number: int) -> dict[str, Any]:
        return cluster_in(self.looks[number - 1], self.cluster)

    def at_look(self, number: int) -> LookSummary:
        found = self.found(number)
        inside, events, expected = (found[k] for k in ("events_in_window", "events", "expected"))
        outside, ri = events - inside, found["relative_risk"] or math.inf
        # The odds of the window without an effect, and exact binomial limits for its share.
        odds = inside / outside / ri if ri < math.inf else expected / max(events - expected, 1e-9)
        low = float(betaincinv(inside, outside + 1, 0.025))
        high = float(betaincinv(inside + 1, outside, 0.975)) if outside else 1
        estimate = ri, low / (1 - low) / odds, high / (1 - high) / odds if outside else math.inf
        is_clear = found["p"] <= self.series.alpha
        look = self.looks[number - 1]
        return LookSummary(look, inside, events, expected, estimate, is_clear)

    def first_crossing(self) -> tuple[str, str]:
        look = self.signals[0].look
        statistic = scan_words.figures(self.found(look), self.masking)["llr"]
        return statistic, numbers.statistic(self.history[look - 1].steps[SCAN_TEST].upper)

    def hides_estimate(self, evidence: LookSummary) -> bool:
        counts = evidence.in_window, evidence.events - evidence.in_window
        return any(map(self.masking.hides, counts))

    @property
    def title(self) -> str:
        found = self.found(len(self.looks))
        name = f"{found['label']} ({found['node']})" if found["label"] else found["node"]
        return f"{name} after {name_of(self.series.exposure, 2)}"

    @property
    def question(self) -> str:
        days = scan_words.days(self.found(len(self.looks)))
        return f"Scan {self.row.name} found it on days {days}. {scan_words.method(self.series)}"

    @property
    def interval_meaning(self) -> str:
        return "too high and too narrow, as the scan picked it for standing out"

    @property
    def meaning(self) -> str:
        return scan_words.MEANING

    def details(self) -> list[tuple[str, str]]:
        found = self.found(len(self.looks))
        shown = scan_words.figures(found, self.masking)
        facts = {
            "Within": " › ".join(" ".join(step).strip() for step in found["path"]),
            "Folded into it": listed([scan_words.title(one) for one in found["nested"]]),
            "p, at this look alone": shown["p"],
        }
        return [pair for pair in facts.items() if pair[1]]

    def document(self) -> dict[str, Any]:
        return {"cluster": scan_words.cluster_document(self.found(len(self.looks)), self.masking)}

    def follow_up(self) -> str:
        later = self.looks[-1].end_date + timedelta(1)
        return monitor_for(self.series, self.found(len(self.looks)), later)


def load_part(
    connection: Connection, row: SeriesRecord, own: list[Row[Any]], configuration: Configuration
) -> Part[Any]:
    if not row.is_scan:
        monitor = concepts.labelled_monitor(connection, row, configuration)
        return MonitorPart(row, monitor, looks.history(connection, row.id), own, configuration)
    scan = configuration.labelled(row.scan())
    rows = looks.history(connection, row.id, "notes")
    node = cluster_in(rows[-1].row, own[0].test)["node"]
    known = (*scan.known, *findings.marked_as_known(connection, row.name))
    return ClusterPart(row, scan, rows, own, configuration, is_named(node, known))
