"""SAS keeps a date as a number, and only its display format says whether of days or seconds."""

import math
import re
from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any

_SECONDS = re.compile(
    "DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(E|B|IS)8601(D[NTXZ]|LX)"
    "|NLDATM[A-Z]*|EURDFDT"
)
_DAYS = re.compile(
    "DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM)[BCDNPS]?|(E|B|IS)8601DA|(WEEK|WORD)DAT[EX]|JULIAN"
    "|MONYY|YYMON|NLDATE[A-Z]*|EURDF(DD|DE|WDX|WKX)|MINGUO|NENGO"
)
_ORIGIN = date(1960, 1, 1)


def with_dates(values: Sequence[Any], display_format: str | None) -> Sequence[Any]:
    """Convert SAS numbers to dates. One that can be no date stays, and fails only if read."""
    name = re.sub(r"\d*\.?\d*$", "", (display_format or "").upper())
    units = 86_400 if _SECONDS.fullmatch(name) else 1 if _DAYS.fullmatch(name) else 0
    if not units:
        return values

    def as_date(value: Any) -> Any:
        try:
            return _ORIGIN + timedelta(math.floor(value / units))
        except (TypeError, ValueError, OverflowError):
            return value

    return [as_date(value) for value in values]
