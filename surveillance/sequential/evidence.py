"""What one look's table says about the tested window."""

from functools import cached_property

import numpy as np

from surveillance.cases.table import CellTable
from surveillance.likelihood.conditional import Likelihood
from surveillance.likelihood.curve import KNOTS, Curve
from surveillance.likelihood.profile import Profile


class Evidence:
    def __init__(self, table: CellTable, window: str) -> None:
        self.table = table
        self.index = table.index_of(window)

    @cached_property
    def profile(self) -> Profile | None:
        """None where no case has a day in the window."""
        if self.index is None:
            return None
        in_window = self.table.design @ (np.arange(len(self.table.parameters)) == self.index)
        if not in_window[self.table.days.indices].any():
            return None
        return Profile(Likelihood(self.table), self.index)

    def log_ratio(self, log_ri: float) -> float:
        """Λ(β) = ℓ(β) − ℓ(0), with every other parameter maximised afresh on both sides."""
        if self.profile is None:
            return 0.0
        null = self.profile(0.0).value
        difference = self.profile(log_ri).value - null
        # Two suprema of an uninformative look differ by rounding alone.
        return difference if abs(difference) > 1e-9 else 0.0

    @property
    def events_in_window(self) -> int:
        return 0 if self.index is None else round(self.table.parameter_events[self.index])

    @property
    def expected_in_window(self) -> float:
        """Under no effect of the window. The score at β = 0 is observed minus expected."""
        if self.profile is None:
            return 0.0
        return max(0.0, self.events_in_window - self.profile(0.0).slope)

    def curve(self) -> Curve:
        if self.profile is None:
            return Curve.flat()
        outwards = {knot: self.profile(knot) for knot in sorted(KNOTS, key=abs)}
        knots = np.array([outwards[knot] for knot in KNOTS])
        knots[:, 0] -= outwards[0.0].value
        return Curve(knots)
