"""Decide from the sites' deliveries whether a hub takes a due look, waits, or warns."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any, NamedTuple

from surveillance.cases.days import to_day
from surveillance.feeds.concerns import Concern
from surveillance.protocol.calendar import Interval
from surveillance.sequential.hub_look import HubLook, SiteEntry
from surveillance.sources.sites.delivery import Delivery, Position, Receiver
from surveillance.sources.sites.look_file import LookFile

ABSENT = ("missing", "refused")
# This warning does not change the monitor's state, unless the site has sent no information.
LEFT_OUT = "records_left_out"
_SITE_WARNINGS = {
    "too_few_events": "a look had far fewer events, or exposed cases, than usual",
    "events_volume": "its events table has far fewer records than usual",
    "events_silent": "its events table has fallen silent",
    "exposures_volume": "its exposures table has far fewer records than usual",
    "events_codes": "its records of the outcome have all but stopped",
    "exposures_codes": "its records of the exposure have all but stopped",
    "events_unmatched": "the outcome's codes match nothing there",
    "exposures_unmatched": "the exposure's codes match nothing there",
    "events_unknown_person": "its events belong to nobody in persons",
    "exposures_unknown_person": "its exposures belong to nobody in persons",
    "campaign_over": "its doses have tailed off, as when a campaign ends",
    "doses_stopped": "its doses have stopped abruptly, as when a campaign ends",
    "unread": "its feeds could not be judged",
    LEFT_OUT: "codes match nothing or records are left out, and it has sent no information so far",
}


class SiteLook(NamedTuple):
    interval: Interval
    look: HubLook
    feed: dict[str, Any]  # what is recorded with it
    is_whole: bool  # it holds this interval of every site, and no other


@dataclass
class Intake:
    ready: list[SiteLook] = field(default_factory=list)
    waiting: str | None = None  # what the look after those waits for
    refusals: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)  # as of the last that is ready


def positions_of(feed: Mapping[str, Any] | None) -> dict[str, Position]:
    return {site: Position(**stored) for site, stored in (feed or {}).get("sites", {}).items()}


class Ledger:
    """Tracks which files are counted, starting from the state stored with the hub's last look."""

    def __init__(
        self, receiver: Receiver, feed: Mapping[str, Any] | None, last: HubLook | None
    ) -> None:
        self._receiver, self._positions = receiver, positions_of(feed)
        self._began = {one["key"]: one["first"] for one in feed["concerns"]} if feed else {}
        self._latest = {e.site: e.file for e in (last.entries if last else ()) if e.role != "kept"}

    def take(self, due: Sequence[Interval], today: date, wait_days: int) -> Intake:
        deliveries = self._receiver.deliveries(self._positions, due[-1].number)
        intake = Intake(
            refusals=[f"site {s!r}: {one.refusal}" for s, one in deliveries.items() if one.refusal]
        )
        for interval in due:
            if reason := self._reason_to_wait(interval, deliveries, today, wait_days):
                intake.waiting = reason
                break
            intake.ready.append(self._look(interval, deliveries))
        if intake.ready:
            intake.warnings = list(self._warnings(intake.ready[-1].look))
        return intake

    def _reason_to_wait(
        self, interval: Interval, deliveries: Mapping[str, Delivery], today: date, wait_days: int
    ) -> str | None:
        number = interval.number
        lacking = {site: one for site, one in deliveries.items() if one.reach < number}
        if len(lacking) == len(deliveries):
            return f"no site has delivered look {number}{_remarks(lacking)}"
        # A site that still owes the look before would only delay every look of the others.
        awaited = {
            site: one
            for site, one in lacking.items()
            if one.reach == number - 1 or self._positions.get(site, Position()).state not in ABSENT
        }
        # Sites that catch up together are not late on the day when the first of them is ready.
        first = min(d.files[number]["taken_on"] for d in deliveries.values() if number in d.files)
        until = max(interval.due, date.fromisoformat(first)) + timedelta(wait_days)
        if not awaited or today >= until:
            return None
        return (
            f"look {number} waits for {_named(list(awaited))} until {until}, and then goes ahead"
            f"{_remarks(awaited)}"
        )

    def _look(self, interval: Interval, deliveries: Mapping[str, Delivery]) -> SiteLook:
        entries: list[SiteEntry] = []
        texts: dict[str, str] = {}
        for site, delivery in deliveries.items():
            entries += self._take_files(site, delivery, interval.number, texts)
        for site, position in self._positions.items():
            if site not in deliveries and position.state != "left":
                self._positions[site] = position._replace(state="left")
                texts[f"site_left/{site}"] = (
                    f"Site {site!r} is no longer among the hub's sites. What it sent up to look "
                    f"{position.counted} stays counted."
                )
        if self._receiver.monitor.is_cumulative:
            entries = self._newest_of_each(entries)
        self._began = {key: self._began.get(key, interval.start.isoformat()) for key in texts}
        concerns = [
            Concern(key, to_day(date.fromisoformat(first)), to_day(interval.end), True, texts[key])
            for key, first in self._began.items()
        ]
        feed = {
            "data_through": interval.end.isoformat(),
            "concerns": [concern.stored() for concern in concerns],
            "sites": {site: position._asdict() for site, position in self._positions.items()},
        }
        is_whole = all(one.state == "on_time" for one in self._positions.values()) and all(
            file["evidence"] and file["first_look"] == interval.number for *_, file in entries
        )
        return SiteLook(interval, HubLook(entries), feed, is_whole)

    def _take_files(
        self, site: str, delivery: Delivery, number: int, texts: dict[str, str]
    ) -> list[SiteEntry]:
        position, entries = self._positions.get(site, Position()), []
        for look in range(position.received + 1, min(delivery.reach, number) + 1):
            file = delivery.files[look]
            counts = bool(file["evidence"])
            if not position.leads_to(file):
                texts[f"site_restarted/{site}"] = (
                    f"Site {site!r} began a new hash chain at its look {look}."
                )
            if counts and not self._receiver.monitor.is_cumulative:
                counts = file["first_look"] > position.counted
                if file["first_look"] != position.counted + 1:
                    texts[f"site_lost/{site}"] = (
                        f"Site {site!r} has grouped its looks anew, so some from "
                        f"{position.counted + 1} to {look} cannot be counted."
                    )
            position = position.after(file)
            texts |= _warned_of(site, file, position.has_information)
            entries.append(SiteEntry(site, "counted" if counts else "kept", file))
        state = "caught_up" if len(entries) > 1 else "on_time"
        if position.received < number:
            state = "refused" if delivery.refusal else "missing"
            texts[f"site_{state}/{site}"] = _went_ahead(site, position.received + 1, delivery)
        self._positions[site] = position._replace(state=state)
        return entries

    def _newest_of_each(self, entries: list[SiteEntry]) -> list[SiteEntry]:
        new = {site: file for site, role, file in entries if role == "counted"}
        carried = [
            SiteEntry(s, "carried", file) for s, file in self._latest.items() if s not in new
        ]
        self._latest |= new
        return carried + [
            one if one.file is new.get(one.site) else one._replace(role="kept") for one in entries
        ]

    def _warnings(self, last: HubLook) -> Iterator[str]:
        newest = {site: file for site, role, file in last.entries if role != "carried"}
        if warned := [site for site, file in newest.items() if LEFT_OUT in file["data_warnings"]]:
            yield (
                f"codes match nothing, or records are left out, at {_named(warned)}; "
                "“surveil status” there says which"
            )
        if holding := [
            site
            for site, position in self._positions.items()
            if position.counted < position.received and position.state != "left"
        ]:
            yield f"looks of {_named(holding)} are held back until they have enough events"


def _warned_of(site: str, file: LookFile, has_information: bool) -> dict[str, str]:
    return {
        f"site_data/{site}/{key}": f"Site {site!r} reports that "
        + _SITE_WARNINGS.get(key, f"its records have a fault ({key.replace('_', ' ')})")
        + "."
        for key in file["data_warnings"]
        # Files from before fingerprints say no more than this of codes that match nothing.
        if key != LEFT_OUT
        or (file["evidence"] and not has_information and "fingerprint" not in file)
    }


def _went_ahead(site: str, first: int, delivery: Delivery) -> str:
    cause = "has not delivered its looks"
    if delivery.refusal:
        cause = "is refused"
    why = delivery.refusal or delivery.remark
    return (
        f"Site {site!r} {cause} from look {first} on, and the hub went ahead without it"
        + (f": {why}" if why else "")
        + ". Its evidence is counted at the first look after it arrives."
    )


def _named(sites: list[str]) -> str:
    return f"site{'s' if len(sites) > 1 else ''} {', '.join(map(repr, sites))}"


def _remarks(lacking: Mapping[str, Delivery]) -> str:
    remarks = [f"site {site!r}: {one.remark}" for site, one in lacking.items() if one.remark]
    return f" ({'; '.join(remarks[:3])})" if remarks else ""
