"""The analysis that the checks examine."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from surveillance.cases.series import CaseSeries
from surveillance.diagnostics.baseline import Baseline
from surveillance.diagnostics.census import Census
from surveillance.diagnostics.coverage import tested_windows
from surveillance.diagnostics.result import NoAnswerError
from surveillance.diagnostics.variants import as_standard, with_standard_model, without_strengths
from surveillance.models.standard import Weigh
from surveillance.protocol.design import Design
from surveillance.protocol.windows import Exposure, Window


@dataclass(frozen=True)
class Subject:
    series: CaseSeries
    design: Design
    census: Census | str  # or the reason why there is none
    window: str | None = None  # the estimate that a monitor tests
    ending_in: tuple[date, date] | None = None  # as for `split`
    weigh: Weigh | None = None  # for records that are still on their way

    @cached_property
    def tested(self) -> list[tuple[Exposure, Window]]:
        return tested_windows(self.design, self.window)

    @property
    def tested_exposures(self) -> list[Exposure]:
        """The tested exposures, for a check of the days around an exposure."""
        if any(exposure.measurement for exposure, _ in self.tested):
            raise NoAnswerError("A measurement has no day of exposure, and no window of risk.")
        return list({exposure.name: exposure for exposure, _ in self.tested}.values())

    @cached_property
    def standard(self) -> Design:
        """A standard SCCS on every observed day, whatever the design's kind and model."""
        return without_strengths(as_standard(self.design, self.series))

    @cached_property
    def whole(self) -> Baseline:
        return Baseline(self.series, self.standard, weigh=self.weigh)

    @cached_property
    def own(self) -> Baseline:
        """The fit of the standard model, on an SCRI's or a concurrent design's own strata."""
        if self.design.kind not in ("scri", "concurrent"):
            return self.whole
        design = without_strengths(with_standard_model(self.design, self.series))
        design = design.model_copy(update={"kind": "scri"})
        ending_in = self.ending_in if self.design.kind == "scri" else None
        return Baseline(self.series, design, ending_in, self.weigh)

    @cached_property
    def compared(self) -> Baseline:
        """`own`, or for a concurrent design its comparison between people."""
        if self.design.kind != "concurrent":
            return self.own
        return Baseline(self.series, self.design)

    def tested_parameters(self, baseline: Baseline) -> dict[str, int]:
        """Return the index of each tested estimate. A dose that no case had has none."""
        names = {exposure.estimate_name(window) for exposure, window in self.tested}
        return {
            name: index
            for index, (term, name) in enumerate(baseline.table.parameters)
            if term == "exposure"
            and (name == self.window if self.window else ".".join(name.split(".")[:2]) in names)
        }

    def duration(self, exposure: Exposure) -> int:
        """Return the median days from an exposure's start to its end."""
        rows = self.series.exposures[exposure.name]
        return int(np.median(rows.end - rows.start)) if len(rows) else 0

    def naming(self, exposure: Exposure) -> str:
        """Return the word for an exposure in a sentence."""
        return exposure.name if len(self.design.exposure) > 1 else "exposure"
