"""The sites of a hub, in an email."""

from surveillance.alerts.letter import Letter
from surveillance.reporting.monitor import site_words
from surveillance.reporting.monitor.site_chart import site_forest


def add_sites(letter: Letter, comparison: site_words.Written | None) -> None:
    if not comparison:
        return
    letter.heading(f"The sites, at look {comparison['look']}")
    letter.bullets(
        [
            f"Site {site['site']!r}: {site_words.standing(site).lower()}. Its later data are not "
            "in these figures."
            for site in comparison["sites"]
            if site["counted_to_look"] < comparison["look"]
        ]
    )
    letter.facts(site_words.facts(comparison))
    letter.chart("Each site's relative incidence", site_forest(comparison, "png"))
