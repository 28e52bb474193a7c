"""The relative incidence as a smooth function of the days since an exposure began."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from surveillance.cases.alike import pooled
from surveillance.cases.days import Floats, Ints, Mask
from surveillance.cases.segments import Factor, Segments
from surveillance.cases.series import CaseSeries, Exposures
from surveillance.cases.splitting import split
from surveillance.cases.table import CellTable, Parameter, segment_of, tabulate
from surveillance.cases.timeline import NO_WINDOW, window_timeline
from surveillance.likelihood.conditional import Likelihood
from surveillance.likelihood.profile import estimate
from surveillance.likelihood.results import Z_95, RiskCurve
from surveillance.likelihood.smooth import cubic_basis, fit_smooth
from surveillance.protocol.design import Design
from surveillance.protocol.questions import CurveRange
from surveillance.protocol.windows import Edge, Exposure, Window

_MOST_STEPS = 60
_MOST_PIECES = 20
_FEWEST_EVENTS = 5
_LEAST_DAYS, _DAYS_FOR_NO_END, _MOST_DAYS = 42, 182, 728
_RELEVANT = 1.25
_UNKNOWN = 2.0  # a standard error of a log relative incidence


def curve_days(asked: CurveRange, exposure: Exposure, rows: Exposures) -> tuple[int, int]:
    """Return the curve's range: by default from day 0 to twice as far as the windows reach."""
    duration = int(np.median(rows.end - rows.start)) if len(rows) else 0
    reach = max(
        _DAYS_FOR_NO_END // 2
        if window.last.anchor == "forever"
        else window.last.offset + (duration if window.last.anchor == "end" else 0)
        for window in exposure.estimated_windows
    )
    default = max(min(2 * reach, _MOST_DAYS), max(asked.first, 0) + _LEAST_DAYS)
    return asked.first, default if asked.last is None else asked.last


def fit_risk_curve(
    series: CaseSeries,
    design: Design,
    asked: CurveRange,
    doses: tuple[int, ...] = (),
    weigh: Callable[[Segments], Floats] | None = None,
) -> RiskCurve | str:
    """Fit the risk curve of a standard SCCS, or return the reason why there is none.

    On its days the curve takes the place of the exposure's windows; on others they stay. A day
    after two exposures belongs to the later one. With `doses`, only these have the curve.
    """
    exposure = design.exposure_named(asked.exposure)
    first, last = curve_days(asked, exposure, series.exposures[exposure.name])
    width = math.ceil((last - first + 1) / _MOST_STEPS)
    starts = np.arange(first, last + 1, width)
    middles = (starts + np.minimum(starts + width - 1, last)) / 2
    basis = cubic_basis(middles, min(_MOST_PIECES, len(middles) // 2))

    series = pooled(series, design, by_date=bool(weigh)) or series
    rows = series.exposures[exposure.name]
    if doses:
        rows = rows.take(np.isin(rows.dose, doses))
    segments = _by_steps(split(series, design), rows, (first, last), width, len(starts))
    lengths = weigh(segments) if weigh else None
    table = _StepTable(
        tabulate(segments, segment_of(segments, series.events), lengths), exposure, len(starts)
    )
    if table.events < _FEWEST_EVENTS:
        return "Too few events fall on the curve's days."
    smooth = fit_smooth(table.with_curve(basis), basis)
    if smooth.se.min() > _UNKNOWN:
        return "Too few events fall outside the curve's days, which are its reference."
    with np.errstate(over="ignore"):
        ri, low, high = np.exp(smooth.value + Z_95 * smooth.se * np.array([[0], [-1], [1]]))

    def runs(marks: Mask) -> tuple[tuple[int, int], ...]:
        edges = np.append(starts, last + 1)[np.diff(marks, prepend=False, append=False)].tolist()
        return tuple((begin, end - 1) for begin, end in zip(edges[::2], edges[1::2], strict=True))

    # Among all the curve's bends, one is raised by chance in 2.5% of studies at this level.
    z = -float(ndtri(0.025 / max(smooth.effective_df, 1)))
    days = runs(low > 1), runs(table.missed((smooth.value > z * smooth.se) & (ri >= _RELEVANT), z))
    day, ri, low, high = (tuple(each.tolist()) for each in (middles, ri, low, high))
    about = exposure.name, first, last, table.events, smooth.effective_df
    return RiskCurve(*about, *days, day, ri, low, high)


def _by_steps(
    segments: Segments, rows: Exposures, days: tuple[int, int], width: int, steps: int
) -> Segments:
    """Add a factor whose level is the step of the curve from 1, or 0 outside its days."""
    first, last = (Edge("start", day) for day in days)
    window = Window.model_construct(name="curve", first=first, last=last)
    segments, row = segments.cut_by_timeline(window_timeline(rows, [window]))
    origin = np.append(rows.start + days[0], 0)  # NO_WINDOW is -1, and picks the appended 0

    def step_of(day: Ints) -> Ints:
        return np.where(row == NO_WINDOW, -1, row * steps + (day - origin[row]) // width)

    segments, step = segments.cut(
        step_of(segments.start),
        step_of(segments.end),
        lambda _, step: origin[step // steps] + step % steps * width,
    )
    factor = Factor("curve", tuple(map(str, range(steps))))
    return segments.with_factor(factor, np.where(step < 0, 0, step % steps + 1))


class _StepTable:
    """A table whose last parameters are the curve's steps."""

    def __init__(self, table: CellTable, exposure: Exposure, steps: int) -> None:
        self._table, self._others = table, table.parameters[:-steps]
        self._design, self._steps = table.design[:, :-steps], table.design[:, -steps:]
        own = f"{exposure.name}."
        self._is_own = np.array([t == "exposure" and n.startswith(own) for t, n in self._others])
        self._on_curve = self._steps @ np.ones(steps)
        self.events = round(table.cell_events @ self._on_curve)

    def with_curve(self, basis: Floats) -> Likelihood:
        replaced = self._design * self._on_curve[:, None] * self._is_own
        return self._likelihood(self._design - replaced, self._steps @ basis)

    def missed(self, raised: Mask, z: float) -> Mask:
        """Mark the `raised` steps mostly in no window, if their events are z errors too high.

        Smoothing spreads a sharp edge, so the curve alone would fault a window that is right.
        """
        table, in_none = self._table, self._design @ self._is_own == 0
        days = np.ones(table.days.shape[0]) @ table.days
        outside = raised & ((days * in_none) @ self._steps > days @ self._steps / 2)
        if not outside.any():
            return outside
        likelihood = self._likelihood(self._design, (in_none * (self._steps @ outside))[:, None])
        found = estimate(likelihood, likelihood.maximise(), len(self._others), profiled=False)
        return outside & (found.log_ri == math.inf or found.log_ri > z * found.se)

    def _likelihood(self, design: sparse.csr_array, added: Floats) -> Likelihood:
        parameters = *self._others, *(Parameter("curve", str(n)) for n in range(added.shape[1]))
        design = sparse.hstack([design, sparse.csr_array(added, dtype=float)], format="csr")
        return Likelihood(replace(self._table, design=design, parameters=parameters))
