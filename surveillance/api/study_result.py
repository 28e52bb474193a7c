"""What `surveillance.fit` returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, Any

from surveillance.diagnostics.result import Diagnostic
from surveillance.likelihood.results import Fit
from surveillance.protocol.design import Design
from surveillance.reporting.fit.sections import Section, in_reading_order
from surveillance.reporting.fit.tables import fit_sections
from surveillance.reporting.strict_json import plain

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, kw_only=True)
class StudyResult(Fit):
    """It prints as the tables of `surveil fit`."""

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
        """What `surveil fit --json` prints, with None for an infinite or undefined number."""
        checks = {key: each.to_dict() for key, each in self.diagnostics.items()}
        remarks = {"warnings": self.warnings, "advice": self.advice}
        return plain({**super().to_dict(), "diagnostics": checks, **remarks})

    def to_frame(self) -> "pd.DataFrame":
        """One row for each estimate. Each interval is two columns, such as ci_low and ci_high."""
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
        """Days and events by stratum and cell, from which any Poisson regression refits the model.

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
        from surveillance.reporting.fit.charts import risk_plot

        return risk_plot(self, self._design)

    def plot_forest(self) -> "Figure":
        from surveillance.reporting.fit.charts import study_forest

        return study_forest(self, self._design)

    def plot_age(self) -> "Figure":
        from surveillance.reporting.fit.charts import age_plot

        return age_plot(self)

    def __repr__(self) -> str:
        return "\n\n".join(
            map(_text, fit_sections(self, self._design, self.diagnostics, self.advice))
        )

    def _repr_html_(self) -> str:
        return "".join(map(_html, fit_sections(self, self._design, self.diagnostics, self.advice)))


def _text(section: Section) -> str:
    table = [[header.rstrip(">") for header in section.headers], *section.rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [
        "  ".join(
            cell.rjust(width) if header.endswith(">") else cell.ljust(width)
            for cell, width, header in zip(row, widths, section.headers, strict=True)
        ).rstrip()
        for row in table
        if section.rows
    ]
    return "\n".join([section.title, *lines, *section.lines])


def _html(section: Section) -> str:
    def row(tag: str, cells: Any) -> str:
        sides = ("right" if header.endswith(">") else "left" for header in section.headers)
        return "<tr>{}</tr>".format(
            "".join(
                f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            )
        )

    head = row("th", (header.rstrip(">") for header in section.headers))
    body = "".join(row("td", cells) for cells in section.rows)
    table = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>" if body else ""
    lines = "".join(f"<p>{escape(line)}</p>" for line in section.lines)
    # The classes keep a notebook from reading a user's dollar signs as mathematics.
    title = f"<h4>{escape(section.title)}</h4>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{title}{table}{lines}</div>'
