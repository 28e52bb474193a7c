"""Take a hub's looks from its sites' files."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from surveillance.errors import InputError
from surveillance.protocol.monitor import Monitor
from surveillance.reporting.numbers import counted
from surveillance.sequential.hub_look import HubLook
from surveillance.sequential.steps import Boundaries
from surveillance.series.hub.audit import changed_files, counted_once, receiver_for, stray_files
from surveillance.series.hub.ledger import Ledger, SiteLook
from surveillance.series.kind import HELD, Due, Recheck, Replayed, Work, one_by_one
from surveillance.series.readiness import other_kind_of_source
from surveillance.series.tested import Resumed, TestedKind
from surveillance.settings.configuration import Configuration
from surveillance.sources.completeness import stated_day
from surveillance.sources.dates import DateReader
from surveillance.sources.sites.folder import MonitorFolder
from surveillance.sources.sites.look_file import LookFile
from surveillance.store import looks
from surveillance.store.looks import NewLook
from surveillance.store.records import LookRecord, SeriesRecord

_FRESH_SECONDS = 5


class HubKind(TestedKind):
    @staticmethod
    def configured(configuration: Configuration) -> Sequence[Monitor]:
        return configuration.monitor if configuration.source.sites else ()

    @staticmethod
    def recognises(row: SeriesRecord, last: LookRecord | None) -> bool:
        return bool(last and last.sites)

    def check(self) -> Iterator[tuple[str, Callable[[list[str]], str]]]:
        yield "source", self._check_folders

    def _check_folders(self, _: list[str]) -> str:
        sites = self.context.configuration.source.sites
        if absent := [
            f"source.sites: the folder of site {name!r}, {site.folder}, does not exist"
            for name, site in sites.items()
            if not site.folder.is_dir()
        ]:
            raise InputError("\n".join(absent))
        return (
            f"{counted(len(sites), 'site')}, {sum(bool(s.key) for s in sites.values())} with a key"
        )

    def remarks(self, work: Work[Monitor]) -> list[str]:
        changed = changed_files(self.context, work, only_new=True)
        return [*changed, *stray_files(self.context.configuration, work.series)]

    def rests(self, row: SeriesRecord, resting: Callable[[str], bool]) -> bool:
        """Whether to skip a failed or waiting monitor, as no file of its next look has changed."""
        configuration = self.context.configuration
        lately = time.time() - max(_FRESH_SECONDS, 2 * configuration.service.poll_seconds)
        return (resting(row.name) or (bool(row.waiting_for) and resting(HELD))) and all(
            MonitorFolder(site.folder, row.name, row.version).changed_at(row.looks_taken + 1)
            < lately
            for site in configuration.source.sites.values()
        )

    def take(
        self, due: list[Due[Monitor]], still_due: Callable[[Work[Monitor]], bool]
    ) -> Iterator[Due[Monitor]]:
        return one_by_one(self._fill_in, filter(still_due, due))

    def _fill_in(self, due: Due[Monitor]) -> None:
        context, monitor, taken = self.context, due.series, due.row.looks_taken
        with context.store.reading() as connection:
            last = looks.last_look(connection, due.row, "frozen_table")
        if last and not last.sites:
            raise other_kind_of_source(due.row, "records")
        source, last_due = context.configuration.source, monitor.looks_due(context.today)
        assert not isinstance(source.complete_through, str), "a query needs a database"
        loaded = stated_day(source.complete_through, DateReader(None))
        wanted = due.intervals(taken + 1, last_due)
        wanted = [one for one in wanted if not loaded or monitor.last_day_read(one) <= loaded]
        if not wanted:
            due.waiting = f"look {taken + 1} reads past complete_through, which is {loaded}"
            return
        files = HubLook.thawed(last.frozen_table) if last and monitor.is_cumulative else None
        receiver = receiver_for(context.configuration, monitor)
        receiver = replace(receiver, load_counted=partial(self._counted, due.row))
        ledger = Ledger(receiver, last.feed if last else None, files)
        intake = ledger.take(wanted, context.today, source.site_wait_days)
        due.ready = [one.interval for one in intake.ready]
        due.feeds = {one.interval.number: one.feed for one in intake.ready}
        doses = last.doses if last else {}
        for one in intake.ready:
            doses = one.feed["doses"] = _doses(one.look, doses.get("sites", {}))
        due.looks = self._looks(due, intake.ready)
        due.warnings = [*intake.warnings, *stray_files(context.configuration, monitor)]
        due.waiting = intake.waiting
        # With looks still to come, it is asked again once these are recorded.
        if intake.refusals and (not due.ready or due.ready[-1].number == last_due):
            meanwhile = [f"For now, {intake.waiting}"] if intake.waiting else []
            due.problem = InputError(". ".join([*intake.refusals, *meanwhile]))

    def _counted(self, row: SeriesRecord) -> dict[str, dict[int, LookFile]]:
        """Return the files in the hub's looks, by site and in order of arrival."""
        with self.context.store.reading() as connection:
            taken = looks.look_rows(connection, row.id, "frozen_table", last=row.looks_taken)
        files: dict[str, dict[int, LookFile]] = {}
        for look in taken:
            for site, _, file in HubLook.thawed(look.frozen_table).entries:
                files.setdefault(site, {})[file["look"]] = file
        return files

    def _looks(self, due: Due[Monitor], ready: list[SiteLook]) -> Iterator[NewLook]:
        resumed = Resumed(self.context, due)
        for interval, look, _, is_whole in ready:
            evidence = look.evidence()
            inputs = {"cases": evidence.cases, "attrition": {}, "frozen_table": look.frozen()}
            yield resumed.new_look(
                interval, resumed.replay.from_sites(evidence), is_whole, **inputs
            )

    def recheck(
        self, due: list[Recheck[Monitor]], still_due: Callable[[Work[Monitor]], bool]
    ) -> Iterator[Recheck[Monitor]]:
        return one_by_one(self._restate, filter(still_due, due))

    def _restate(self, recheck: Recheck[Monitor]) -> None:
        """Compare the sites' files with those counted, as a hub has no records to read."""
        if changed := changed_files(self.context, recheck):
            raise InputError("; ".join(changed))

    def replay(
        self, row: SeriesRecord, boundaries: dict[str, Boundaries], looks: Iterable[LookRecord]
    ) -> Iterator[Replayed]:
        return super().replay(row, boundaries, counted_once(looks, row.monitor()))

    def dossier(
        self, row: SeriesRecord, look: int, cluster: str, inquiry: Any = None
    ) -> dict[str, Any]:
        from surveillance.series.hub.dossier import build_hub_dossier

        return build_hub_dossier(self.context.store, row, look)


def _doses(look: HubLook, earlier: dict[str, Any]) -> dict[str, Any]:
    """Sum the doses in each site's latest counted file. If a site has none, there is no total."""
    sites = earlier | {site: f.get("doses") for site, role, f in look.entries if role != "kept"}
    if lacking := [site for site, doses in sites.items() if not doses]:
        return {"sites": sites, "reason": f"the files of {', '.join(lacking)} have none"}
    totals = {key: sum(doses[key] for doses in sites.values()) for key in ("given", "followed")}
    return {"sites": sites, **totals}
