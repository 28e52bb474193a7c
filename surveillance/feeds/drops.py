"""Find where a table's daily count of records clearly fell, by `docs/reference/feeds.md`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import betainc, xlogy

from surveillance.cases.days import Floats, Ints, Mask

WEEK, YEAR = 7, 364
_BASELINE_WEEKS = (4, 13, 52)
_FEWEST_IN_BASELINE = 40
# Whole weeks, so that weekends cancel.
_SPAN_WEEKS = (1, 2, 3, 4, 6, 8, 13, 26, 52)
# A drop that lasts to the last day ends by itself if it was a holiday, and one in the past never
# does. So a past one must be deeper, and less likely.
_CHANCE_IF_LASTING, _CHANCE_IF_PAST = 1e-5, 1e-7
_ALWAYS_TOO_LOW, _BUSY_WEEK = 0.1, 30
_ABRUPT_WEEKS, _GRADUAL_WEEKS = (0.01, 2, 4), (16, 26, 52, 104)
_ABRUPT_BY = 2.0  # log likelihood ratio


class Drop(NamedTuple):
    """A stretch with too few records. Its days are indices in the daily counts."""

    first: int
    last: int
    records: int
    usual: Floats  # records a day, for the seven days from `first` on
    is_abrupt: bool

    def expected(self, last: int) -> float:
        return float(np.resize(self.usual, max(0, min(last, self.last) - self.first + 1)).sum())


def find_drops(counts: Ints, earliest: int) -> list[Drop]:
    """Find the drops that begin on day `earliest` or later, and a final silence at any time.

    The series begins with the table's first record, or with the level to compare against.
    """
    drops, repaired = [], counts.astype(float)
    baseline = as_found = _Baseline(repaired.copy())
    while drop := _first_drop(baseline, earliest):
        days = slice(drop.first, drop.last + 1)
        drops.append(drop)
        # Filled in, so that one hole does not make the next look usual.
        repaired[days] = np.resize(drop.usual, drop.last - drop.first + 1)
        baseline, earliest = _Baseline(repaired), drop.last + 1
    # Also within a drop: a table that was tailing off can still be cut short.
    if (silence := _final_silence(as_found)) and all(d.first != silence.first for d in drops):
        drops.append(silence)
    return drops


def is_steady(counts: Ints, tolerance: float) -> bool:
    """Whether every 7 days are within that factor of the 4 weeks before. For samples."""
    if len(counts) < 5 * WEEK:
        return False
    total = np.append(0, np.cumsum(counts))
    week = total[5 * WEEK :] - total[4 * WEEK : -WEEK]
    before = (total[4 * WEEK : -WEEK] - total[: -5 * WEEK]) / 4
    return bool(((before >= 50) & (week * tolerance > before) & (week < before * tolerance)).all())


class _Baseline:
    """The records expected on each day, from the days before it."""

    def __init__(self, counts: Floats) -> None:
        self.counts, self.total = counts, np.append(0, np.cumsum(counts))
        day = np.arange(len(counts))
        self.rate, self.days = np.full(len(day), np.inf), np.ones(len(day))
        for weeks in _BASELINE_WEEKS:
            length = np.maximum(1, np.minimum(weeks, day // WEEK) * WEEK)
            records = self.total[day] - self.total[np.maximum(0, day - length)]
            enough = (records >= _FEWEST_IN_BASELINE) | (weeks == _BASELINE_WEEKS[-1])
            rate = records / length
            lower = enough & (rate <= self.rate)
            self.rate[lower], self.days[lower] = rate[lower], length[lower]
        self.rate[: 2 * WEEK] = 0
        # From the differences of successive weeks in the last year, which a season barely moves.
        week = self.total[day] - self.total[np.maximum(0, day - WEEK)]
        before = np.append(np.zeros(WEEK), week)[: len(day)]
        squares, sums = (
            _over_last_year(np.where(day >= 2 * WEEK, terms, 0))
            for terms in ((week - before) ** 2, week + before)
        )
        self.dispersion = np.maximum(1, squares / np.maximum(sums, 1))

    def chance(
        self, first: Ints | int, records: Floats | float, expected: Floats | float
    ) -> Floats:
        """Return the chance of so few records: negative binomial, with the baseline's own error."""
        expected = np.maximum(expected, 1e-9)
        basis = np.maximum(self.rate[first] * self.days[first], 1e-9)
        spread = self.dispersion[first] * (1 + expected / basis) + 1e-9
        return betainc(expected / (spread - 1), records + 1, 1 / spread)

    def by_weekday(self, first: int) -> Floats:
        weeks = min(_BASELINE_WEEKS[1], first // WEEK)
        pattern = self.counts[first - weeks * WEEK : first].reshape(-1, WEEK).sum(axis=0) + 1
        return WEEK * self.rate[first] * pattern / pattern.sum()


def _over_last_year(terms: Floats) -> Floats:
    total = np.cumsum(terms)
    return total - np.append(np.zeros(YEAR), total)[: len(total)]


def _low_spans(baseline: _Baseline, earliest: int) -> Iterator[tuple[int, int]]:
    """Yield for each length the first and last day of the earliest span with clearly too few."""
    total, days = baseline.total, len(baseline.counts)
    for weeks in _SPAN_WEEKS:
        length = weeks * WEEK
        first = np.arange(max(earliest, 2 * WEEK), days - length + 1)
        if not len(first):
            return
        spans = total[length:] - total[:-length]
        expected = baseline.rate[first] * length
        lasting = first + length == days
        # Holidays last up to two weeks, and a season can take a third off a longer span.
        share = (0.6 if weeks < 3 else 0.7 if weeks < 13 else 0.6) * lasting
        share = np.maximum(share, 0.25 if weeks < 3 else 0.5)
        low = spans[first] < share * expected
        first, expected, lasting = first[low], expected[low], lasting[low]
        if not len(first):
            continue
        # It must also be clearly below every such span of the year before. Where a season makes
        # that too much to ask, a busy table may instead have fallen further than any of them did.
        shares = (spans + 1e-9) / (baseline.rate[: len(spans)] * length + 1e-9)
        is_busy = (baseline.rate[first] * WEEK >= _BUSY_WEEK) & (first >= YEAR)
        unusual = _is_lowest(spans, first, length) | (shares[first] < _ALWAYS_TOO_LOW)
        unusual |= is_busy & _is_lowest(shares, first, length)
        chance = baseline.chance(first, spans[first], expected)
        plain = first[unusual & (chance < np.where(lasting, _CHANCE_IF_LASTING, _CHANCE_IF_PAST))]
        if len(plain):
            yield int(plain[0]), int(plain[0]) + length - 1


def _is_lowest(values: Floats, first: Ints, length: int) -> Mask:
    earlier = np.append(np.full(YEAR + length, np.inf), values)
    return values[first] < 0.8 * sliding_window_view(earlier, YEAR + 1)[first].min(axis=1)


def _first_drop(baseline: _Baseline, earliest: int) -> Drop | None:
    counts = baseline.counts
    if not (spans := sorted(_low_spans(baseline, earliest), key=lambda span: span[1])):
        return None
    # The span only shows that there is a drop. Its edges are the likeliest ones around it.
    start, stop = spans[0][0], spans[0][1] + 1
    origin = max(earliest, 2 * WEEK, start - 8 * WEEK)
    usual = np.resize(np.roll(baseline.by_weekday(start), start - origin), len(counts) - origin)
    records, expected = np.append(0, np.cumsum(counts[origin:])), np.append(0, np.cumsum(usual))
    start, stop = start - origin, stop - origin
    for _ in range(3):
        share = max(1e-3, (records[stop] - records[start]) / (expected[stop] - expected[start]))
        evidence = records * np.log(share) + (1 - share) * expected
        start = int(evidence[:stop].argmin())
        # Up to where the records are plainly back, and not on to the next drop.
        after = evidence[start + 1 :]
        is_back = np.maximum.accumulate(after) - after > max(20, 2 * usual[:WEEK].sum())
        stop = start + 1 + int(after[: is_back.argmax() or None].argmax())
    if evidence[stop] - evidence[-1] < _ABRUPT_BY * baseline.dispersion[origin + start]:
        stop = len(usual)
    first, last = origin + start, origin + stop - 1
    found = round(counts[first : last + 1].sum())
    weekdays = np.roll(usual[:WEEK], -start)
    return Drop(first, last, found, weekdays, _is_abrupt(counts[: last + 1], first))


def _final_silence(baseline: _Baseline) -> Drop | None:
    """Find a final run of days without records; a short one only if the longest in a year."""
    counts = baseline.counts
    filled = np.flatnonzero(counts)
    if not len(filled) or not 2 * WEEK <= (first := int(filled[-1]) + 1) < len(counts):
        return None
    length = len(counts) - first
    drop = Drop(first, len(counts) - 1, 0, baseline.by_weekday(first), True)
    longest = np.diff(filled[filled >= first - YEAR]).max(initial=1) - 1
    chance = baseline.chance(first, 0, drop.expected(drop.last))
    if length <= min(longest, 8 * WEEK) or chance >= _CHANCE_IF_LASTING:
        return None
    return drop._replace(is_abrupt=length < WEEK or _is_abrupt(counts, first))


def _is_abrupt(counts: Floats, first: int) -> bool:
    """Whether a fall within four weeks fits the weekly counts clearly better than a slow one."""
    enough = [weeks for weeks in (6, 13, 26) if counts[:first][-weeks * WEEK :].sum() >= 150]
    month, year = (counts[:first][-days:] for days in (4 * WEEK, YEAR))
    if year.mean() * len(month) >= _FEWEST_IN_BASELINE and month.mean() < year.mean() / 4:
        return False  # it had all but run out already
    if month.sum() >= 15 and month.mean() >= year.mean() / 3 and not counts[first:].any():
        return True
    if month.sum() >= 150 and counts[first:][: 4 * WEEK].mean() > 0.65 * month.mean():
        return False
    # Over the longer reach, a falling season can hide a step.
    reaches = {enough[0], 26} if enough else {78}
    return any(_step_fits_better(counts, first, reach) for reach in reaches)


def _step_fits_better(counts: Floats, first: int, reach: int) -> bool:
    before, after = min(reach, first // WEEK), min(reach, (len(counts) - first) // WEEK)
    if not after:
        return False
    weekly = counts[first - before * WEEK : first + after * WEEK].reshape(-1, WEEK).sum(axis=1)
    middles = np.arange(-before, after) + 0.5

    def least_deviance(widths: tuple[float, ...], centres: Floats) -> float:
        distance = (middles - centres[:, None]) / np.array(widths)[:, None, None]
        fallen = np.clip(distance + 0.5, 0, 1).reshape(-1, len(weekly))
        shapes = np.stack([1 - fallen, fallen])
        levels = np.full((2, len(fallen), 1), weekly.mean())
        for _ in range(25):  # EM for the two Poisson levels
            rate = (levels * shapes).sum(axis=0) + 1e-12
            weights = shapes.sum(axis=2, keepdims=True) + 1e-12
            levels *= (shapes * weekly / rate).sum(axis=2, keepdims=True) / weights
        rate = (levels * shapes).sum(axis=0) + 1e-12
        deviances = 2 * (xlogy(weekly, weekly / rate) - weekly + rate).sum(axis=1)
        return float(deviances[(levels[0] >= levels[1]).ravel()].min(initial=np.inf))

    abrupt = least_deviance(_ABRUPT_WEEKS, np.arange(-2, 2.1, 0.5))
    gradual = least_deviance(_GRADUAL_WEEKS, np.arange(-before - 8.0, after + 8, 1 + reach // 30))
    # Holidays and the like leave more than chance unexplained, and raise the bar in proportion.
    dispersion = max(1.0, abrupt / max(1, int(np.count_nonzero(weekly)) - 2))
    return gradual - abrupt >= 2 * _ABRUPT_BY * dispersion
