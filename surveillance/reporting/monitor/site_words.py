"""A comparison of sites in words, for the command line, pages and emails. They hold no count."""

import math
from collections.abc import Mapping
from typing import Any

from surveillance.protocol.sequential_tests import TEST_LABELS
from surveillance.reporting import numbers

Written = Mapping[str, Any]

_DISAGREEMENT = 0.05


def limits(written: Written | None) -> tuple[float, float, float]:
    if not written:
        return math.nan, 0.0, math.inf
    ri, low, high = (math.inf if one is None else one for one in (written["ri"], *written["ci"]))
    return ri, low, high


def estimate(written: Written | None) -> str:
    ri, low, high = limits(written)
    return f"{numbers.ratio(ri)} ({numbers.interval(low, high)})" if written else "no information"


def states_at(look: Any) -> dict[str, str]:
    """Return each site's state at a stored look; empty unless it is a hub's."""
    return {site: one["state"] for site, one in look.sites.items()}


def went_without(look: Any) -> str:
    absent = [site for site, state in states_at(look).items() if is_absent({"state": state})]
    return f", without {', '.join(absent)}" if absent else ""


def is_absent(site: Written) -> bool:
    return site["state"] in ("missing", "refused")


def standing(site: Written) -> str:
    counted, received = site["counted_to_look"], site["received_to_look"]
    if site["state"] == "left":
        return f"Left after look {counted}"
    if is_absent(site):
        return f"{site['state'].capitalize()} from look {received + 1}"
    if site.get("data_warning"):
        return "Data warning"
    return f"Holding back from look {counted + 1}" if counted < received else "Up to date"


def tests_without(site: Written) -> str:
    signalled = [(test, look) for test, look in site["signals_without"].items() if look]
    return ", ".join(f"{TEST_LABELS[t]} signals at look {n}" for t, n in signalled) or "no signal"


def agreement(comparison: Written) -> tuple[str, str]:
    """Return the status and the summary of the check that the sites agree."""
    if not (found := comparison["heterogeneity"]):
        return "not_evaluated", "Fewer than two sites hold information, so none can be compared."
    p = "p < 0.001" if found["p"] < 0.001 else f"p = {found['p']:.2g}"
    figures = f"{p}, I² = {found['i_squared']:.0%}"
    if found["p"] < _DISAGREEMENT:
        return "fail", f"The sites' estimates differ by more than chance explains ({figures})."
    return "pass", f"The sites' estimates differ no more than chance explains ({figures})."


def without_each(comparison: Written) -> tuple[str, str]:
    """Return the status and the summary of the check that no one site makes the signal.

    A signal comes as soon as all sites together just suffice, so fewer seldom signal too.
    """
    needed = [
        site
        for site in comparison["sites"]
        if not any((site["signals_without"] or {}).values())
        and limits(site["estimate_without"])[1] <= 1
    ]
    if not needed:
        replayed = {site["site"]: site["signals_without"] for site in comparison["sites"]}
        quiet = [
            repr(site) for site, tests in replayed.items() if tests and not any(tests.values())
        ]
        yet = f" Without {' or '.join(quiet)}, no test would have signalled yet." if quiet else ""
        return "pass", f"Whichever site is left out, the others still show an increase.{yet}"
    sole = [site for site in needed if not limits(site["estimate_without"])[0] > 1]
    disagree = agreement(comparison)[0] == "fail"
    weakest = min(sole or needed, key=lambda site: limits(site["estimate_without"])[1])
    rest = f"the others give {estimate(weakest['estimate_without'])}"
    if sole or disagree:
        return "fail", f"The increase rests on site {weakest['site']!r}: without it, {rest}."
    return "not_evaluated", (
        "Whichever site is left out, the others point the same way, but their data may be too "
        f"few to stand alone: without site {weakest['site']!r}, {rest}."
    )


def facts(comparison: Written) -> list[tuple[str, str]]:
    found = [("One effect", estimate(comparison["common_effect"]))]
    if comparison["random_effects"]:
        found.append(("Random effects", estimate(comparison["random_effects"])))
    found.append(("Heterogeneity", agreement(comparison)[1]))
    if limits(comparison["common_effect"])[1] > 1:
        found.append(("Without each site", without_each(comparison)[1]))
    return found
