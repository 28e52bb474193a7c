"""The section of an email that compares a hub's sites."""

from surveillance.alerts.content import Email
from surveillance.reporting.monitor import site_words
from surveillance.reporting.monitor.site_chart import site_forest


def add_sites(email: Email, comparison: site_words.Written | None) -> None:
    if not comparison:
        return
    email.heading(f"The sites, at look {comparison['look']}")
    email.bullets(
        [
            f"Site {site['site']!r}: {site_words.standing(site).lower()}. Its later data are not "
            "in these figures."
            for site in comparison["sites"]
            if site["counted_to_look"] < comparison["look"]
        ]
    )
    email.facts(site_words.facts(comparison))
    email.chart("Each site's relative incidence", site_forest(comparison, "png"))
