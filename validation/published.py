"""What the reproductions of published simulations share."""

import argparse
import math
from collections.abc import Iterable, Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from surveillance.cases.days import MISSING, Floats, Ints
from surveillance.cases.records import (
    CodeBook,
    EventRecords,
    ExposureRecords,
    Periods,
    Persons,
    Records,
)
from surveillance.protocol.design import Design

TODAY = date(2020, 1, 1)  # simulated days count from 1970, so every one is past


def records_of(
    last_day: Ints,
    exposures: tuple[Ints, Ints],
    events: tuple[Ints, Ints],
    birth: Ints | None = None,
    death: Ints | None = None,
) -> Records:
    """People observed from day 1, born on day 0 by default. Rows are (person, day) arrays."""
    people = len(last_day)
    none, zero = np.full(people, MISSING), np.zeros(people, dtype=np.int64)
    persons = Persons(
        np.ones(people, bool), zero if birth is None else birth, none if death is None else death
    )
    (exposed, start), (case, day) = exposures, events
    return Records(
        persons,
        Periods(np.arange(people), zero + 1, last_day),
        ExposureRecords(exposed, 0 * start, start, start, 0 * start),
        EventRecords(case, 0 * day, day),
        CodeBook(("X",)),
        CodeBook(("Y",)),
    ).sort()


def design_of(windows: dict[str, tuple[int, int]], **keys: Any) -> Design:
    """Windows whose names begin with "control" are control windows."""
    listed = [
        {"name": name, "from": first, "to": last, "control": name.startswith("control")}
        for name, (first, last) in windows.items()
    ]
    exposure = {"name": "x", "codes": "X", "windows": listed}
    return Design.parse({"outcome": "Y", "exposure": [exposure], **keys}, "design")


def first_days(rng: np.random.Generator, hazards: Floats) -> Ints:
    """Each row's first event day, from 1, given that it has one. `hazards` is people × days."""
    reached = -np.expm1(-hazards.cumsum(axis=1))
    return 1 + (reached < rng.random((len(hazards), 1)) * reached[:, -1:]).sum(axis=1)


class Mean(NamedTuple):
    value: float
    error: float  # Monte Carlo

    @classmethod
    def of(cls, values: Sequence[float] | Floats) -> "Mean":
        return cls(float(np.mean(values)), float(np.std(values, ddof=1)) / math.sqrt(len(values)))

    def __str__(self) -> str:
        return f"{self.value:z.3f} ± {self.error:.3f}"


def replicates_asked(description: str | None, default: int) -> int:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--replicates", type=int, default=default)
    return max(2, parser.parse_args().replicates)


def print_markdown(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (headers, ["---"] * len(headers), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()


def report_agreement(distances: Sequence[float], limit: float = 3.5) -> int:
    """Print how far results lie from the published ones, and return the exit status."""
    sizes = np.abs(distances)
    print(
        f"{len(sizes)} means; distance from the published value in Monte Carlo errors: "
        f"{(sizes > 2).sum()} beyond 2, {(sizes > limit).sum()} beyond {limit}, "
        f"largest {sizes.max():.1f}, root mean square {np.sqrt((sizes**2).mean()):.2f}."
    )
    return int(not sizes.max() <= limit)
