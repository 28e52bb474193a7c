"""The file of `baseline_rates`."""

import math
from pathlib import Path

from surveillance.errors import SurveilError
from surveillance.protocol.limits import MAX_DAYS
from surveillance.tabular.columns import as_text, need_column
from surveillance.tabular.forms import read_sheet

_COLUMNS = ("age_days", "rate")


def read_rates(path: Path) -> dict[str, list[float]]:
    """Return both columns in the order of age, or raise ValueError with the place of a mistake."""
    try:
        sheet = read_sheet(path, _COLUMNS, other_remedy="")
        places = [need_column(name, sheet.header, sheet.origin) for name in _COLUMNS]
    except SurveilError as problem:
        raise ValueError(str(problem)) from None
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from None
    rates: dict[float, float] = {}
    rows = zip(*(as_text(sheet.columns[place]).to_pylist() for place in places), strict=True)
    for position, texts in enumerate(rows):
        if not any(texts):
            continue
        (age, rate), place = map(_number, texts), f"{path}, row {sheet.row_number(position)}"
        if not (0 <= age <= MAX_DAYS and age.is_integer()):
            raise ValueError(f"{place}, column age_days: {texts[0]!r} is no age in whole days")
        if not 0 < rate < math.inf:
            raise ValueError(
                f"{place}, column rate: {texts[1]!r} is no number above 0; write it like 5.89"
            )
        if rates.setdefault(age, rate) != rate:
            raise ValueError(f"{place}: age {age:g} has another rate already; keep one row for it")
    if not rates:
        raise ValueError(f"{path} has no rates")
    return {"age_days": sorted(rates), "rate": [rates[age] for age in sorted(rates)]}


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
