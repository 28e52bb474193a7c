"""A hub's look, and its stored form: the sites' files as they came, and what each counts for."""

import json
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

from surveillance.errors import StoreError
from surveillance.protocol.accumulation import Accumulation
from surveillance.sequential.shared_evidence import SharedEvidence

_MARK = b"sites 1\n"


class SiteEntry(NamedTuple):
    """A site's file in a hub's look, and whether it is counted.

    A cumulative look's file is "carried" to each hub look until the site sends a newer one.

    One that is only "kept" was held back, is superseded, or overlaps what was counted before.
    """

    site: str
    role: Literal["counted", "carried", "kept"]
    file: dict[str, Any]


@dataclass(frozen=True)
class HubLook:
    entries: Sequence[SiteEntry]

    @cached_property
    def by_site(self) -> dict[str, SharedEvidence]:
        found: dict[str, SharedEvidence] = {}
        for site, role, file in self.entries:
            if role != "kept":
                evidence = SharedEvidence.read(file["evidence"])
                found[site] = found[site] + evidence if site in found else evidence
        return found

    def evidence(self, without: str | None = None) -> SharedEvidence:
        return sum((one for site, one in self.by_site.items() if site != without), SharedEvidence())

    def frozen(self) -> bytes:
        return _MARK + zlib.compress(json.dumps(self.entries, separators=(",", ":")).encode(), 1)

    @classmethod
    def thawed(cls, frozen: bytes) -> Self:
        try:
            return cls(
                [SiteEntry(*one) for one in json.loads(zlib.decompress(frozen[len(_MARK) :]))]
            )
        except (zlib.error, ValueError, TypeError) as error:
            raise StoreError(
                f"a frozen look is damaged ({error}); restore it from a backup"
            ) from None


def is_hub_look(frozen: bytes) -> bool:
    return frozen.startswith(_MARK)


def so_far(looks: Iterable[HubLook], accumulation: Accumulation) -> dict[str, SharedEvidence]:
    """Return each site's evidence over all these looks."""
    totals: dict[str, SharedEvidence] = {}
    for look in looks:
        for site, evidence in look.by_site.items():
            totals[site] = accumulation.total(totals.get(site, SharedEvidence()), evidence)
    return totals
