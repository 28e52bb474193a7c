"""The one view of a finding, from which its page, emails, text, JSON and reports are made."""

import textwrap
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

from sqlalchemy import Connection, Row

from surveillance.reporting import numbers, words
from surveillance.reporting.absolute_risk import Fact
from surveillance.reporting.finding.parts import Part, load_part
from surveillance.reporting.monitor.documents import signal_documents
from surveillance.reporting.repeats import listed
from surveillance.settings.configuration import Configuration
from surveillance.store import dossiers, findings, monitors, signals
from surveillance.store.findings import Finding
from surveillance.store.signals import NEXT_STATES, VERDICTS
from surveillance.store.subjects import subjects_of

_LONGEST_TITLE = 120


class Beside(NamedTuple):
    """A row of the comparison of subgroups. It has no counts, which could be subtracted."""

    label: str
    part: Part[Any]
    estimate: str
    risk: str


@dataclass(frozen=True)
class FindingView:
    finding: Finding
    parts: list[Part[Any]]  # each version of each series on its subject that has taken a look
    audit_log: list[Row[Any]]
    all_dossiers: list[Row[Any]]  # of the parts that have signalled, oldest first
    reviewed: list[Row[Any]]  # dossiers after chart review, oldest first

    @property
    def id(self) -> int:
        return self.finding.id

    @property
    def signalled(self) -> list[Part[Any]]:
        return [part for part in self.parts if part.signals]

    @cached_property
    def lead(self) -> Part[Any]:
        """The main series that has signalled: an open one, a running one, or the largest."""
        return max(
            self.signalled,
            key=lambda part: (
                any(signal.state != "closed" for signal in part.signals),
                not part.row.retired_at,
                part.now.events,
            ),
        )

    def part_of(self, signal_id: int) -> Part[Any]:
        return next(part for part in self.parts if any(s.id == signal_id for s in part.signals))

    @cached_property
    def title(self) -> str:
        return textwrap.shorten(self.lead.title, _LONGEST_TITLE, placeholder=" …")

    @property
    def badge(self) -> words.Badge:
        badge = words.finding_badge(self.finding)
        return badge._replace(label="Reopened") if self.reopening else badge

    @property
    def reopening(self) -> Row[Any] | None:
        """The audit entry that reopened it, until somebody takes it under review."""
        steps = [step for step in self.audit_log if step.kind == "reopened"]
        return steps[-1] if steps and self.finding.state == "detected" else None

    @property
    def waiting_since(self) -> datetime:
        return self.reopening.taken_at if self.reopening else self.finding.lead.opened_at

    @property
    def judgement(self) -> Row[Any] | None:
        """The reviewers' last verdict."""
        moves = (step for step in reversed(self.audit_log) if not (step.kind or step.look))
        return next((step for step in moves if step.state in VERDICTS), None)

    @property
    def urgency(self) -> tuple[Any, ...]:
        """A sort key: unreviewed first, then monitors before scans, then the strongest."""
        finding = self.finding
        return (
            list(NEXT_STATES).index(finding.state),
            bool(self.lead.cluster),
            -self.lead.now.low,
            finding.id,
        )

    def figures(self) -> list[Fact]:
        lead, masking = self.lead, self.lead.masking
        now = lead.now
        among = f" in {lead.among}" if lead.is_subgroup else ""
        is_masked = lead.hides_estimate(now) or any(map(masking.hides, now[1:3]))
        expected = "" if is_masked else f"Against {now.expected:,.1f} expected without an effect. "
        reach = (now.look.feed or {}).get("data_through") or now.look.end_date
        return [
            Fact(
                f"Relative incidence{among}",
                lead.estimate(now),
                "Withheld, as it would reveal a masked count."
                if lead.hides_estimate(now)
                else f"95% confidence interval, {lead.interval_meaning}.",
            ),
            lead.risk(now).figure(has_signal=True),
            Fact("Cases in the window", masking.text(now.in_window), f"{expected}Data to {reach}."),
        ]

    @cached_property
    def beside(self) -> list[Beside]:
        """Return the series side by side, the widest first; none if there is only one."""
        current = monitors.current_versions(part.row for part in self.parts)
        shown = [p for p in self.parts if p is self.lead or current[p.row.name] is p.row]
        shown.sort(key=lambda part: (-part.now.events, part.row.id))
        alike, named = Counter(p.among for p in shown), Counter(p.row.name for p in shown)

        def label(part: Part[Any]) -> str:
            version = f", version {part.row.version}" if named[part.row.name] > 1 else ""
            name = f" ({part.row.name}{version})" if alike[part.among] > 1 else ""
            return words.capitalised(part.among) + name

        rows = [Beside(label(p), p, p.estimate(p.now), p.risk(p.now).value) for p in shown]
        return rows if len(rows) > 1 else []

    def crossed(self) -> list[str]:
        """Return a sentence for each series that has signalled."""
        sentences = []
        for part in self.signalled:
            first, count = part.signals[0], sum(signal.crossings for signal in part.signals)
            tests = " and ".join(dict.fromkeys(map(words.signal_label, part.signals)))
            version = f", version {part.row.version}" if part.row.version > 1 else ""
            again = f" It has {count:,} crossings in all, by the {tests}." if count > 1 else ""
            statistic, boundary = part.first_crossing()
            sentences.append(
                f"{part.row.name}{version}: {words.signal_label(first)}, at look {first.look} (to "
                f"{first.end_date}), with statistic {statistic} and boundary {boundary}.{again}"
            )
        return sentences

    @cached_property
    def dossiers(self) -> list[Row[Any]]:
        """The dossiers of the main series, newest first."""
        own = self.lead.row.id, self.lead.cluster
        return [one for one in self.all_dossiers if (one.monitor_id, one.cluster) == own][::-1]

    @property
    def dossier(self) -> Row[Any] | None:
        return next((one for one in self.dossiers if one.verdicts), None)

    def content(self, connection: Connection) -> dict[str, Any] | None:
        """Return the content of the latest dossier."""
        made = self.dossier
        return (
            dossiers.content(connection, made.monitor_id, made.look, made.cluster) if made else None
        )

    @property
    def brief_audit_log(self) -> list[Row[Any]]:
        """The audit log, with only each series' first crossing and the latest of all."""
        crossings = [step for step in self.audit_log if step.look]
        firsts = {self.part_of(step.signal_id): step for step in reversed(crossings)}
        kept = [*firsts.values(), crossings[-1]]
        return [step for step in self.audit_log if not step.look or step in kept]

    def actor(self, step: Row[Any]) -> str:
        return self.part_of(step.signal_id).row.name if step.look else step.actor

    @property
    def checks(self) -> words.Badge:
        """The bias checks' verdict, in a line."""
        if not self.dossier:
            state = (
                "could not be made" if self.dossiers and self.dossiers[0].error else "not made yet"
            )
            return words.CHECK_STATES["not_evaluated"]._replace(label=f"Bias checks {state}")
        checks = self.dossier.verdicts["diagnostics"].values()
        if doubts := self.dossier.verdicts.get("doubts"):
            return words.CHECK_STATES["fail"]._replace(label=f"Possible bias: {'; '.join(doubts)}")
        failed = [check["title"] for check in checks if check["status"] == "fail"]
        if failed and doubts is not None:
            return words.CHECK_STATES["pass"]._replace(label="The bias checks raise no doubt")
        if failed:
            return words.CHECK_STATES["fail"]._replace(label=f"Failed bias check: {listed(failed)}")
        passed = sum(check["status"] == "pass" for check in checks)
        label = f"No bias check fails; {passed} of {len(checks)} could be evaluated"
        state = "pass" if 2 * passed > len(checks) else "not_evaluated"
        return words.CHECK_STATES[state]._replace(label=label)

    def since_review(self) -> str:
        """Say how many cases have come since the latest chart review."""
        latest = self.reviewed[-1]
        part = self.part_of(latest.signal_id)
        if (new := part.now.in_window - part.at_look(latest.look).in_window) <= 0:
            return ""
        cases = "cases" if part.masking.hides(new) else numbers.counted(new, "case")
        return f"It covers the data to look {latest.look}. The window has gained {cases} since."

    def document(self) -> dict[str, Any]:
        def figures(part: Part[Any]) -> dict[str, Any]:
            ri, *limits = part.now.estimate
            return {
                "monitor": part.row.name,
                "version": part.row.version,
                "among": part.among,
                "look": part.now.look.number,
                "estimate": None if part.hides_estimate(part.now) else {"ri": ri, "ci": limits},
                "absolute_risk": part.risk(part.now).document(),
            }

        return {
            "id": self.id,
            "title": self.title,
            "state": self.finding.state,
            "verdict": self.finding.verdict,
            "reopened": self.reopening and self.reopening.reason,
            "known": self.lead.is_known,
            "signals": [signal.id for signal in self.finding.signals],
            **figures(self.lead),
            "events_in_window": self.lead.masking.value(self.lead.now.in_window),
            "subgroups": [figures(row.part) for row in self.beside],
            "dossier": self.dossier and {"look": self.dossier.look, **self.dossier.verdicts},
        }

    def signal_document(self, signal_id: int, steps: list[Row[Any]]) -> dict[str, Any]:
        """Return one signal, with the dossier of the look that opened it, and its finding."""
        part, own = self.part_of(signal_id), {signal_id: steps}
        [signal] = (one for one in signal_documents([self.finding], own) if one["id"] == signal_id)
        opening = part.row.id, signal["look"], part.cluster
        made = (
            d.verdicts for d in self.all_dossiers if (d.monitor_id, d.look, d.cluster) == opening
        )
        reviewed = (d.verdicts for d in self.reviewed[::-1] if self.part_of(d.signal_id) is part)
        return {
            **signal,
            **part.document(),
            "dossier": next(made, None),
            "reviewed_dossier": next(reviewed, None),
            "current": self.document(),
        }


def load_findings(
    connection: Connection, configuration: Configuration, wanted: Iterable[Finding]
) -> list[FindingView]:
    """Return the views of these findings, most urgent first."""
    if not (wanted := list(wanted)):
        return []
    rows = monitors.monitor_rows(connection)
    subject, summaries = subjects_of(rows), dossiers.summaries(connection)

    def view(finding: Finding) -> FindingView:
        own = {row.id: [s for s in finding.signals if s.monitor_id == row.id] for row in rows}
        on_subject = (row for row in rows if subject[row.id] == subject[finding.lead.monitor_id])
        return FindingView(
            finding,
            [
                load_part(connection, row, own[row.id], configuration)
                for row in on_subject
                if own[row.id] or (row.looks_taken and not (row.is_scan or row.withdrawn_at))
            ],
            findings.audit_log_of(connection, finding),
            [one for one in summaries if own[one.monitor_id]],
            dossiers.reviewed_summaries(connection, [signal.id for signal in finding.signals]),
        )

    return sorted(map(view, wanted), key=lambda one: one.urgency)


def all_findings(
    connection: Connection, configuration: Configuration, closed_too: bool = False
) -> list[FindingView]:
    found = findings.grouped(signals.signal_rows(connection))
    return load_findings(
        connection, configuration, (f for f in found if closed_too or f.open_signals)
    )


def load_finding(
    connection: Connection, configuration: Configuration, signal_id: int
) -> FindingView:
    return load_findings(connection, configuration, [findings.finding_of(connection, signal_id)])[0]
