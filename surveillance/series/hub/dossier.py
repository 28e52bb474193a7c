"""A hub's dossier: a comparison of the sites, and the results of their own bias checks."""

from typing import Any

from surveillance import __version__
from surveillance.diagnostics.examination import CHECKS
from surveillance.errors import InputError
from surveillance.reporting.monitor import site_words
from surveillance.reporting.monitor.site_comparison import Comparison, compare_sites
from surveillance.sequential.hub_look import HubLook
from surveillance.store import looks, monitors
from surveillance.store.database import Store
from surveillance.store.records import SeriesRecord


def comparison_of(store: Store, row: SeriesRecord, look: int) -> Comparison:
    with store.reading() as connection:
        rows = looks.look_rows(connection, row.id, "frozen_table", last=look)
        boundaries = monitors.boundaries_of(connection, row.id)
    if not rows or not rows[-1].sites:
        raise InputError(f"monitor {row.name!r} has no look from sites; see `surveil status`")
    frozen = [one.frozen_table for one in rows]
    return compare_sites(row.monitor(), frozen, rows[-1], boundaries)


def build_hub_dossier(store: Store, row: SeriesRecord, look: int) -> dict[str, Any]:
    comparison = comparison_of(store, row, look)
    with store.reading() as connection:
        rows = looks.look_rows(connection, row.id, "frozen_table")
    # A site that catches up checks its data once, at its newest look, which may be a later one.
    verdicts = {
        site: file
        for one in rows
        for site, _, file in HubLook.thawed(one.frozen_table).entries
        if file["checks"]
    }
    sites = [site["site"] for site in comparison["sites"]]
    # The power check is left out, since a hub exists because each site alone lacks power.
    checks = {key: one for key, one in CHECKS.items() if key != "power"}
    diagnostics = {
        "sites_agree": _check("Agreement between sites", *site_words.agreement(comparison)),
        "without_each_site": _check("Without each site", *site_words.without_each(comparison)),
        **{key: _check(one.TITLE, *_at_sites(key, sites, verdicts)) for key, one in checks.items()},
    }
    return {
        "about": {"kind": "hub", "name": row.name},
        "comparison": comparison,
        "diagnostics": diagnostics,
        "headline": _headline(comparison, diagnostics),
        "release": __version__,
    }


def _check(title: str, status: str, summary: str) -> dict[str, str]:
    return {"status": status, "title": title, "summary": summary}


def _at_sites(key: str, sites: list[str], files: dict[str, Any]) -> tuple[str, str]:
    found: dict[str, list[str]] = {"fail": [], "pass": [], "not_evaluated": []}
    for site in sites:
        status = (
            files[site]["checks"].get(key, "not_evaluated") if site in files else "not_evaluated"
        )
        found[status].append(site + (f" (look {files[site]['look']})" if site in files else ""))
    verbs = {"fail": "Failed", "pass": "Passed", "not_evaluated": "Not evaluated"}
    summary = " ".join(f"{verbs[s]} at {', '.join(some)}." for s, some in found.items() if some)
    if found["fail"]:
        summary = f"“{CHECKS[key].TITLE}” f{summary[1:]} The site's own report has the details."
    return next(status for status, some in found.items() if some), summary


def _headline(comparison: Comparison, diagnostics: dict[str, dict[str, str]]) -> str:
    statuses = [check["status"] for check in diagnostics.values()]
    counts = f"{statuses.count('fail')} failed, {statuses.count('pass')} passed"
    return (
        f"The sites together give {site_words.estimate(comparison['common_effect'])}. Of the "
        f"checks, {counts} and {statuses.count('not_evaluated')} could not be evaluated."
    )
