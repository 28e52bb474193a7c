"""Whether two outcomes are independent, and a variance of their ratio that does not assume it.

Given a stratum's totals N and M, independent outcomes put their events in its cells as two
independent multinomials, with fitted chances p and q. The counts n and m then give

    T = Σ_strata Σ_cells (n − N p)(m − M q)

the mean 0 and the variance Σ N M (Σ pq − Σ p²q − Σ pq² + (Σ pq)²). T is the excess of pairs of
events, one of each outcome, that share a cell. Where an outcome's own events cluster, its counts
vary φ times as much as a multinomial's, and so T's variance is multiplied by the φ of each.

Person i moves one outcome's estimates by a_i = I⁻¹ U_i, where U_i is their score, and the other's
by b_i. Σ (a_i − b_i)² is then the variance of the log ratio, whatever links a person's events.
"""

import math
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from surveillance.cases.cleaning import clean_everyone
from surveillance.cases.days import Floats, Ints
from surveillance.cases.records import Records
from surveillance.cases.segments import Segments
from surveillance.cases.series import Events
from surveillance.cases.splitting import split
from surveillance.cases.table import segment_of, tabulate
from surveillance.likelihood.conditional import Likelihood
from surveillance.likelihood.results import Independence
from surveillance.protocol.design import Design

# Each pair adds at most 2 to T, so from this variance on its skewness is under 0.15.
_VARIANCE_FOR_NORMAL = 200.0
_REPLICATES = 1999
_ENTRIES_PER_BLOCK = 2_000_000


@dataclass(frozen=True)
class _Outcome:
    """One outcome's fit. Its matrices have a row for every stratum of either outcome."""

    counts: sparse.csr_array
    chances: sparse.csr_array
    totals: Floats
    influence: dict[str, Floats]  # by estimate, of each person

    @property
    def dispersion(self) -> float:
        residuals = self.counts - self.chances * self.totals[:, None]
        expected = self.totals @ (1 - (self.chances * self.chances).sum(axis=1))
        return max(1.0, float((residuals * residuals).sum() / expected))


def dependence(
    records: Records, first: Design, second: Design, today: date
) -> tuple[Independence, dict[str, float]]:
    """Test two outcomes' independence, and return each log ratio's robust standard error.

    It is for a standard SCCS or SCRI.
    """
    both = [clean_everyone(records, design, today) for design in (first, second)]
    events = Events(
        np.concatenate([each.events.person for each in both]),
        np.concatenate([each.events.day for each in both]),
    )
    segments = split(replace(both[0], events=events.sorted_by(events.day)), first)
    one, other = (_fitted(segments, each.events, len(records.persons)) for each in both)
    errors = {
        name: float(np.linalg.norm(influence - other.influence[name]))
        for name, influence in one.influence.items()
        if name in other.influence
    }
    shared = np.flatnonzero(one.totals * other.totals)
    cases = len(np.unique(_person_of_strata(segments)[shared]))
    return Independence(cases, *_test(one, other, shared)), errors


def _person_of_strata(segments: Segments) -> Ints:
    stratum = segments.stratum_or_person
    person = np.zeros(stratum.max(initial=-1) + 1, np.int64)
    person[stratum] = segments.person
    return person


def _fitted(segments: Segments, events: Events, people: int) -> _Outcome:
    holder, person = segment_of(segments, events), _person_of_strata(segments)
    stratum = segments.stratum_or_person
    strata = np.unique(stratum[holder[holder >= 0]])
    table = tabulate(segments, holder)
    likelihood = Likelihood(table)
    maximum = likelihood.maximise()
    fitted = likelihood.probabilities(maximum.theta)
    scores = (table.events - fitted * table.stratum_events[:, None]) @ table.design
    influence = {
        name: np.bincount(person[strata], scores @ maximum.covariance[index], people).astype(float)
        for index, (term, name) in enumerate(table.parameters)
        if term == "exposure" and maximum.is_finite[index]
    }
    rows = strata, np.arange(len(strata))
    placed = sparse.csr_array((np.ones(len(strata)), rows), (len(person), len(strata)))
    return _Outcome(
        placed @ table.events, placed @ fitted, placed @ table.stratum_events, influence
    )


def _test(one: _Outcome, other: _Outcome, shared: Ints) -> tuple[float, float]:
    """Return T in standard deviations and its two-sided p; NaN if no stratum is informative."""
    p, q = one.chances[shared], other.chances[shared]
    n, m = one.totals[shared], other.totals[shared]
    pq = p * q
    same = pq.sum(axis=1)
    variance = float(n * m @ (same - (pq * p + pq * q).sum(axis=1) + same**2))
    if variance < 1e-6:
        return math.nan, math.nan
    first, second = one.counts[shared] - p * n[:, None], other.counts[shared] - q * m[:, None]
    excess = float((first * second).sum()) / math.sqrt(one.dispersion * other.dispersion)
    z = excess / math.sqrt(variance)
    if variance >= _VARIANCE_FOR_NORMAL:
        return z, float(2 * ndtr(-abs(z)))
    null = _simulated(p, q, n, m)
    beyond = min(np.count_nonzero(null >= excess - 1e-9), np.count_nonzero(null <= excess + 1e-9))
    return z, min(1.0, 2 * (int(beyond) + 1) / (_REPLICATES + 1))


def _simulated(p: sparse.csr_array, q: sparse.csr_array, n: Floats, m: Floats) -> Floats:
    """Simulate T under independence. Few pairs in a short window make it far from normal."""
    rows, cells = (p + q).nonzero()
    random, block = np.random.default_rng(1), max(1, _ENTRIES_PER_BLOCK // len(rows))

    def residuals(chances: Floats, totals: Floats, replicates: int) -> Floats:
        # Each stratum's chances add up to 1, so stratum k has the stretch from k to k + 1.
        stratum = np.repeat(np.arange(len(totals)), totals.astype(np.int64))
        drawn = stratum + random.random((replicates, len(stratum)))
        entry = np.minimum(np.searchsorted(np.cumsum(chances), drawn), len(rows) - 1)
        entry += np.arange(replicates)[:, None] * len(rows)
        counts = np.bincount(entry.ravel(), minlength=replicates * len(rows))
        return counts.reshape(replicates, -1) - chances * totals[rows]

    first, second = p[rows, cells], q[rows, cells]
    sizes = np.diff([*range(0, _REPLICATES, block), _REPLICATES]).tolist()
    return np.concatenate(
        [(residuals(first, n, size) * residuals(second, m, size)).sum(axis=1) for size in sizes]
    )
