"""A dossier as one self-contained, printable HTML page."""

import json
from functools import cache
from typing import Any

from jinja2 import Template

from surveillance.errors import StoreError
from surveillance.protocol.code_tables import parse_codes
from surveillance.protocol.codes import in_words
from surveillance.reporting import numbers
from surveillance.reporting.dossier.charts import (
    RatioAxis,
    curve_chart,
    histogram_chart,
    point_estimate,
    unbounded,
)
from surveillance.reporting.dossier.masking import masked_content
from surveillance.reporting.masking import Masking
from surveillance.reporting.templating import templates_of
from surveillance.reporting.words import sentence

_MOST_ITEMS = 200
_STATUS_ORDER = ("fail", "pass", "not_evaluated")


def render_dossier(content: dict[str, Any], masking: Masking, back_link: str | None = None) -> str:
    if content.get("format") != 1:
        raise StoreError(f"a dossier has format {content.get('format')}; upgrade sccs-surveillance")
    content = masked_content(content, masking)
    calibration, histogram = content.get("calibration"), content["histogram"]
    main, checks = content["estimate"], content["diagnostics"].values()
    return _template().render(
        {
            "outcome_label": "",
            "risk_curve": None,
            "interactions": (),
            **content,
            "calibration": calibration,
        },
        back_link=back_link,
        min_cell_count=masking.min_cell_count,
        checks=sorted(checks, key=lambda check: _STATUS_ORDER.index(check["status"])),
        chart=histogram_chart(histogram) if "bars" in histogram else None,
        curve=curve_chart(content["risk_curve"])
        if "day" in content.get("risk_curve", ())
        else None,
        sensitivity_axis=RatioAxis.around([main, *content["sensitivity"]]),
        control_axis=calibration
        and RatioAxis.around([main, calibration, *calibration["controls"]]),
        lost=[sentence(line) for line in loss_sentences(content)],
        settings=_settings(content["design"]),
    )


def loss_sentences(masked: dict[str, Any]) -> list[str]:
    return [
        "".join(part.get("text") or _number(part["count"]) for part in parts)
        for parts in masked.get("losses", ())
    ]


def _number(count: int | str) -> str:
    return count if isinstance(count, str) else f"{count:,}"


def _settings(design: dict[str, Any]) -> list[tuple[str, str]]:
    """Return the design's keys and values as they are written in TOML."""
    rows = [(key, _toml(value)) for key, value in design.items() if key != "exposure"]
    return rows + [("exposure", _toml(exposure)) for exposure in design["exposure"]]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list) and len(value) > _MOST_ITEMS:
        return f"{_toml(value[:_MOST_ITEMS])[:-1]}, … {len(value) - _MOST_ITEMS:,} more]"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def _interval(row: dict[str, Any]) -> str:
    low, high = row["ci"]
    return "–" if not low and high is None else numbers.interval(low, unbounded(high))


@cache
def _template() -> Template:
    environment = templates_of("surveillance.reporting")
    environment.filters |= {
        "ri": lambda row: numbers.ratio(point_estimate(row)),
        "codes": lambda written: in_words(parse_codes(written), 8),
        "interval": _interval,
        "number": _number,
        "day": lambda day: str(day).replace("-", "−"),
    }
    return environment.get_template("dossier.html")
