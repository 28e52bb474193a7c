"""A scan as one self-contained, printable HTML page."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Any

from markupsafe import Markup

from surveillance.protocol.scan import Scan
from surveillance.reporting.masking import Masking
from surveillance.reporting.scan import words
from surveillance.reporting.scan.follow_on import monitor_for
from surveillance.reporting.scan.histogram import chart
from surveillance.reporting.templating import templates_of
from surveillance.reporting.words import sentence
from surveillance.scanning.cautions import cautions
from surveillance.scanning.incidence import COUNT_LABELS, Gathered


def render_report(
    scan: Scan,
    content: Mapping[str, Any],
    gathered: Gathered,
    masking: Masking,
    *,
    title: str,
    last_day: date,
    level: float,
    notes: Sequence[str] = (),
) -> str:
    later = last_day + timedelta(scan.days[1] + 1)
    return (
        templates_of("surveillance.reporting")
        .get_template("scan.html")
        .render(
            title=title,
            last_day=last_day,
            meaning=words.MEANING,
            method=words.method(scan),
            headline=words.headline(len(content["findings"]), gathered.counts, level),
            events=masking.text(content["events"]),
            nodes=f"{content['nodes']:,}",
            cautions=[
                *map(sentence, notes),
                *map(sentence, cautions(scan, gathered, masking.text, masking.hides)),
            ],
            sections=sections(scan, content, gathered.counts, masking, later),
            min_cell_count=masking.min_cell_count,
        )
    )


def sections(
    scan: Scan,
    content: Mapping[str, Any],
    counts: Mapping[str, int],
    masking: Masking,
    later: date,
) -> Markup:
    """Render the findings, other clusters and attrition. No exact count reaches the template."""

    def row(cluster: Mapping[str, Any]) -> dict[str, Any]:
        place = {"is_above": cluster.get("is_above"), "title": words.title(cluster)}
        return {**place, **words.figures(cluster, masking)}

    findings = [
        {
            **row(finding),
            "path": [" ".join(step).strip() for step in finding["path"]],
            "chart": chart(finding, scan.days[0], masking),
            "nested": [row(each) for each in finding["nested"]],
            "monitor": monitor_for(scan, finding, later),
        }
        for finding in content["findings"]
    ]
    return Markup(
        templates_of("surveillance.reporting")
        .get_template("scan_sections.html")
        .render(
            findings=findings,
            others=[row(cluster) for cluster in content["others"]],
            known=[row(cluster) for cluster in content.get("known", ())],
            counts=[
                (label, masking.text(counts[name]))
                for name, label in COUNT_LABELS.items()
                if counts.get(name) and name != "events_followed_past_data"
            ],
            min_cell_count=masking.min_cell_count,
        )
    )
