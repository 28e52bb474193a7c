"""A programme as a table, with a row for each monitor. Its columns are a public interface."""

import math
from typing import Any

from surveillance.protocol.programme import Cell
from surveillance.reporting import words
from surveillance.reporting.absolute_risk import AbsoluteRisk
from surveillance.reporting.masking import Masking
from surveillance.reporting.programme.standing import ProgrammeStatus


def sheet_rows(standing: ProgrammeStatus, masking: Masking) -> list[dict[str, Any]]:
    # One subgroup's masked count would follow from the whole's less the other subgroups'.
    small = {
        (cell.exposure, cell.outcome)
        for cell, status in standing.statuses.items()
        if masking.hides(status.row.events) or masking.hides(status.row.events_in_window)
    }
    return [_row(standing, cell, masking, cell[:2] in small) for cell in standing.statuses]


def _row(standing: ProgrammeStatus, cell: Cell, masking: Masking, in_bands: bool) -> dict[str, Any]:
    programme, status = standing.programme, standing.statuses[cell]
    row, last, test = status.row, status.last_look, status.leading_test
    estimate = words.shown_estimate(last) if last else (None, None, None)
    risk = AbsoluteRisk.of(status, masking)
    excess = risk.found or (None, None, None)
    found = [finding for version in standing.versions(cell) for finding in version.findings]

    def count(number: int) -> int | str:
        return masking.shown(masking.band(number)) if in_bands else number

    return {
        "monitor": row.name,
        "version": row.version,
        "exposure": programme.exposures[cell.exposure],
        "outcome": programme.outcomes[cell.outcome],
        "subgroup": programme.subgroups[cell.subgroup],
        "state": "signal" if standing.has_signal(cell) else status.state,
        **dict(zip(("estimate", "estimate_low", "estimate_high"), estimate, strict=True)),
        "events": count(row.events),
        "events_in_window": count(row.events_in_window),
        "looks": row.looks_taken,
        "data_through": status.data_through,
        "test": test and test.label,
        "statistic": test and test.statistic,
        "boundary": test and test.upper,
        "signals": "; ".join(f"{one.id}: {words.finding_state(one).lower()}" for one in found),
        "remarks": " ".join(
            [
                *(words.explain(status, one) for one in status.conditions if one != "monitoring"),
                *map(words.sentence, status.warnings),
            ]
        ),
        "doses": risk.doses,
        # With the doses and the estimate, these would give a banded count away.
        **{
            f"per_100k_doses{end}": None if in_bands or not math.isfinite(value or 0) else value
            for end, value in zip(("", "_low", "_high"), excess, strict=True)
        },
    }
