"""What `surveillance.fit` returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from surveillance.diagnostics.result import Diagnostic
from surveillance.likelihood.results import Fit
from surveillance.protocol.design import Design
from surveillance.reporting.fit.estimates import in_reading_order
from surveillance.reporting.fit.tables import fit_sections
from surveillance.reporting.sections import Section, as_html, as_text
from surveillance.reporting.strict_json import plain

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, kw_only=True)
class StudyResult(Fit):
    """A fitted study, which shows as the tables of `surveil fit`.

    The keys of its JSON are attributes, with `inf` and `nan` for null.

    Attributes:
        estimates: By `exposure.window`, each with `events`, `ri`, `ci` and `profile_ci`.
        diagnostics: The bias checks by name, each with a `status` and a `summary`.
        attrition: The records read, and those left out for each reason.
    """

    diagnostics: Mapping[str, Diagnostic]
    warnings: tuple[str, ...] = ()
    advice: tuple[str, ...] = ()
    _design: Design
    _split: Callable[[], dict[str, Any]] = field(compare=False)

    @classmethod
    def of(
        cls,
        fit: Fit,
        design: Design,
        diagnostics: Mapping[str, Diagnostic],
        warnings: tuple[str, ...],
        split: Callable[[], dict[str, Any]],
    ) -> "StudyResult":
        return cls(
            **vars(fit), diagnostics=diagnostics, warnings=warnings, _design=design, _split=split
        )

    def to_dict(self) -> dict[str, Any]:
        """Return what `surveil fit --json` prints."""
        checks = {key: each.to_dict() for key, each in self.diagnostics.items()}
        remarks = {"warnings": self.warnings, "advice": self.advice}
        return plain({**super().to_dict(), "diagnostics": checks, **remarks})

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each estimate, with limits as `ci_low`, `ci_high` and so on."""
        import pandas as pd

        rows = {}
        for name, estimate in in_reading_order(self.estimates).items():
            row: dict[str, Any] = {}
            for key, value in estimate.to_dict().items():
                if key.endswith("ci"):
                    row[f"{key}_low"], row[f"{key}_high"] = value or (float("nan"),) * 2
                else:
                    row[key] = value
            rows[name] = row
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("estimate")

    def split_table(self) -> "pd.DataFrame":
        """Return days and events by stratum and cell, to refit by Poisson regression.

        It holds no identifier and no date, but a stratum's rows are still one person's.
        """
        import pandas as pd

        return pd.DataFrame(
            {
                name: pd.Categorical.from_codes(*column) if isinstance(column, tuple) else column
                for name, column in self._split().items()
            }
        )

    def plot_risk(self) -> "Figure":
        """Plot the risk by days since exposure. The design needs `risk_curve`."""
        from surveillance.reporting.fit.charts import risk_plot

        return risk_plot(self, self._design)

    def plot_forest(self) -> "Figure":
        """Plot each estimate with its 95% confidence interval."""
        from surveillance.reporting.fit.charts import study_forest

        return study_forest(self, self._design)

    def plot_age(self) -> "Figure":
        """Plot the fitted age effect."""
        from surveillance.reporting.fit.charts import age_plot

        return age_plot(self)

    def _sections(self) -> list[Section]:
        return fit_sections(self, self._design, self.diagnostics, self.advice)

    def __repr__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        return as_html(self._sections())
