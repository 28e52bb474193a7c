"""Fit any design to records."""

from collections.abc import Callable
from datetime import date

from surveillance.cases.cleaning import clean
from surveillance.cases.records import Population, Records, Request
from surveillance.models.results import Fit
from surveillance.models.standard import fit_standard
from surveillance.protocol.design import Design
from surveillance.workers import IN_PROCESS, Workers


def fit_study(
    records: Records,
    design: Design,
    today: date,
    population: Callable[[Request], Population],
    workers: Workers = IN_PROCESS,
) -> Fit:
    """`population` is called only by a method that needs totals over non-cases too."""
    return fit_standard(clean(records, design, today), design)
